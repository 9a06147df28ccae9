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
		{"slots/down", link.Down, 93, 12},
		{"shallow", link.Down, 85, 5},
		{"dialup/up", link.Up, 90, 714},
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
			within(t, "goodput", o.goodput(d), 85, 105)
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

func TestATransferThatEndsWithinTheStartUpHasAnInStreamDelay(t *testing.T) {
	o := playBuiltin(t, "cold/upload", scenario.Overrides{Seed: 1})
	within(t, "in-stream delay", float64(o.figures[scenario.StreamP95.Of("up")]), 50, 1000)
}

func TestKneeSettlesSoonAfterAnOutage(t *testing.T) {
	o := playBuiltin(t, "outage", scenario.Overrides{Seed: 1})
	within(t, "the time until the delay is back", float64(o.figures[scenario.BackTo10ms]), 0, 2000)
}

func TestKneeStartsUploadsGentlyOnALinkOfUnknownRate(t *testing.T) {
	o := playBuiltin(t, "dialup/up", scenario.Overrides{Seed: 1})
	const packetTime = 357                                                                     // ms
	within(t, "the start-up peak", float64(o.figures[scenario.StartupPeak]), 0, 10*packetTime) // a host's first flight alone is as long
}

// Three flows whose last segments are all acknowledged late look like a slow link.
func TestKneeDoesNotTakeDelayedAcknowledgementsForTheLinksRate(t *testing.T) {
	c := plainCase(link.Up)
	c.Link.Phases[0] = link.Phase{Rates: [2]float64{196e6, 196e6}, RTT: 102 * time.Millisecond}
	c.Duration, c.Loads[0].Stop, c.Loads[0].Flows = 4*time.Second, 4*time.Second, 3
	within(t, "goodput", play(t, c, knee(t)).goodput(link.Up), 85, 105)
}

func TestKneeFollowsAVerySteepFall(t *testing.T) {
	bothWays(t, func(t *testing.T, d link.Direction) {
		c := plainCase(d)
		c.Duration, c.Loads[0].Stop, c.Link.Buffer = 60*time.Second, 60*time.Second, link.Buffer{Time: time.Second}
		c.Link.Phases = []link.Phase{
			{Rates: [2]float64{30e6, 30e6}, RTT: 10 * time.Millisecond},
			{At: 2 * time.Second, Rates: [2]float64{250e3, 250e3}, RTT: 10 * time.Millisecond},
		}
		within(t, "added delay, median", float64(play(t, c, knee(t)).figures[scenario.DelayP50]), 0, 150)
	})
}

// Flights that are too short to measure must not be kept short for ever.
func TestKneeStartsOnAPathThatHasJustGrown(t *testing.T) {
	bothWays(t, func(t *testing.T, d link.Direction) {
		c := plainCase(d)
		rates := [2]float64{50e6, 50e6}
		c.Link.Phases = []link.Phase{
			{Rates: rates, RTT: 50 * time.Millisecond},
			{At: 150 * time.Millisecond, Rates: rates, RTT: 70 * time.Millisecond},
		}
		within(t, "goodput", play(t, c, knee(t)).goodput(d), play(t, c, Config{}).goodput(d)/2, 105)
	})
}

// rescaled plays a built-in scenario on a link of other rates and another round trip.
func rescaled(t *testing.T, name string, down, up float64, rtt time.Duration, seed uint64) outcome {
	t.Helper()
	return playBuiltin(t, name, scenario.Overrides{
		Down: scenario.Rate{Bits: down}, Up: scenario.Rate{Bits: up}, RTT: scenario.Duration{Given: true, Length: rtt}, Seed: seed,
	})
}

// Two uploads that always send together hide a packet of queue from the least delay.
func TestKneeKeepsUploadsFromColliding(t *testing.T) {
	const packetTime = 2 // ms
	o := rescaled(t, "cable-up", 30e6, 6e6, 40*time.Millisecond, 1)
	within(t, "added delay, p95", float64(o.figures[scenario.DelayP95]), 0, 2*packetTime)
}

func TestKneeDoesNotTakeAFallInRateForALongerPath(t *testing.T) {
	for seed := range uint64(4) {
		o := rescaled(t, "steps/down", 35e6, 7e6, 28*time.Millisecond, seed+1)
		within(t, "added delay, p95", float64(o.figures[scenario.DelayP95]), 0, 12)
	}
}

func TestKneeKeepsDownloadsGoingBehindASlowBusyUplink(t *testing.T) {
	within(t, "goodput", rescaled(t, "dsl", 3.2e6, 320e3, 35*time.Millisecond, 1).goodput(link.Down), 80, 105)
}

// unshaped is knee on a kernel that lacks the shaper's modules.
func unshaped(t *testing.T) Config {
	config := knee(t)
	config.Algorithm.Shapes = false
	return config
}

// withRival is plainCase beside an ungoverned transfer that starts later.
func withRival(d link.Direction, duration, rivalEnds time.Duration) *scenario.Case {
	c := plainCase(d)
	c.Duration, c.Loads[0].Stop = duration, duration
	c.Loads = append(c.Loads, scenario.Load{Kind: scenario.QUIC, Direction: d, Flows: 1, Start: time.Second, Stop: rivalEnds})
	return c
}

func TestKneeHoldsItsShareAgainstARival(t *testing.T) {
	bothWays(t, func(t *testing.T, d link.Direction) {
		c := withRival(d, 40*time.Second, 40*time.Second)
		governed, passed := play(t, c, unshaped(t)), play(t, c, Config{})
		within(t, "the share of passthrough's rate", governed.rate(governed.log.Flows[0])/passed.rate(passed.log.Flows[0]), 0.7, 2)
	})
}

func TestKneeStopsCompetingWhenOnlyACallIsLeft(t *testing.T) {
	bothWays(t, func(t *testing.T, d link.Direction) {
		c := withRival(d, 30*time.Second, 6*time.Second)
		c.Loads = append(c.Loads, scenario.Load{Kind: scenario.UDP, Direction: d, Flows: 1, Rate: 2e6, Stop: c.Duration})
		within(t, "added delay, median", float64(play(t, c, unshaped(t)).figures[scenario.DelayP50]), 0, 10)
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

// Such a path holds one to three segments, so each step of a window is a packet's time.
func TestKneeFillsASlowLineWithWholeSegments(t *testing.T) {
	for _, line := range []struct {
		bits  float64
		rtt   string
		flows int
	}{{33_600, "150ms", 1}, {43_000, "127ms", 1}, {107_000, "70ms", 1}, {312_000, "34ms", 2}} {
		overrides := scenario.Overrides{Down: scenario.Rate{Bits: line.bits}, Up: scenario.Rate{Bits: 3 * line.bits}, Flows: line.flows, Seed: 1}
		// The first flight takes a tenth of a minute on the slowest.
		overrides.Duration = scenario.Duration{Given: true, Length: 3 * time.Minute}
		if err := overrides.RTT.UnmarshalText([]byte(line.rtt)); err != nil {
			t.Fatal(err)
		}
		o := playBuiltin(t, "dialup/down", overrides)
		within(t, "goodput at "+line.rtt, o.goodput(link.Down), 90, 105)
		within(t, "added delay, p95, at "+line.rtt, float64(o.figures[scenario.DelayP95]), 0, 15+2*1000*8*link.MTU/line.bits)
	}
}

func TestTwoDirectionsDoNotKeepEachOthersQueuesAfterARoughSpell(t *testing.T) {
	for _, rate := range []float64{2e6, 10e6} {
		for _, silence := range []time.Duration{30 * time.Millisecond, 50 * time.Millisecond} {
			even := link.Phase{Rates: [2]float64{rate, rate}, RTT: 20 * time.Millisecond}
			c := &scenario.Case{Duration: 20 * time.Second, Link: link.Config{Phases: []link.Phase{even}, Buffer: link.Buffer{Time: 400 * time.Millisecond}}}
			for at := 2 * time.Second; at < 6*time.Second; at += 170 * time.Millisecond {
				c.Link.Phases = append(c.Link.Phases, link.Phase{At: at, Rates: even.Rates, RTT: even.RTT, Silence: silence})
			}
			for _, d := range link.Directions {
				c.Loads = append(c.Loads, scenario.Load{Kind: scenario.Bulk, Direction: d, Flows: 1, Stop: c.Duration})
			}
			within(t, "the p95 in packets", play(t, c, knee(t)).p95From(15*time.Second, link.Down), 0, 8)
		}
	}
}
