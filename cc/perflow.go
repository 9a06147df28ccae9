package cc

import "time"

// renoFirstWindow is the first window of the papers' algorithms, in segments.
// They start from one, which would wait for a delayed acknowledgement.
const renoFirstWindow = 2

// flowAlgorithm is a congestion controller for one flow, as papers give them.
// It counts in segments.
type flowAlgorithm interface {
	onRTT(now, rtt time.Duration)
	// onAck reports delivered segments. A window that was not in use must not
	// grow, as nothing has shown that the path can carry it.
	onAck(now time.Duration, segments float64, inUse bool)
	// onLoss comes at most once per round trip.
	onLoss()
	onTimeout()
	window() float64
}

// flowByFlow runs one flowAlgorithm for each flow, with nothing shared.
type flowByFlow struct {
	create func() flowAlgorithm
	flows  map[*Flow]*soloFlow
}

type soloFlow struct {
	algorithm    flowAlgorithm
	rtt          time.Duration
	recoveryEnds time.Duration
	lastTick     time.Duration
	// recent sums delivered segments, fading over one round trip.
	recent float64
}

func perFlow(create func() flowAlgorithm) func(Direction, Limits) Controller {
	return func(Direction, Limits) Controller {
		return &flowByFlow{create: create, flows: map[*Flow]*soloFlow{}}
	}
}

func (c *flowByFlow) FirstWindow() int { return renoFirstWindow }

func (c *flowByFlow) OnOpen(f *Flow) {
	c.flows[f] = &soloFlow{algorithm: c.create(), rtt: f.HandshakeRTT}
	f.Window = renoFirstWindow * f.MSS
}

func (c *flowByFlow) OnClose(f *Flow) { delete(c.flows, f) }

func (c *flowByFlow) OnTick(t Tick) Decision {
	for _, f := range t.Flows {
		solo := c.flows[f]
		solo.update(t.Now, f)
		f.Window = max(1, int(solo.algorithm.window())) * f.MSS
	}
	return Decision{}
}

func (s *soloFlow) update(now time.Duration, f *Flow) {
	for _, sample := range f.Samples {
		s.rtt = sample.RTT
		s.algorithm.onRTT(sample.At, sample.RTT)
	}
	segments := float64(f.Delivered) / float64(f.MSS)
	elapsed := now - s.lastTick
	s.recent = s.recent*fade(elapsed, max(s.rtt, 4*time.Millisecond)) + segments
	s.lastTick = now

	switch {
	case f.TimedOut:
		s.algorithm.onTimeout()
		s.recoveryEnds = now + s.rtt
	case now < s.recoveryEnds:
	case f.Lost > 0:
		s.algorithm.onLoss()
		s.recoveryEnds = now + s.rtt
	case segments > 0:
		s.algorithm.onAck(now, segments, 3*s.recent >= s.algorithm.window())
	}
}
