package sim

import (
	"testing"
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/scenario"
	"headgate/cc"
)

// fixed is a controller that never changes its mind, and keeps what it is told.
type fixed struct {
	allowance cc.Allowance
	linkPace  float64

	samples                  []cc.Sample
	delivered, lost, foreign int
	timeouts, open           int
	handshake, lastTick      time.Duration
}

func (c *fixed) FirstWindow() int { return 2 }

func (c *fixed) OnOpen(f *cc.Flow) {
	f.Allowance, c.handshake = c.allowance, f.HandshakeRTT
	c.open++
}

func (c *fixed) OnClose(*cc.Flow) { c.open-- }

func (c *fixed) OnTick(t cc.Tick) cc.Decision {
	c.foreign, c.lastTick = c.foreign+t.Foreign, t.Now
	for _, f := range t.Flows {
		c.samples, c.delivered, c.lost = append(c.samples, f.Samples...), c.delivered+f.Delivered, c.lost+f.Lost
		if f.TimedOut {
			c.timeouts++
		}
	}
	return cc.Decision{Pace: c.linkPace}
}

// governing puts the controller in charge of one direction, and leaves the other free.
func (c *fixed) governing(way link.Direction) Config {
	return Config{Algorithm: cc.Algorithm{New: func(d cc.Direction, _ cc.Limits) cc.Controller {
		if d.String() == way.String() {
			return c
		}
		return &fixed{}
	}}}
}

func windowOf(segments int) *fixed {
	return &fixed{allowance: cc.Allowance{Window: segments * plainMSS}}
}

func TestAFixedWindowGetsAWindowEachRoundTrip(t *testing.T) {
	bothWays(t, func(t *testing.T, d link.Direction) {
		for _, segments := range []int{1, 3, 10} {
			c, controller := plainCase(d), windowOf(segments)
			c.Link.Phases[0].Rates = [2]float64{100e6, 100e6}
			o := play(t, c, controller.governing(d))
			want := float64(segments*plainMSS) / plainRTT.Seconds()
			within(t, "the rate", o.rate(o.log.Flows[0]), 0.95*want, 1.01*want)
			received := float64(o.log.Flows[0].Received.Before(c.Duration))
			within(t, "what was reported delivered", float64(controller.delivered), 0.99*received, received)
			within(t, "the handshake", controller.handshake.Seconds(), 0.040, 0.041)
			if controller.open != 0 || controller.lost != 0 {
				t.Errorf("%d flows were left open, and %d segments lost", controller.open, controller.lost)
			}
		}
	})
}

func TestAWindowBeyondThePathStandsInTheQueue(t *testing.T) {
	bothWays(t, func(t *testing.T, d link.Direction) {
		controller := windowOf(40) // 96 ms of the link
		o := play(t, plainCase(d), controller.governing(d))
		within(t, "the added delay", float64(o.figures[scenario.DelayP50]), 50, 56)
		first, last := controller.samples[0], controller.samples[len(controller.samples)-1]
		within(t, "the last sample's round trip", last.RTT.Seconds(), 0.092, 0.098)
		within(t, "the rise in one-way delay", (last.OneWay - first.OneWay).Seconds(), 0.048, 0.056)
	})
}

func TestUploadsKeepToBothPaces(t *testing.T) {
	for want, controller := range map[float64]*fixed{
		100e3: {allowance: cc.Allowance{Pace: 100e3}, linkPace: 500e3},
		50e3:  {allowance: cc.Allowance{Pace: 100e3}, linkPace: 200e3},
	} {
		c := plainCase(link.Up)
		c.Loads[0].Flows = 4
		o := play(t, c, controller.governing(link.Up))
		within(t, "the first flow's rate", o.rate(o.log.Flows[0]), 0.95*want, 1.1*want)
	}
}

func TestDriftShowsInOneWayDelayAlone(t *testing.T) {
	for d, gain := range map[link.Direction]float64{link.Up: 0.008, link.Down: -0.008} {
		controller := windowOf(1)
		config := controller.governing(d)
		config.Drift = 1000
		play(t, plainCase(d), config)
		// The sensor's first samples are from before it knows its own clock.
		first, last := controller.samples[2], controller.samples[len(controller.samples)-1]
		within(t, "the change in one-way delay", (last.OneWay - first.OneWay).Seconds(), gain-0.0012, gain+0.0012)
		within(t, "the change in round trip", (last.RTT - first.RTT).Seconds(), -0.0012, 0.0012)
	}
}

func TestAPeerWithoutTimestampsGivesRoundTripsOnly(t *testing.T) {
	bothWays(t, func(t *testing.T, d link.Direction) {
		c, controller := plainCase(d), windowOf(3)
		c.NoServerTimestamps = true
		play(t, c, controller.governing(d))
		last := controller.samples[len(controller.samples)-1]
		within(t, "the round trip", last.RTT.Seconds(), 0.042, 0.046)
		if last.HasOneWay {
			t.Error("a sample has a one-way delay")
		}
	})
}

func TestUngovernedBytesAreForeign(t *testing.T) {
	bothWays(t, func(t *testing.T, d link.Direction) {
		c, controller := plainCase(d), windowOf(4)
		c.Loads = append(c.Loads, scenario.Load{Kind: scenario.UDP, Direction: d, Flows: 1, Rate: 80e3, Stop: c.Duration})
		play(t, c, controller.governing(d))
		const want = 8 * (10e3 + 50*32) // the stream and the probes
		// The daemon's own probes for the stream take up to a two-hundredth of the traffic.
		within(t, "the foreign bytes", float64(controller.foreign), 0.98*want, 1.02*want+float64(controller.delivered)/200)
	})
}

func TestLossesAndTimeoutsAreReported(t *testing.T) {
	bothWays(t, func(t *testing.T, d link.Direction) {
		c, controller := plainCase(d), windowOf(10)
		c.Link.Loss, c.Duration, c.Loads[0].Stop = 0.01, time.Minute, time.Minute
		play(t, c, controller.governing(d))
		within(t, "the share lost", float64(controller.lost*plainMSS)/float64(controller.delivered), 0.005, 0.016)
	})
	c, controller := plainCase(link.Up), windowOf(10)
	outage := c.Link.Phases[0]
	outage.At, outage.Silence = 3*time.Second, time.Second
	c.Link.Phases = append(c.Link.Phases, outage)
	play(t, c, controller.governing(link.Up))
	within(t, "the count of timeouts in an outage", float64(controller.timeouts), 1, 1)
}

func TestAnIdleFlowIsNotTicked(t *testing.T) {
	c, controller := plainCase(link.Down), windowOf(10)
	l := &c.Loads[0]
	l.Kind, l.Sizes, l.Every, l.Reuse = scenario.Fetch, []int64{plainMSS}, 6*time.Second, true
	c.Duration = 5 * time.Second
	play(t, c, controller.governing(link.Down))
	const daemonStart = scenario.WarmupPause + daemonAge
	// Two round trips to fetch, then a second and four more.
	within(t, "the last tick", (controller.lastTick - daemonStart).Seconds(), 1.23, 1.26)
}
