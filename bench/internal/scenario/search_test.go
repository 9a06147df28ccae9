package scenario

import (
	"testing"

	"pgregory.net/rapid"

	_ "headgate/internal/seeded"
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
