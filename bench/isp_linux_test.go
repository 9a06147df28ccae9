package bench

import (
	"bytes"
	"encoding/json"
	"os/exec"
	"strings"
	"testing"
	"time"

	"headgate/bench/internal/isp"
	"headgate/bench/internal/lab"
	"headgate/bench/internal/scenario"
)

// testISP checks that every figure is measured, with bounds that no slowness can cross.
func testISP(t *testing.T, program string) {
	var output, said bytes.Buffer
	run := func(args ...string) (report isp.Report) {
		output.Reset()
		cmd := exec.CommandContext(t.Context(), program, append([]string{"bench", "--no-passthrough", "--json"}, args...)...)
		cmd.Stdout, cmd.Stderr = &output, &said
		err := cmd.Run()
		if strings.Contains(said.String(), lab.ErrForbidden.Error()) {
			t.Skip(&said)
		}
		if err != nil || json.Unmarshal(output.Bytes(), &report) != nil || !report.Complete {
			t.Fatalf("%v: %s%s", err, &output, &said)
		}
		return report
	}
	arm := run("isp/down", "--bridge", "--busy", "2", "--duration", "4s").Cases[0].Arms[0]
	if arm.Judged != 2 || arm.Usage.Active != isp.Subscribers || arm.Usage.CPU <= 0 || arm.Usage.Control <= 0 || arm.Usage.Resident <= 0 {
		t.Fatalf("%+v\n%s", arm, &said)
	}
	// A repaired loss hands over much at once, so the bounds only tell the modems apart.
	if slow, fast := arm.Rows[0], arm.Rows[1]; slow.Rate > 0.5 || fast.Rate <= 0 || len(slow.Failures)+len(fast.Failures) > 0 {
		t.Errorf("%+v\n%s", arm.Rows, &said)
	}
	steps := run("isp/cost/known", "--known", "4,40", "--duration", "100ms").Costs[0].Steps
	if last := steps[len(steps)-1]; steps[0].Usage.Active != 4 || last.Usage.Active != 40 || last.Growth == nil {
		t.Errorf("%s\n%s", &output, &said)
	}
	eventually(t, program, 0)
}

func TestISPRefusesBadOptionsByName(t *testing.T) {
	for want, o := range map[string]Options{
		"--simulate":     {Scenarios: []string{"isp"}, Simulate: true},
		"--flows":        {Scenarios: []string{"isp"}, Setup: Setup{Flows: 2}},
		"--busy must":    {Scenarios: []string{"isp"}, Busy: 101},
		"--busy applies": {Scenarios: []string{"isp/cost"}, Busy: 30},
		"--known:":       {Scenarios: []string{"isp/cost"}, Known: []int{100, 1 << 16}},
		"--known app":    {Scenarios: []string{"isp/up"}, Known: []int{100}},
		"--duration":     {Scenarios: []string{"isp"}, Duration: scenario.Duration{Length: time.Second, Given: true}},
		"--cc":           {Scenarios: []string{"isp/cost"}, Setup: Setup{CC: []string{"passthrough"}}},
		"isp/isolation":  {Scenarios: []string{"isp/iso"}},
		`"dsl" apart`:    {Scenarios: []string{"isp", "dsl"}},
	} {
		if _, _, err := planISP(o); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("the error is %v, want one that mentions %s", err, want)
		}
	}
	if _, err := newPlan(Options{Scenarios: []string{"dsl"}, Busy: 30}); err == nil {
		t.Error("dsl takes --busy")
	}
}
