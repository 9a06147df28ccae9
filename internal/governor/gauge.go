package governor

import (
	"slices"
	"time"

	"headgate/cc"
)

// leastOver is the time over which the least delay is taken, as a sample may be too high.
const leastOver = 100 * time.Millisecond

// Reading is what one direction has shown since the reading before.
type Reading struct {
	// State is empty if no flow was busy, or the controller names none.
	State string
	Busy  bool
	// Rate and Target are the controller's latest, however old, or zero.
	Rate   float64
	Target time.Duration
	// Queue is a mean, and valid if Measured is set.
	Queue    time.Duration
	Measured bool
	// Lost counts the Segments of TCP that were.
	Segments, Lost float64
}

type mean struct{ sum, count time.Duration }

func (m *mean) add(d time.Duration)  { m.sum, m.count = m.sum+d, m.count+1 }
func (m *mean) value() time.Duration { return m.sum / max(m.count, 1) }

// gauge sums up one direction's ticks.
type gauge struct {
	reading Reading
	rates   float64
	rated   int
	// decided has the controller's queues, and timed the delayMeter's.
	decided, timed mean
}

// observe takes a decision's queue only with a sample that began under control, which was from controlledFrom.
// One that is timed by a window from before counts all the time for which that window went unused.
func (g *gauge) observe(flows []*cc.Flow, decision cc.Decision, controlledFrom time.Duration) {
	g.reading.Busy, g.reading.State = true, decision.State
	if decision.Rate > 0 {
		g.rates, g.rated = g.rates+decision.Rate, g.rated+1
	} else if decision != (cc.Decision{}) {
		// The controller has withdrawn its estimate, as after a trial that found the link not full.
		g.reading.Rate, g.rates, g.rated = 0, 0, 0
	}
	if decision.Target > 0 {
		g.reading.Target = decision.Target
	}
	isControlled := func(s cc.Sample) bool { return s.At-s.RTT >= controlledFrom }
	if decision != (cc.Decision{}) && slices.ContainsFunc(flows, func(f *cc.Flow) bool { return slices.ContainsFunc(f.Samples, isControlled) }) {
		g.decided.add(decision.Queue)
	}
}

func (g *gauge) take() Reading {
	r := g.reading
	if g.rated > 0 {
		r.Rate = g.rates / float64(g.rated)
	}
	r.Queue, r.Measured = max(g.decided.value(), g.timed.value()), g.decided.count+g.timed.count > 0
	*g = gauge{reading: Reading{Rate: r.Rate, Target: r.Target}}
	return r
}

// knownQueue is what one direction adds to the other's round trips.
type knownQueue struct {
	queue, knownAt time.Duration
	isOneWay       bool
}

// observe falls back on the target, if the direction has only round trips itself.
func (k *knownQueue) observe(now time.Duration, flows []*cc.Flow, decision cc.Decision) {
	for _, f := range flows {
		if len(f.Samples) > 0 {
			if k.isOneWay = f.Samples[0].HasOneWay; k.isOneWay {
				break
			}
		}
	}
	if k.queue, k.knownAt = 0, now; decision.Rate > 0 {
		k.queue = decision.Target
	}
	if k.isOneWay {
		// The controller's queue is a least value, which lags behind a rise.
		k.queue += 2 * decision.Queue
	}
}

func (k *knownQueue) at(now time.Duration) time.Duration {
	if now-k.knownAt > leastOver {
		return 0
	}
	return k.queue
}

// meanReading sums up one direction of many lines.
type meanReading struct {
	busy            bool
	queues, targets time.Duration
	measured        time.Duration
	segments, lost  float64
}

func (m *meanReading) add(r Reading) {
	m.segments, m.lost = m.segments+r.Segments, m.lost+r.Lost
	if m.busy = m.busy || r.Busy; r.Measured {
		m.queues, m.targets, m.measured = m.queues+r.Queue, m.targets+r.Target, m.measured+1
	}
}

func (m *meanReading) reading() Reading {
	count := max(m.measured, 1)
	return Reading{Busy: m.busy, Queue: m.queues / count, Target: m.targets / count, Measured: m.measured > 0, Segments: m.segments, Lost: m.lost}
}
