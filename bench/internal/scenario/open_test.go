package scenario

import (
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"

	"headgate/bench/internal/link"
	_ "headgate/internal/testkit/seeded"
)

const sample = `[link]
down = "50Mbit"
up = "10 Mbps"
rtt = "20ms"
buffer = "500ms"

[[case]]
loads = [{ direction = "down", flows = 4 }]
targets = [{ figure = "delay_p95", max = "20% of passthrough + 3ms" }]
`

func save(t *testing.T, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func one(t *testing.T, name string, o Overrides) Case {
	t.Helper()
	cases, err := Open(name, o)
	if err != nil || len(cases) != 1 {
		t.Fatalf("%s: %d cases, %v", name, len(cases), err)
	}
	return cases[0]
}

func TestEveryBuiltInIsListedAndHasTargets(t *testing.T) {
	entries, err := List()
	files, _ := builtin.ReadDir("builtin")
	if err != nil || len(entries) != len(files) {
		t.Fatalf("%d files, %d listed, %v", len(files), len(entries), err)
	}
	for _, entry := range entries {
		cases, err := Open(entry.Name, Overrides{})
		if err != nil || slices.ContainsFunc(cases, func(c Case) bool { return len(c.Targets) == 0 }) {
			t.Errorf("%s: %v, or a case has no targets", entry.Name, err)
		}
	}
}

func TestTimesFollowFromTheLink(t *testing.T) {
	for name, want := range map[string][2]float64{
		"cable-down": {2, 20}, "dialup/up": {2, 60}, "dsl": {2, 60}, "cellular/down": {2, 60}, "satellite/up": {6, 20},
	} {
		if c := one(t, name, Overrides{}); c.Settle().Seconds() != want[0] || c.Duration.Seconds() != want[1] {
			t.Errorf("%s settles for %v and runs for %v", name, c.Settle(), c.Duration)
		}
	}
}

func TestAFileReadsTheSameHoweverItIsSaved(t *testing.T) {
	want := Case{
		Scenario: "mine", Duration: 20 * time.Second,
		Link:    link.Config{Phases: []link.Phase{{Rates: [2]float64{50e6, 10e6}, RTT: 20 * time.Millisecond}}, Buffer: link.Buffer{Time: 500 * time.Millisecond}},
		Loads:   []Load{{Kind: Bulk, Direction: link.Down, Flows: 4, Stop: 20 * time.Second}},
		Targets: []Target{{Figure: DelayP95, Factor: 0.2, Offset: 3}},
	}
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(sample)
	for _, text := range []string{sample, "\ufeff" + sample, strings.ReplaceAll(sample, "\n", "\r\n"), strings.ReplaceAll(sample, " ", "\u00a0"), wide} {
		if got := one(t, save(t, t.TempDir(), "mine.toml", text), Overrides{}); !reflect.DeepEqual(got, want) {
			t.Errorf("%.20q: got %+v", text, got)
		}
	}
}

func TestMistakesAreRefusedWithTheirPlaceAndFix(t *testing.T) {
	for _, test := range [][3]string{
		{`"50Mbit"`, `"50MB"`, `line 2: the rate "50MB" must be given in bits: write 50Mbit`},
		{`"50Mbit"`, `50`, `line 2: the rate "50" needs a unit`},
		{`"20ms"`, `20`, `line 4: the duration "20" needs a unit`},
		{`"20ms"`, `"10us"`, `the round trip must be from 1ms`},
		{`"500ms"`, `"500"`, `line 5: "500" is not a buffer's size`},
		{`buffer =`, `bufer =`, `line 5: unknown key "bufer": did you mean "buffer", in "link"?`},
		{`rtt =`, `duration =`, `"duration", at the top of the file`},
		{`buffer =`, "reorder = '1%'\nbuffer =", `reordering needs a share and a delay`},
		{`flows = 4`, `neighbour = true, host = 2`, `a neighbour's load takes no host`},
		{`flows`, `flow`, `line 8: unknown key "flow": did you mean "flows"`},
		{`"down"`, `"both"`, `line 8: "both" is not a direction`},
		{`up = "10 Mbps"`, ``, `add one like up = "10Mbit"`},
		{`flows = 4`, `flows = 0`, `case 1: load 1: flows must be from 1`},
		{`flows = 4`, `flows = "4"`, `line 8: this value must be a whole number`},
		{`flows = 4`, `kind = "udp"`, `needs a rate`},
		{`flows = 4`, `server = "far"`, `no server "far"`},
		{`flows = 4`, `start = "30s"`, `must start before`},
		{`delay_p95`, `goodput.up`, `one of [down]`},
		{`delay_p95`, `back_to_10ms`, `needs an event`},
		{`+ 3ms`, `+ 3%`, `target 1: "3%" is not a duration`},
		{`[link]`, "duration = \"2s\"\n[link]", `at least 3s`},
		{`[link]`, strings.Repeat("#", largestScenario), `over the limit of 1 MiB`},
	} {
		_, err := Open(save(t, t.TempDir(), "mine.toml", strings.Replace(sample, test[0], test[1], 1)), Overrides{})
		if err == nil || !strings.Contains(err.Error(), test[2]) {
			t.Errorf("%.30s: got %v, want %s", test[1], err, test[2])
		}
	}
}

func TestOverridesScaleTheScheduleAndDropTheTargets(t *testing.T) {
	c := one(t, "steps/up", Overrides{Up: Rate{500e3}, Flows: 1, Buffer: Buffer{Packets: 7}})
	if c.Link.Rate(link.Up, 0) != 500e3 || c.Link.Rate(link.Up, 5*time.Second) != 100e3 || c.Link.Rate(link.Down, 0) != 50e6 ||
		c.Link.Buffer.Packets != 7 || c.Loads[0].Flows != 1 || c.Duration != time.Minute || c.Targets != nil {
		t.Errorf("got %+v", c)
	}
}

func TestTracesAreFoundInPairs(t *testing.T) {
	dir := t.TempDir()
	down, up := save(t, dir, "lte.down", "1\n"), save(t, dir, "lte.up", "2\n")
	for _, names := range []string{down, up, filepath.Join(dir, "lte"), down + "," + up} {
		traces, err := ReadTraces(names, nil)
		c := one(t, "cellular/up", Overrides{Traces: traces})
		if err != nil || c.Link.Rate(link.Down, 0) != 12e6 || c.Link.Rate(link.Up, 0) != 6e6 || c.Targets == nil {
			t.Errorf("%s: %s, %v", names, c.Summary(), err)
		}
	}
	beside := one(t, save(t, dir, "mine.toml", strings.Replace(sample, `up = "10 Mbps"`, `up_trace = "lte.up"`, 1)), Overrides{})
	if beside.Link.Rate(link.Up, 0) != 6e6 {
		t.Errorf("a trace beside its scenario gave %s", beside.Summary())
	}
}

func TestRandomLinksStayInTheirRanges(t *testing.T) {
	cases, err := Random(500, Overrides{Seed: 7})
	if again, _ := Random(500, Overrides{Seed: 7}); err != nil || len(cases) != 500 || !reflect.DeepEqual(cases, again) {
		t.Fatalf("a seed must give the same links: %v", err)
	}
	for _, c := range cases {
		rate, rtt, buffer := c.Link.Rate(link.Up, 0), c.Link.RTT(0).Seconds(), c.Link.Buffer.Time.Seconds()
		if rate < 0.5e6 || rate > 200e6 || rtt < 0.005 || rtt > 0.2 || buffer < 0.1 || buffer > 2 || c.Loads[0].Flows > 16 {
			t.Errorf("out of range: %s", c.Summary())
		}
		packet := 12e6 / rate
		if want := 10 + 2*packet + max(0, float64(c.Loads[0].Flows)*packet-rtt*1000); int(1e3*(c.Targets[1].Offset-want)) != 0 {
			t.Errorf("%s: allowed %v ms, want %v", c.Summary(), c.Targets[1].Offset, want)
		}
	}
}

func TestADamagedScenarioIsRefusedOrRunnable(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text, _ := builtinText(rapid.SampledFrom(all).Draw(t, "scenario"))
		cut := rapid.IntRange(0, len(text)-1).Draw(t, "cut")
		text = text[:cut] + rapid.StringMatching(`[0-9"\n.-]{0,2}`).Draw(t, "insert") + text[cut+1:]
		f, err := parse(text)
		if err != nil {
			return
		}
		cases, _ := f.resolve("damaged", "", Overrides{})
		for _, c := range cases {
			if c.Duration <= c.Settle() || c.Link.Capacity(link.Down, 0, c.Duration) <= 0 || c.Link.Capacity(link.Up, 0, c.Duration) <= 0 {
				t.Fatalf("accepted %s", text)
			}
		}
	})
}
