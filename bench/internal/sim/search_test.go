package sim

import (
	"fmt"
	"testing"
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/scenario"
	"headgate/cc"
)

// misses plays a case under knee, and in passthrough if a target refers to that.
func misses(t *testing.T, c *scenario.Case) (missed []string) {
	t.Helper()
	governed := play(t, c, knee(t))
	var passed outcome
	for _, target := range c.Targets {
		if target.Factor > 0 && passed.c == nil {
			passed = play(t, c, Config{})
		}
		got, bound := float64(governed.figures[target.Figure]), target.Offset+target.Factor*float64(passed.figures[target.Figure])
		if target.AtLeast && got < bound || !target.AtLeast && got > bound {
			missed = append(missed, fmt.Sprintf("%s is %.4g, against %.4g", target.Figure, got, bound))
		}
	}
	return missed
}

func TestKneeIsNoSlowerThanPassthroughOnRoughLinks(t *testing.T) {
	for _, name := range []string{"testdata/found.toml", "testdata/found-slowly.toml", "reorder/many-down", "bad-server/loses", "hidden-rival", "cold/upload"} {
		cases, err := scenario.Open(name, scenario.Overrides{Seed: 1})
		if err != nil {
			t.Fatal(err)
		}
		for _, c := range cases {
			t.Run(c.ID(), func(t *testing.T) {
				t.Parallel()
				if missed := misses(t, &c); len(missed) > 0 {
					t.Error(missed)
				}
			})
		}
	}
}

// docs/performance.md has the share that holds in a long search.
func TestMostOfASliceOfTheSearchHolds(t *testing.T) {
	t.Parallel()
	count, held := 4**links, 0
	for n := range count {
		c, err := scenario.Draw(*seed, n+1, false).Case(fmt.Sprint(n+1), scenario.Overrides{Seed: *seed})
		if err != nil {
			t.Fatal(err)
		}
		if missed := misses(t, c); len(missed) > 0 {
			t.Log(c.ID(), c.Summary(), missed)
		} else {
			held++
		}
	}
	within(t, "the share that holds", float64(held)/float64(count), 0.8, 1)
}

func TestARoundTripIsNotAllOneDirectionsQueue(t *testing.T) {
	t.Parallel()
	c := plainCase(link.Up)
	c.Link.Phases[0].Rates, c.NoServerTimestamps = [2]float64{20e6, 20e6}, true
	c.Loads = append(c.Loads, scenario.Load{Kind: scenario.QUIC, Direction: link.Down, Flows: 1, Host: 1, Stop: c.Duration})
	within(t, "the upload's goodput", play(t, c, knee(t)).goodput(link.Up), 80, 105)
}

func TestDelayIsLowSoonAfterAPauseHasEnded(t *testing.T) {
	for _, name := range []string{"cable-down", "cable-up", "cable-both", "vpn/down"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cases, err := scenario.Open(name, scenario.Overrides{Seed: 1, Duration: scenario.Duration{Given: true, Length: 13 * time.Second}})
			if err != nil {
				t.Fatal(err)
			}
			c, config := &cases[0], knee(t)
			config.Pause = scenario.Event{Start: 2 * time.Second, End: 8 * time.Second}
			c.Event = &config.Pause
			o := play(t, c, config)
			within(t, "the delay in the pause", float64(o.figures[scenario.DelayP95]), 30, 1000)
			within(t, "the time until the delay is back", float64(o.figures[scenario.BackTo10ms]), 0, 3000)
		})
	}
}

func TestAHiddenRivalsEndEndsTheRelease(t *testing.T) {
	bothWays(t, func(t *testing.T, d link.Direction) {
		t.Parallel()
		c := plainCase(d)
		c.Duration, c.Loads[0].Stop, c.Event = 40*time.Second, 40*time.Second, &scenario.Event{Start: 12 * time.Second, End: 12 * time.Second}
		c.Loads = append(c.Loads, scenario.Load{Kind: scenario.Bulk, Direction: d, Flows: 1, Neighbour: true, Stop: c.Event.End})
		o := play(t, c, knee(t))
		within(t, "goodput beside the rival", float64(o.figures[scenario.GoodputBefore.Of(d.String())]), 25, 75)
		within(t, "the time until the delay is back", float64(o.figures[scenario.BackTo10ms]), 0, 20_000)
	})
}

func TestACeilingBindsBesideAHiddenRivalAndNoMore(t *testing.T) {
	bothWays(t, func(t *testing.T, d link.Direction) {
		t.Parallel()
		const ceiling = 150_000 // a quarter of the link
		c, config := plainCase(d), knee(t)
		c.Duration, c.Loads[0].Stop, config.Limits = 20*time.Second, 20*time.Second, [2]cc.Limits{{Ceiling: ceiling}, {Ceiling: ceiling}}
		c.Loads = append(c.Loads, scenario.Load{Kind: scenario.Bulk, Direction: d, Flows: 1, Neighbour: true, Stop: c.Duration})
		o := play(t, c, config)
		within(t, "the rate over the ceiling", o.rate(o.log.Flows[0])/ceiling, 0.7, 1.05)
	})
}
