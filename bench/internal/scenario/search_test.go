package scenario

import (
	"testing"
	"time"

	"pgregory.net/rapid"

	"headgate/bench/internal/link"
	_ "headgate/internal/testkit/seeded"
)

func TestEveryDrawnCaseIsAScenarioAndShrinksToAnEnd(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		seed, hasKernel := rapid.Uint64().Draw(t, "seed"), rapid.Bool().Draw(t, "kernel")
		drawn := Draw(seed, 1, hasKernel)
		if drawn.Text() != Draw(seed, 1, hasKernel).Text() {
			t.Fatal("one seed gave two cases")
		}
		for steps := 0; ; steps++ {
			c, err := drawn.Case("drawn", Overrides{})
			if err != nil || len(c.Targets) < 2 || !hasKernel && c.NeedsKernel() || steps > 30 {
				t.Fatalf("after %d steps: %v\n%s", steps, err, drawn.Text())
			}
			simpler := drawn.Simpler()
			if len(simpler) == 0 {
				return
			}
			drawn = rapid.SampledFrom(simpler).Draw(t, "simpler")
		}
	})
}

func TestACasesOwnLinkReplacesTheFilesButNotASweep(t *testing.T) {
	sweeps, err := ParseSweeps([]string{"rtt=10ms"})
	if err != nil {
		t.Fatal(err)
	}
	const text = `
link = { down = "5Mbit", up = "1Mbit", rtt = "20ms", buffer = "1s", loss = "2%", cellular = true }
[[case]]
link = { up = "2Mbit", rtt = "100ms", loss = "0%", cellular = false }
loads = [{ direction = "down" }]`
	f, err := parse(text)
	if err != nil {
		t.Fatal(err)
	}
	cases, err := f.variants(Overrides{Sweeps: sweeps}, func(f *file) ([]Case, error) { return f.resolve("own", "", Overrides{}) })
	if err != nil {
		t.Fatal(err)
	}
	if l := cases[0].Link; l.Phases[0] != (link.Phase{Rates: [2]float64{5e6, 2e6}, RTT: 10 * time.Millisecond}) || l.Loss != 0 || l.Traced() {
		t.Errorf("the link has %+v, a loss of %v, and is traced: %t", l.Phases, l.Loss, l.Traced())
	}
}
