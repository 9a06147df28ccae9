package scenario

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"headgate/bench/internal/link"
	_ "headgate/internal/testkit/seeded"
)

func swept(name string, o Overrides, sweeps ...string) ([]Case, error) {
	var err error
	if o.Sweeps, err = ParseSweeps(sweeps); err != nil {
		return nil, err
	}
	return Open(name, o)
}

func TestAFileSweepsEveryCombination(t *testing.T) {
	path := save(t, t.TempDir(), "s.toml", sample+`
[[sweep]]
key = "link.rtt"
values = ["10ms", "50 ms"]
[[sweep]]
key = "flows"
values = [1, 8]
`)
	for want, sweeps := range map[string][]string{
		"s link.rtt=10ms flows=1: 10ms 1 1, s link.rtt=10ms flows=8: 10ms 8 1, s link.rtt=50 ms flows=1: 50ms 1 1, s link.rtt=50 ms flows=8: 50ms 8 1": nil,
		// The command line's replaces the file's, and drops the targets.
		"s rtt=5ms flows=1: 5ms 1 0, s rtt=5ms flows=8: 5ms 8 0": {"rtt=5ms"},
	} {
		cases, err := swept(path, Overrides{}, sweeps...)
		var got []string
		for _, c := range cases {
			got = append(got, fmt.Sprintf("%s: %v %d %d", c.ID(), c.Link.RTT(0), c.Loads[0].Flows, len(c.Targets)))
		}
		if err != nil || strings.Join(got, ", ") != want {
			t.Errorf("got %q, %v\nwant %s", got, err, want)
		}
	}
}

func TestASweepReachesEachKindOfValue(t *testing.T) {
	for _, test := range []struct {
		scenario, sweep string
		holds           func(Case) bool
	}{
		{"cable-up", "duration=30s", func(c Case) bool { return c.Duration == 30*time.Second }},
		{"cable-up", "buffer=20 packets", func(c Case) bool { return c.Link.Buffer == link.Buffer{Packets: 20} }},
		{"cable-up", "loss=1%", func(c Case) bool { return c.Link.Loss == 0.01 }},
		{"cable-up", "server_timestamps=false", func(c Case) bool { return c.NoServerTimestamps }},
		{"cable-up", "direction=down", func(c Case) bool { return c.Loads[0].Direction == link.Down }},
		{"cable-up", "stagger=2s", func(c Case) bool { return c.Loads[0].StartOf(3) == 6*time.Second }},
		{"cable-up", "event.start=5s", func(c Case) bool { return c.Event.Start == 5*time.Second }},
		{"cable-both", "loads.2.flows=9", func(c Case) bool { return c.Loads[0].Flows == 4 && c.Loads[1].Flows == 9 }},
		{"call", "flows=9", func(c Case) bool { return c.Loads[0].Flows == 9 && c.Loads[1].Flows == 1 }},
		{"hosts", "modest.flows=3", func(c Case) bool { return c.Loads[0].Flows == 16 && c.Loads[1].Flows == 3 }},
		{"steps/up", "changes.up=1Mbit", func(c Case) bool { return c.Link.LeastRate(link.Up) == 1e6 }},
		{"leo/down", "redraw.down.1=120Mbit", func(c Case) bool { return c.Link.LeastRate(link.Down) == 120e6 }},
		{"mixed-rtt", "server.extra_rtt=7ms", func(c Case) bool { return c.Link.Servers[0].ExtraRTT == 7*time.Millisecond }},
		{"video", "sizes=1MB", func(c Case) bool { return slices.Equal(c.Loads[0].Sizes, []int64{1e6}) }},
	} {
		cases, err := swept(test.scenario, Overrides{}, test.sweep)
		if err != nil || len(cases) != 1 || !test.holds(cases[0]) {
			t.Errorf("%s with %s: %+v, %v", test.scenario, test.sweep, cases, err)
		}
	}
	if cases, err := swept("steps/up", Overrides{}, "rtt=10ms,20ms,30ms"); len(cases) != 3 {
		t.Errorf("one case of a scenario has %d variants, %v", len(cases), err)
	}
}

func TestBadSweepsAreRefused(t *testing.T) {
	const many = "1,2,3,4,5,6,7,8,9,10,11"
	for want, sweeps := range map[string][]string{
		"needs a key and its values": {"rtt"},
		`did you mean "buffer"`:      {"bufer=1s"},
		"--sweep down: ":             {"down=5Mbit,50MB"},
		"whole number":               {"flows=1,,2"},
		"true or false":              {"reuse=yes"},
		"listed twice":               {"rtt=1ms,1ms"},
		"swept twice":                {"rtt=1ms", "link.rtt=2ms"},
		"it is a table":              {"link=1"},
		"has 0 items":                {"changes.down=1Mbit"},
		"has 1 items":                {"loads.2.flows=1"},
		"changes nothing":            {"description=a"},
		"--up would replace":         {"up=1Mbit"},
		"over 1000 combinations":     {"flows=" + many, "host=" + many, "server=" + many},
		"with flows=0: case 1":       {"flows=1,0"},
		"with all its flows":         {"stagger=7s"},
	} {
		if _, err := swept("cable-down", Overrides{Up: Rate{2e6}}, sweeps...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", sweeps, err, want)
		}
	}
	for want, text := range map[string]string{
		`line 14: the sweep of "down"`:                  "[[sweep]]\nkey = 'down'\nvalues = [\n  '5Mbit',\n  '50MB',\n]\n",
		`line 13: the sweep of "": it needs a key`:      "[[sweep]]\nkey = 'flows'\nvalues = [1]\n[[sweep]]\nvalues = [1]\n",
		`line 11: unknown key "rtt": write each sweep `: "[sweep]\nrtt = ['10ms']\n",
	} {
		if _, err := Open(save(t, t.TempDir(), "s.toml", sample+text), Overrides{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestNoSweepCrashesOrPassesUnrecorded(t *testing.T) {
	words := rapid.SampledFrom(strings.Split("link case loads server changes redraw event targets sweep far 0 1 2 -1 down flows sizes rtt start kind min ", " "))
	values := rapid.SampledFrom([]string{"", "1", "true", "4s", "5Mbit", "up", "udp", "1%"})
	rapid.Check(t, func(t *rapid.T) {
		key, value := strings.Join(rapid.SliceOfN(words, 1, 5).Draw(t, "path"), "."), values.Draw(t, "value")
		cases, err := swept(rapid.SampledFrom([]string{"mixed-rtt", "steps", "web", "leo"}).Draw(t, "scenario"), Overrides{}, key+"="+value)
		if err == nil && (len(cases) == 0 || !slices.Equal(cases[0].Swept, []Setting{{key, value}})) {
			t.Fatalf("got %+v", cases)
		}
	})
}
