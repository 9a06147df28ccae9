package cc

import (
	"math"
	"testing"
	"time"

	"pgregory.net/rapid"

	_ "headgate/internal/testkit/seeded"
)

// The turn once followed from the clock and the round, so that after some hours the
// least change of the round moved it on each tick.
func TestTurnsAddUpAndMoveSlowlyAtAnyAge(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		flows, segments := rapid.IntRange(1, 40).Draw(t, "flows"), rapid.Float64Range(1, 5).Draw(t, "segments")
		link := estimate{now: time.Duration(rapid.IntRange(1, 10_000).Draw(t, "hours")) * time.Hour}
		var turns turns
		changes, before := 0, 0.0
		const ticks, tick, round = 400, 4 * time.Millisecond, 20 * time.Millisecond
		for i := range ticks {
			link.now, link.round = link.now+tick, round+time.Duration(i%7)*time.Microsecond
			turns.advance(link, flows)
			total := 0.0
			for flow := range flows {
				total += math.Floor(segments + turns.rounding(link, flow, flows))
			}
			if over := total - segments*float64(flows); over > 0.501 || over < -1.501 {
				t.Fatalf("%d flows of %v segments get %v", flows, segments, total)
			}
			if rounding := turns.rounding(link, 0, flows); rounding != before {
				changes, before = changes+1, rounding
			}
		}
		if most := 2 + 2*int(ticks*tick/(turnRounds*round)); changes > most {
			t.Fatalf("a flow's rounding changes %d times, want at most %d", changes, most)
		}
	})
}
