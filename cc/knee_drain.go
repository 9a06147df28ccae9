package cc

import (
	"slices"
	"time"
)

// drain finds the empty path of flows that had no handshake to show it. Their least delay may
// hold a full buffer: they were there before us, or their first flights filled a slow link.
type drain struct {
	// countedAt began a round, in which the flows had delivered before.
	countedAt time.Duration
	delivered float64

	// rtt, rate and state are from before it began.
	rtt              time.Duration
	rate             float64
	state            kneeState
	throttle         float64
	isDeep           bool
	slowUntil, until time.Duration
}

func (e *estimator) hasUntried(joined bool) bool {
	link := &e.link
	return link.round >= worthDraining && link.isMostlyShaped() &&
		slices.ContainsFunc(link.paths, func(f *kneeFlow) bool { return f.Kind != Split && f.sampled && !f.isTried }) &&
		(!joined || slices.ContainsFunc(link.busy, func(f *kneeFlow) bool { return f.Joined }))
}

// awaitsDrain keeps the start from ending on a baseline that is surely too high.
func (e *estimator) awaitsDrain() bool { return e.drain.until == 0 && e.hasUntried(true) }

// considerDrain begins one once a round of the flows has been counted.
func (e *estimator) considerDrain() {
	link, d := &e.link, &e.drain
	if !e.hasUntried(false) || d.until > 0 && link.now < d.until+trialPeriod {
		d.countedAt = 0
		return
	}
	if d.countedAt > 0 && link.now-d.countedAt <= link.round+min(link.queue, link.round) {
		return
	}
	joined := e.awaitsDrain()
	if d.countedAt == 0 || !joined && link.delivered > plateau*d.delivered {
		d.countedAt, d.delivered = link.now, link.delivered
		return
	}
	d.rtt, d.rate, d.state = link.round, e.rate, e.state
	for _, f := range link.paths {
		f.beginDip()
	}
	e.state, e.rate = draining, e.bias*link.delivered
	// The queue that shows must go first.
	loaded := link.round + min(link.queue, link.round)
	d.throttle, d.isDeep = trialThrottle*link.round.Seconds()/loaded.Seconds(), false
	if d.slowUntil, d.until = link.now+loaded, link.now+2*loaded+link.span(); joined {
		e.deepenDrain()
	}
}

func (e *estimator) deepenDrain() {
	link, d := &e.link, &e.drain
	d.throttle, d.slowUntil = deepestDip, link.now+scale(d.rtt+link.queue, drainRounds)+link.probeGap
	d.until, d.isDeep = d.slowUntil, true
}

// continueDrain takes the link to have been full if the round trip has fallen.
func (e *estimator) continueDrain(target time.Duration) {
	link, d := &e.link, &e.drain
	hasFallen := -link.dipFloor() > max(2*target, d.rtt/16)
	switch {
	case hasFallen && !d.isDeep:
		e.deepenDrain()
		return
	case link.now < d.until:
		return
	case hasFallen:
		link.capacity = e.rate/e.bias + link.foreign
		e.proven, e.dip.due = link.capacity, link.now+dipRounds/2*link.round
		e.hold()
	case d.state == starting:
		e.restart()
	default:
		e.rate = d.rate
		e.hold()
	}
	for _, f := range link.paths {
		f.isTried = true
	}
}
