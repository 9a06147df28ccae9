package bench

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestSimulationRefusesWhatItCannotModel(t *testing.T) {
	for want, o := range map[string]Options{
		"run cubic, not bbr":  {Setup: Setup{EndpointCC: "bbr"}},
		"always passes QUIC":  {Setup: Setup{EndpointCC: "cubic", QUIC: "tcp"}},
		"needs a real kernel": {Setup: Setup{EndpointCC: "cubic", CC: []string{"kernel:reno"}}},
		"needs --cc knee":     {Setup: Setup{EndpointCC: "cubic", CC: []string{"bfa"}, Target: "5ms"}},
	} {
		o.Simulate = true
		if _, err := newPlan(o); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestASimulatedRowIsLabelledAndRecorded(t *testing.T) {
	p, err := newPlan(Options{Scenarios: []string{"dialup/down"}, Simulate: true, Setup: Setup{EndpointCC: "cubic", Record: t.TempDir()}})
	if err != nil {
		t.Fatal(err)
	}
	row, err := p.runCase(t.Context(), &p.cases[0], nil)
	if err != nil {
		t.Fatal(err)
	}
	var text strings.Builder
	if err := row.WriteText(&text); err != nil || !strings.Contains(text.String(), "SIMULATED") || row.Arms[1].Verdict == "" {
		t.Errorf("%v: %s", err, &text)
	}
	recording, err := os.ReadFile(filepath.Join(p.Record, "dialup-down-knee-simulated-1.jsonl"))
	if err != nil || !strings.HasSuffix(string(recording), "}\n") {
		t.Errorf("%v: the recording has %d bytes, or no whole last line", err, len(recording))
	}
}

func TestASearchWritesTheSimplestFailingCase(t *testing.T) {
	t.Chdir(t.TempDir())
	p, err := newPlan(Options{Search: 1, Simulate: true, Setup: Setup{EndpointCC: "cubic", Seed: 3, CC: []string{"reno:max=2"}}})
	if err == nil {
		err = p.search(t.Context())
	}
	text, readErr := os.ReadFile("search-3-1.toml")
	if err != nil || readErr != nil || strings.Count(string(text), "flows = 1,") != 1 || strings.Count(string(text), "direction") != 1 {
		t.Errorf("%v, %v: %s", err, readErr, text)
	}
}
