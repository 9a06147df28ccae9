package sim

import (
	"testing"
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/scenario"
	"headgate/cc"
)

func playBuiltin(t *testing.T, name string, overrides scenario.Overrides) outcome {
	t.Helper()
	cases, err := scenario.Open(name, overrides)
	if err != nil {
		t.Fatal(err)
	}
	return play(t, &cases[0], knee(t))
}

// Each of these rows holds one of knee's mechanisms in place.
func TestKneeCopesWithEachKindOfLink(t *testing.T) {
	for _, row := range []struct {
		name                    string
		direction               link.Direction
		leastGoodput, mostDelay float64
	}{
		{"cable-up", link.Up, 98, 4}, // flows that start behind each other's first flights
		{"cable-both", link.Up, 85, 8},
		{"steps/up", link.Up, 92, 20},
		{"reroute", link.Down, 90, 10},
		{"lossy/up", link.Up, 90, 10},
		{"call", link.Up, 95, 5},
		{"elsewhere", link.Down, 92, 5},
		{"satellite/up", link.Up, 85, 40},
		{"dialup/down", link.Down, 90, 429},
	} {
		t.Run(row.name, func(t *testing.T) {
			t.Parallel()
			o := playBuiltin(t, row.name, scenario.Overrides{Seed: 1})
			within(t, "goodput", o.goodput(row.direction), row.leastGoodput, 105)
			within(t, "added delay, p95", float64(o.figures[scenario.DelayP95]), 0, row.mostDelay)
		})
	}
}

// Jitter that is taken for a queue drives the rate down to a trickle, where the
// long gaps between segments hide the jitter.
func TestKneeDoesNotCollapseOnACellularLink(t *testing.T) {
	bothWays(t, func(t *testing.T, d link.Direction) {
		t.Parallel()
		for seed := range uint64(4) {
			o := playBuiltin(t, "cellular/"+d.String(), scenario.Overrides{Seed: seed + 1})
			within(t, "goodput", o.goodput(d), 70, 105)
		}
	})
}

// A dip that is too shallow to empty the queue takes it for a longer path.
func TestKneeDoesNotCreepOnAVeryShortPath(t *testing.T) {
	var rtt scenario.Duration
	if err := rtt.UnmarshalText([]byte(time.Millisecond.String())); err != nil {
		t.Fatal(err)
	}
	o := playBuiltin(t, "cable-down", scenario.Overrides{RTT: rtt})
	within(t, "added delay, p95", float64(o.figures[scenario.DelayP95]), 0, 3)
}

// A path that grows by a few targets looks like a queue that cuts do not remove.
func TestKneeRecoversFromASlightlyLongerPath(t *testing.T) {
	bothWays(t, func(t *testing.T, d link.Direction) {
		t.Parallel()
		c := plainCase(d)
		c.Duration, c.Loads[0].Stop = 40*time.Second, 40*time.Second
		rates := [2]float64{20e6, 20e6}
		c.Link.Phases = []link.Phase{
			{Rates: rates, RTT: 100 * time.Millisecond},
			{At: 5 * time.Second, Rates: rates, RTT: 112 * time.Millisecond},
		}
		within(t, "goodput", play(t, c, knee(t)).goodput(d), 90, 105)
	})
}

func TestKneeKeepsToACeiling(t *testing.T) {
	bothWays(t, func(t *testing.T, d link.Direction) {
		const ceiling = 250_000
		config := knee(t)
		config.Limits = [2]cc.Limits{{Ceiling: ceiling, Target: 10 * time.Millisecond}, {Ceiling: ceiling, Target: 10 * time.Millisecond}}
		o := play(t, plainCase(d), config)
		within(t, "the rate over the ceiling", o.rate(o.log.Flows[0])/ceiling, 0.8, 1.05)
	})
}
