package sim

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/measure"
	"headgate/bench/internal/scenario"
	"headgate/cc"
)

var (
	seed  = flag.Uint64("seed", 1, "seed of the random links")
	links = flag.Int("links", 12, "random links for each property")
)

// A run is as short as its start-up allows, and longer on links that are cheap to simulate.
const (
	leastMeasured   = 2 * time.Second
	packetsMeasured = 10_000
	mostDrift       = 100 // ppm, a poor crystal's
)

// onRandomLinks checks a property on the links of `headgate bench --random`, with drifting clocks.
func onRandomLinks(t *testing.T, check func(t *testing.T, c *scenario.Case, config Config, random *rand.Rand)) {
	t.Parallel()
	cases, err := scenario.Random(*links, scenario.Overrides{Seed: *seed})
	if err != nil {
		t.Fatal(err)
	}
	for i := range cases {
		c, config, random := &cases[i], knee(t), rand.New(rand.NewPCG(*seed, uint64(i)))
		c.Duration = min(c.Settle()+max(packetsMeasured*packetTime(c), leastMeasured), c.Duration)
		c.Loads[0].Stop, config.Drift = c.Duration, mostDrift*(2*random.Float64()-1)
		t.Run(c.Name, func(t *testing.T) {
			t.Parallel()
			if check(t, c, config, random); t.Failed() {
				t.Logf("seed %d: %s; slots %v, drift %.0f ppm", *seed, c.Summary(), c.Link.Slot, config.Drift)
			}
		})
	}
}

func packetTime(c *scenario.Case) time.Duration {
	return seconds(link.MTU * 8 / c.Link.Rate(c.Loads[0].Direction, 0))
}

// addJitter has the link release its packets in bursts, up to 4 ms apart.
func addJitter(c *scenario.Case, random *rand.Rand) {
	c.Link.Slot = time.Duration(1+random.IntN(4)) * time.Millisecond
}

func checkTargets(t *testing.T, o outcome, extraDelay time.Duration) {
	t.Helper()
	for _, target := range o.c.Targets {
		low, high := 0.0, target.Offset+extraDelay.Seconds()*1000
		if target.AtLeast {
			low, high = target.Offset, 105 // a little more than all can drain from the queue
		}
		within(t, string(target.Figure), float64(o.figures[target.Figure]), low, high)
	}
}

func TestKneeConverges(t *testing.T) {
	onRandomLinks(t, func(t *testing.T, c *scenario.Case, config Config, _ *rand.Rand) {
		checkTargets(t, play(t, c, config), 0)
	})
}

func TestKneeConvergesThroughJitter(t *testing.T) {
	onRandomLinks(t, func(t *testing.T, c *scenario.Case, config Config, random *rand.Rand) {
		addJitter(c, random)
		// A probe can wait for a slot each way.
		checkTargets(t, play(t, c, config), 2*c.Link.Slot)
	})
}

func TestKneeIsFairToEqualFlows(t *testing.T) {
	onRandomLinks(t, func(t *testing.T, c *scenario.Case, config Config, _ *rand.Rand) {
		// Half the flows come late, to a link that is already full.
		late := c.Loads[0]
		late.Start, late.Flows = c.Settle()/4, (late.Flows+1)/2
		c.Loads[0].Flows = late.Flows
		c.Loads = append(c.Loads, late)
		o := play(t, c, config)
		var sum, squares float64
		for _, flow := range o.log.Flows {
			sum, squares = sum+o.rate(flow), squares+o.rate(flow)*o.rate(flow)
		}
		within(t, "Jain's index", sum*sum/squares/float64(len(o.log.Flows)), 0.95, 1.001)
	})
}

func TestKneeIsFairToHosts(t *testing.T) {
	onRandomLinks(t, func(t *testing.T, c *scenario.Case, config Config, _ *rand.Rand) {
		// No window is under a segment, so a host's flows must fit in half of what the path holds.
		holds := int(c.Link.RTT(0) / packetTime(c))
		c.Loads[0].Flows = max(1, min(c.Loads[0].Flows, holds/2))
		c.Loads = append(c.Loads, c.Loads[0])
		c.Loads[1].Host, c.Loads[1].Flows = 1, 1
		o := play(t, c, config)
		var rates [2]float64
		for _, flow := range o.log.Flows {
			rates[flow.Load] += o.rate(flow)
		}
		within(t, "the share of the host with one flow", rates[1]/(rates[0]+rates[1]), 0.45, 0.55)
	})
}

// misled is a controller whose samples are tampered with.
type misled struct {
	cc.Controller
	tamper func(f *cc.Flow)
}

func (m misled) OnTick(t cc.Tick) cc.Decision {
	for _, f := range t.Flows {
		m.tamper(f)
	}
	return m.Controller.OnTick(t)
}

func longestSilence(f *measure.FlowLog, end time.Duration) time.Duration {
	var longest, last time.Duration
	for _, read := range f.Received {
		longest, last = max(longest, read.At-last), read.At
	}
	return max(longest, end-last)
}

func neverStalls(t *testing.T, tamper func(*cc.Flow, *rand.Rand)) {
	onRandomLinks(t, func(t *testing.T, c *scenario.Case, config Config, random *rand.Rand) {
		addJitter(c, random)
		// In a buffer of less, TCP's own timeouts lock flows out for good, in passthrough too.
		const packetsPerFlow = 10
		c.Link.Buffer.Time = max(c.Link.Buffer.Time, time.Duration(packetsPerFlow*c.Loads[0].Flows)*packetTime(c))
		sound := config.Algorithm.New
		config.Algorithm.New = func(d cc.Direction, limits cc.Limits) cc.Controller {
			return misled{sound(d, limits), func(f *cc.Flow) { tamper(f, random) }}
		}
		o, l := play(t, c, config), c.Loads[0]
		// A repair may be lost and repeated, each time behind the queue.
		timeout := time.Second + 4*(c.Link.RTT(0)+seconds(float64(o.figures[scenario.DelayP99])/1000))
		for i, flow := range o.log.Flows {
			if len(flow.Received) == 0 {
				t.Errorf("flow %d got nothing", i)
			}
			within(t, fmt.Sprintf("flow %d's longest silence", i), longestSilence(flow, c.Duration).Seconds(), 0, timeout.Seconds())
		}
		within(t, "goodput", o.goodput(l.Direction), 50, 150)
	})
}

func TestKneeNeverStalls(t *testing.T) { neverStalls(t, func(*cc.Flow, *rand.Rand) {}) }

func TestKneeNeverStallsWithoutSamples(t *testing.T) {
	neverStalls(t, func(f *cc.Flow, _ *rand.Rand) { f.Samples = nil })
}

func TestKneeNeverStallsWhenSamplesCease(t *testing.T) {
	neverStalls(t, func(f *cc.Flow, _ *rand.Rand) {
		if len(f.Samples) > 0 && f.Samples[0].At > scenario.WarmupPause+daemonAge+4*f.HandshakeRTT {
			f.Samples = nil
		}
	})
}

func TestKneeNeverStallsOnAbsurdSamples(t *testing.T) {
	neverStalls(t, func(f *cc.Flow, random *rand.Rand) {
		for i := range f.Samples {
			switch s := &f.Samples[i]; random.IntN(200) {
			case 0:
				s.RTT = time.Microsecond
			case 1:
				s.RTT = time.Minute
			case 2:
				s.OneWay -= time.Hour
			case 3:
				s.OneWay += time.Hour
			}
		}
	})
}
