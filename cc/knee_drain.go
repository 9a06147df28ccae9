package cc

import (
	"slices"
	"time"
)

const (
	// A shorter round trip hides no more than the dips soon find.
	worthDraining = 40 * time.Millisecond
	// A trial slows to trialThrottle for a round, which even a call bears, once in trialPeriod
	// at most. It waits for a round in which the flows have grown by less than plateau.
	trialThrottle, plateau = 0.85, 1.25
	trialPeriod            = 10 * time.Second
	// drainRounds at the deepest dip empty a queue that made up the whole round trip.
	drainRounds = 1.5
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

func (k *knee) hasUntried(joined bool) bool {
	link := &k.link
	return link.round >= worthDraining && link.isMostlyShaped() &&
		slices.ContainsFunc(link.paths, func(f *kneeFlow) bool { return f.Kind != Split && f.sampled && !f.isTried }) &&
		(!joined || slices.ContainsFunc(link.busy, func(f *kneeFlow) bool { return f.Joined }))
}

// awaitsDrain keeps the start from ending on a baseline that is surely too high.
func (k *knee) awaitsDrain() bool { return k.drain.until == 0 && k.hasUntried(true) }

// considerDrain begins one once a round of the flows has been counted.
func (k *knee) considerDrain() {
	link, d := &k.link, &k.drain
	if !k.hasUntried(false) || d.until > 0 && link.now < d.until+trialPeriod {
		d.countedAt = 0
		return
	}
	if d.countedAt > 0 && link.now-d.countedAt <= link.round+min(link.queue, link.round) {
		return
	}
	joined := k.awaitsDrain()
	if d.countedAt == 0 || !joined && link.delivered > plateau*d.delivered {
		d.countedAt, d.delivered = link.now, link.delivered
		return
	}
	d.rtt, d.rate, d.state = link.round, k.rate, k.state
	k.state, k.rate = draining, k.bias*link.delivered
	// The queue that shows must go first.
	loaded := link.round + min(link.queue, link.round)
	d.throttle, d.isDeep = trialThrottle*link.round.Seconds()/loaded.Seconds(), false
	if d.slowUntil, d.until = link.now+loaded, link.now+2*loaded+link.span(); joined {
		k.deepenDrain()
	}
}

func (k *knee) deepenDrain() {
	link, d := &k.link, &k.drain
	d.throttle, d.slowUntil = deepestDip, link.now+scale(d.rtt+link.queue, drainRounds)+link.probeGap
	d.until, d.isDeep = d.slowUntil, true
}

// continueDrain takes the link to have been full if the round trip has fallen.
func (k *knee) continueDrain(target time.Duration) {
	link, d := &k.link, &k.drain
	hasFallen := d.rtt-link.round > max(2*target, d.rtt/16)
	switch {
	case hasFallen && !d.isDeep:
		k.deepenDrain()
		return
	case link.now < d.until:
		return
	case hasFallen:
		link.capacity = k.rate/k.bias + link.foreign
		k.proven, k.dip.due = link.capacity, link.now+dipRounds/2*link.round
		k.hold()
	case d.state == starting:
		k.restart()
	default:
		k.rate = d.rate
		k.hold()
	}
	for _, f := range link.paths {
		f.isTried = true
	}
}
