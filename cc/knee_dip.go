package cc

import (
	"slices"
	"time"
)

// dip is a slowdown that should empty the queue. Delay that outlasts it is not
// of our making: the clocks have drifted, the route is longer, or a rival fills
// the buffer.
type dip struct {
	due, began time.Duration
	// throttle applies until slowUntil. The effect has been seen by endsAt.
	throttle          float64
	slowUntil, endsAt time.Duration
	// floor is the least queue before the present pass.
	floor time.Duration
	// capacity is the link's, from before the queue came into doubt.
	capacity float64
	// delivered is the rate from before it began, and slowest the least since.
	delivered, slowest float64
}

func (e *estimator) throttle() float64 {
	switch {
	case e.state == dipping && e.link.now < e.dip.slowUntil:
		return e.dip.throttle
	case e.state == draining && e.link.now < e.drain.slowUntil:
		return e.drain.throttle
	}
	return 1
}

// roundsHigh is how long the queue has been above its target.
func (e *estimator) roundsHigh() float64 {
	return float64(e.link.now-e.lowAt) / float64(e.link.loop()+e.link.queue)
}

func (e *estimator) considerDip(target time.Duration) {
	link := &e.link
	if e.lowAt == link.now {
		e.dip.capacity = link.capacity
	}
	if link.isInDoubt {
		return
	}
	// An uneven link empties by itself, and often holds more than its target.
	if e.isUneven() {
		if link.queue < target/8 {
			e.dip.due = max(e.dip.due, link.now+dipPeriod)
		}
		if link.now < min(e.lowAt+dipPeriod, e.dip.due) {
			return
		}
	}
	high := e.roundsHigh()
	isLong, hasFallen := link.queue > 2*target, e.rate < (1-doubtFall)*e.lowRate && e.isSettled() || e.rate < collapse*e.lowRate
	isCrowdedOut := link.foreign > fullUse*link.capacity
	// A rate that has sunk by steps, with the queue back after each, may be giving way to a rival.
	isStarved := e.rate < collapse*link.peak && e.lowRate < link.peak/2 && link.now > e.dip.endsAt+link.round+link.queue
	if high > doubtRounds && hasFallen || !isLong && link.now >= e.dip.due ||
		isLong && (high > staleRounds || high > futileRounds && e.isSuspicious() || high > 1 && (isCrowdedOut || isStarved)) {
		e.beginDip(target)
	}
}

func (e *estimator) beginDip(target time.Duration) {
	link := &e.link
	e.state, e.dip.began = dipping, link.now
	e.dip.delivered, e.dip.slowest = link.delivered, link.delivered
	for _, f := range link.paths {
		f.beginDip()
	}
	e.beginPass(max(link.queue, target), link.queue)
}

// beginPass slows down by enough to remove the queue twice over.
func (e *estimator) beginPass(queue, floor time.Duration) {
	link := &e.link
	queue = min(queue, longestQueue)
	excess := 2*queue + link.packetTime()/2
	// A pace sheds the excess over a round, and a window out of what it holds.
	held := link.rtt + queue
	if e.isPaced() {
		held = link.round + queue
	}
	// It lasts until a probe has met it, and is gentler for that.
	longer := max(link.probeGap-link.round/2, 0)
	e.dip.throttle = max(1-excess.Seconds()/(held+longer).Seconds(), deepestDip)
	e.dip.slowUntil = link.now + link.round + queue + longer
	e.dip.endsAt = e.dip.slowUntil + link.round + queue + link.probeGap
	e.dip.floor = floor
}

// dipFloor is the least delay that the slowdown has left on all paths. It is negative if they had taken some queue for their baselines.
func (l *linkView) dipFloor() (floor time.Duration) {
	found := false
	for _, f := range l.paths {
		if rise, ok := f.dipFloor(); ok && (!found || rise < floor) {
			floor, found = rise, true
		}
	}
	return floor
}

func (e *estimator) continueDip(target time.Duration) {
	link := &e.link
	if e.dip.slowest = min(e.dip.slowest, link.delivered); link.now < e.dip.endsAt {
		return
	}
	if link.isInDoubt {
		e.hold()
		return
	}
	floor := link.dipFloor()
	if fell := e.dip.floor - floor; floor > target/2 && fell > max(target/2, floor/8) || floor < -target/2 && fell > target/2 {
		e.beginPass(max(link.queue, target, -2*floor), floor)
		return
	}
	e.dip.due = link.now + max(dipPeriod, dipRounds*link.round, dipTargets*target)
	if floor > target && slices.ContainsFunc(link.paths, func(f *kneeFlow) bool { return f.disprovesHandshake(target) }) {
		e.restart()
		return
	}
	if floor > 2*target && link.foreign > max(e.dip.capacity/2, link.delivered) {
		e.state, link.capacity, link.service.reserve = competing, link.foreign+link.delivered, 0
		return
	}
	calm, before, rateBefore := e.calm, e.dip.capacity, e.lowRate
	e.hold()
	e.calm, e.settleUntil = calm, link.now
	full := link.delivered+link.foreign > stillFull*before
	rising := link.queue > floor+floor/2+target+link.packetTime()
	mayBeReal := floor > 2*target && (full || rising || link.repairedAt > e.dip.began || link.isRepairing())
	hasSlowed := e.dip.slowest < fullUse*e.dip.delivered && e.dip.throttle*e.rate < e.bias*e.dip.delivered && !link.isRepairing()
	if e.weighDip(floor, target, !mayBeReal || hasSlowed) {
		e.beginRelease()
		return
	}
	if mayBeReal {
		// The queue may be real: repairs, a fall of the link's rate, or one segment for
		// each flow can keep it up. If not, the rate goes on falling, and a later dip tells.
		e.dip.capacity = before
		return
	}
	// A dip has few samples, so its floor is a little high by chance. Taken each
	// time, that would make the baselines creep.
	if floor < max(target/4, link.service.stall/2, e.roundingQueue(), link.probeError()) {
		floor = 0
	}
	for _, f := range link.paths {
		f.endDip(floor)
	}
	e.release.floor = 0
	if floor > target {
		// The rate was cut for a queue that was not there.
		link.queue, link.capacity, e.calm, e.dip.endsAt = 0, max(link.capacity, before), calmRounds, 0
		if e.isUneven() {
			e.rate = max(e.rate, rateBefore)
		} else {
			// The pauses were those of the low rate.
			link.service.stall, link.service.dryRounds = 0, 0
		}
	}
}
