package cc

import (
	"math"
	"time"
)

const (
	// Dips are at least dipPeriod, dipRounds and dipTargets apart, which keeps
	// their cost under one percent of the link.
	dipPeriod  = 2 * time.Second
	dipRounds  = 20
	dipTargets = 300
	// A queue is in doubt once it has stayed above its target for doubtRounds
	// while the rate fell by doubtFall, or for four times as long in any case.
	doubtRounds = 3
	doubtFall   = 0.15
	// A rate that measurements have cut to this may only be measuring itself.
	collapse = 0.125
	// stillFull of its capacity shows that a link has a queue, not a longer path.
	stillFull  = 0.7
	deepestDip = 0.25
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
	// isUrgent says that the last one left a queue. delivered is the rate from before this one, and slowest the least since.
	isUrgent           bool
	delivered, slowest float64
}

func (k *knee) throttle() float64 {
	switch {
	case k.state == dipping && k.link.now < k.dip.slowUntil:
		return k.dip.throttle
	case k.state == draining && k.link.now < k.drain.slowUntil:
		return k.drain.throttle
	}
	return 1
}

// roundsHigh is how long the queue has been above its target.
func (k *knee) roundsHigh() float64 {
	return float64(k.link.now-k.lowAt) / float64(k.link.loop()+k.link.queue)
}

func (k *knee) considerDip(target time.Duration) {
	link := &k.link
	if k.lowAt == link.now {
		k.dip.capacity = link.capacity
	}
	// A search has an empty queue, and would only be held up.
	if k.calm > calmRounds {
		k.dip.due = max(k.dip.due, link.now+dipRounds/2*link.round)
	}
	// An uneven link empties by itself, and often holds more than its target.
	if k.isUneven() {
		if link.queue < target/8 {
			k.dip.due = max(k.dip.due, link.now+dipPeriod)
		}
		if link.now < min(k.lowAt+dipPeriod, k.dip.due) {
			return
		}
	}
	high := k.roundsHigh()
	doubted := high > doubtRounds && k.rate < (1-doubtFall)*k.lowRate && (k.isSettled() || k.rate < collapse*k.lowRate) ||
		high > 4*doubtRounds && link.queue > 2*target
	crowdedOut := high > 1 && link.queue > 2*target && link.foreign > fullUse*link.capacity
	if doubted || crowdedOut || link.now >= k.dip.due && (link.queue <= 2*target || k.dip.isUrgent) {
		k.beginDip(target)
	}
}

func (k *knee) beginDip(target time.Duration) {
	link := &k.link
	k.state, k.dip.began, k.dip.isUrgent = dipping, link.now, false
	k.dip.delivered, k.dip.slowest = link.delivered, link.delivered
	for _, f := range link.paths {
		f.beginDip()
	}
	k.beginPass(max(link.queue, target), link.queue)
}

// beginPass slows down by enough to remove the queue twice over.
func (k *knee) beginPass(queue, floor time.Duration) {
	link := &k.link
	queue = min(queue, longestQueue)
	excess := 2*queue + link.packetTime()/2
	// A pace sheds the excess over a round, and a window out of what it holds.
	held := link.rtt + queue
	if k.isPaced() {
		held = link.round + queue
	}
	k.dip.throttle = max(1-excess.Seconds()/held.Seconds(), deepestDip)
	k.dip.slowUntil = link.now + link.round + queue
	k.dip.endsAt = k.dip.slowUntil + link.round + queue + link.probeGap
	k.dip.floor = floor
}

func (k *knee) continueDip(target time.Duration) {
	link := &k.link
	if k.dip.slowest = min(k.dip.slowest, link.delivered); link.now < k.dip.endsAt {
		return
	}
	// floor is negative if the flows had taken some queue for their empty paths.
	floor, found := time.Duration(math.MaxInt64), false
	for _, f := range link.paths {
		if rise, ok := f.dipFloor(); ok {
			floor, found = min(floor, rise), true
		}
	}
	if !found {
		floor = 0
	}
	if fell := k.dip.floor - floor; floor > target/2 && fell > max(target/2, floor/8) || floor < -target/2 && fell > target/2 {
		k.beginPass(max(link.queue, target, -2*floor), floor)
		return
	}
	k.dip.due = link.now + max(dipPeriod, dipRounds*link.round, dipTargets*target)
	if floor > 2*target && link.foreign > max(k.dip.capacity/2, link.delivered) {
		k.state, link.capacity, link.service.reserve = competing, link.foreign+link.delivered, 0
		return
	}
	calm, before, rateBefore := k.calm, k.dip.capacity, k.lowRate
	k.hold()
	k.calm, k.settleUntil = calm, link.now
	full := link.delivered+link.foreign > stillFull*before
	rising := link.queue > floor+floor/2+target+link.packetTime()
	mayBeReal := floor > 2*target && (full || rising || link.repairedAt > k.dip.began || link.isRepairing())
	hasSlowed := k.dip.slowest < fullUse*k.dip.delivered && k.dip.throttle*k.rate < k.bias*k.dip.delivered && !link.isRepairing()
	if k.weighDip(floor, target, !mayBeReal || hasSlowed) && k.limits.Ceiling == 0 {
		k.beginRelease()
		return
	}
	if mayBeReal {
		// The queue may be real: repairs, a fall of the link's rate, or one segment for
		// each flow can keep it up. If not, the rate goes on falling, and a later dip tells.
		k.dip.capacity = before
		return
	}
	// A dip has few samples, so its floor is a little high by chance. Taken each
	// time, that would make the baselines creep.
	if floor < max(target/4, link.service.stall/2, k.roundingQueue()) {
		floor = 0
	}
	for _, f := range link.paths {
		f.endDip(floor)
	}
	k.release.floor = 0
	if floor > target {
		// The rate was cut for a queue that was not there.
		link.queue, link.capacity, k.calm, k.dip.endsAt = 0, max(link.capacity, before), calmRounds, 0
		if k.isUneven() {
			k.rate = max(k.rate, rateBefore)
		}
	}
}
