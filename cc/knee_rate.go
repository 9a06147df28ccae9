package cc

import (
	"math"
	"time"
)

const (
	// windowGain and paceGain are the share of the queue's error that the rate
	// makes up in a round. A window corrects the queue by itself and a pace does
	// not, so a pace is integrated more slowly, and damped by paceDamping.
	windowGain  = 0.4
	paceGain    = 0.12
	paceDamping = 0.5
	// trackGain is how far the rate moves toward the delivered one in a round, on
	// an uneven link.
	trackGain = 0.5
	// After calmRounds with next to no queue, growth rises by growthFactor each
	// round, up to fastestGrowth (a logarithm) per round.
	calmRounds    = 2
	growthFactor  = 2.8
	fastestGrowth = 0.4
	// burstAllowance bounds the queue that one round of growth may cause.
	burstAllowance = 25 * time.Millisecond
	// The rate grows only while leastUse of it is delivered, speeds up or shrinks
	// from eagerUse on, and counts as used up from fullUse on.
	leastUse, eagerUse, fullUse = 0.4, 0.6, 0.85
	// rateTolerance is how far the rate may lie from a measurement of the link.
	rateTolerance = 0.1
	// lossCut is what an overflow takes off the rate. If the buffer is too shallow
	// for a round of growth, the rate then grows slowly for waryRounds.
	lossCut    = 0.1
	waryRounds = 25
	mostBias   = 1.5
	// linkMemory is how long a higher rate or a shallow buffer is remembered.
	linkMemory = 10 * time.Second
)

// unevenness rises from 0 to 1 as the link comes to need most of a round's worth
// of queue. A steady pace suits an even link. On others the window must lead.
func (k *knee) unevenness() float64 {
	return clamp(2*(k.link.reserve()-k.link.packetTime()).Seconds()/k.link.round.Seconds()-0.5, 0, 1)
}

func (k *knee) isUneven() bool { return k.unevenness() > 0 }

// use is the share of the rate that was delivered in the last round.
func (k *knee) use() float64 { return k.link.delivered * k.bias / k.rate }

func (k *knee) isSettled() bool { return k.link.now > k.settleUntil }

// roundingQueue is what a window of whole segments cannot avoid.
func (k *knee) roundingQueue() time.Duration {
	if k.isPaced() {
		return 0
	}
	return k.link.packetTime() / 2
}

// follow moves the rate toward where the queue meets its target.
func (k *knee) follow(elapsed, target time.Duration) {
	link := &k.link
	queue, gain := link.queue, paceGain
	if !k.isPaced() {
		queue, gain = max(min(queue, target), queue-k.roundingQueue()), windowGain
	}
	// step is the logarithm of the change in one round.
	step := gain * (target - queue).Seconds() / (link.loop() + max(queue, target)).Seconds()
	rounds := elapsed.Seconds() / link.loop().Seconds()
	if link.queue <= k.calmQueue(target) {
		k.calmAt = link.now
	}
	// Where no pace spreads the senders' bursts, a queue that empties once in a round is of those.
	isCalm := link.now == k.calmAt || !k.isPaced() && link.now <= k.calmAt+link.round-link.span() && link.queue <= 2*target
	// A slow answer to a probe interrupts a search, and does not end it.
	if !isCalm && link.queue > k.calmQueue(target)+link.jitter {
		k.calm = min(k.calm, 0)
	}

	overflowed := k.isSettled() && link.congested(target) && k.use() > leastUse
	switch measured, isMeasured := link.measuredRate(); {
	case k.isUneven() && !overflowed:
		k.track(target, rounds)
	case queue > 2*target+(link.packetTime()+link.service.stall)/2 && isMeasured:
		k.adopt(measured, step, rounds)
	case link.isRepairing() && k.isSettled() && k.roundsHigh() > 1 && k.use() < leastUse/2:
		// The link has slowed so much that repairs would hide its rate for good.
		k.rate = max(k.rate/8, link.delivered/leastUse)
		k.settle()
	case overflowed:
		k.yieldToLoss()
	case queue <= target:
		k.grow(step, rounds, isCalm)
	case k.isSettled() && k.use() > eagerUse:
		// An unmeasured queue may be a burst, so it counts as twice the target at most.
		k.rate *= math.Exp(max(step, -windowGain*target.Seconds()/link.loop().Seconds()) * rounds)
	}

	if link.now < k.doubt.until && link.isRepairing() {
		link.capacity, k.doubt.until = max(link.capacity, k.doubt.capacity), 0
	}
	k.learn(target, rounds)
	if queue <= target {
		k.lowAt, k.lowRate = link.now, min(k.rate, k.bias*link.delivered)
	}
}

// track serves a link whose rate has moved by the time that the queue shows it.
// Each window holds a reserve beyond the rate, so delivery rises with the link by
// itself, and the rate need only follow it. A fall counts if the link had a queue.
func (k *knee) track(target time.Duration, rounds float64) {
	link := &k.link
	measured, isMeasured := link.measuredRate()
	if isMeasured {
		link.capacity = blend(link.capacity, measured+link.foreign, min(rounds, 1))
	}
	queued, gain := link.queue > target/2, min(trackGain*rounds, 1)
	switch {
	case k.paced && link.isMostlyShaped():
		// What counts as delivered was only sent, and following it would feed on itself.
		if queued && isMeasured {
			k.rate = blend(k.rate, measured, gain)
		} else if !queued && link.delivered > k.rate {
			k.rate = blend(k.rate, link.delivered, gain/2)
		}
	case link.delivered > k.rate || queued && (isMeasured || k.use() > leastUse) || link.queue > target:
		k.rate = blend(k.rate, link.delivered, gain)
	case !queued && k.use() > fullUse && k.rate*target.Seconds() < float64(link.mss*len(link.busy)):
		// In a small window, the reserve may be less than a whole segment.
		k.rate += gain * float64(link.mss) / link.round.Seconds()
	}
}

// adopt takes the rate from a measurement, while the queue is far above its target.
func (k *knee) adopt(measured, step, rounds float64) {
	if k.link.now > k.doubt.until {
		k.doubt.capacity = k.link.capacity
	}
	k.link.capacity, k.doubt.until = measured+k.link.foreign, k.link.now+k.link.round+k.link.queue
	switch {
	case k.rate > (1+rateTolerance)*k.bias*measured:
		// Draining the queue will look calm for a while.
		k.rate, k.calm = k.bias*measured, -calmRounds
		k.settle()
	case !k.isPaced() && k.rate < (1-2*rateTolerance)*measured:
		k.rate = measured
	case k.isPaced():
		k.rate = blend(k.rate, k.bias*measured, min(rounds/2, 1))
	case k.isSettled() && k.rate > (1-rateTolerance)*measured && k.use() > 1-rateTolerance:
		k.rate *= math.Exp(step * rounds)
	}
}

func (k *knee) yieldToLoss() {
	link := &k.link
	least := max((1-lossCut)*link.delivered, (1-lossCut)*link.capacity-link.foreign, k.rate/4)
	if link.isLossy(k.target()) {
		least = max(least, link.renoRate())
	}
	k.rate = min(k.rate, k.bias*least)
	if link.service.peak() < burstAllowance {
		k.shallowUntil = link.now + linkMemory
		k.waryUntil = link.now + waryRounds*link.round
	}
	link.capacity = min(link.capacity, least+link.foreign)
	k.settle()
}

func (k *knee) grow(step, rounds float64, empty bool) {
	link := &k.link
	// Nothing shows that more would fit if the rate is unused, or a dip emptied the queue.
	if k.use() <= leastUse || k.offered() < k.rate || link.now <= k.dip.endsAt+2*link.loop() || k.leavesPaceUnused() {
		return
	}
	if link.now < k.waryUntil && !link.isLossy(k.target()) {
		step, k.calm = step/4, 0
	} else if empty && k.use() > eagerUse {
		k.calm += rounds
		k.growth = max(step, k.searchGrowth(rounds))
		step = k.growth
	}
	k.rate *= math.Exp(step * rounds)
}

// searchGrowth is gentle around the rate at which the link was last full, and
// brisk on either side.
func (k *knee) searchGrowth(rounds float64) float64 {
	link := &k.link
	total := k.rate/k.bias + link.foreign
	fullness := total / max(link.capacity, leastRate)
	faster := min(k.growth*math.Pow(growthFactor, rounds), fastestGrowth)
	gentle := min(fastestGrowth/6, burstAllowance.Seconds()/4/link.loop().Seconds())
	switch {
	case fullness < 1-rateTolerance/2 && k.calm > 1:
		return min((1-fullness)/2, fastestGrowth)
	case k.calm < calmRounds:
		return 0
	case fullness < 1+2*rateTolerance:
		return min(faster, gentle)
	case link.now < k.best.at+linkMemory && total < (1+2*rateTolerance)*k.best.capacity:
		return min(faster, max(gentle, (1-total/k.best.capacity)/2))
	}
	return faster
}

// learn notes what the link carries while its queue is near the target.
func (k *knee) learn(target time.Duration, rounds float64) {
	link := &k.link
	if k.use() > fullUse {
		k.usedAt = link.now
	}
	if link.queue > target/2+link.jitter && link.queue < 2*target && k.isSettled() && k.use() > eagerUse {
		link.capacity = blend(link.capacity, link.delivered+link.foreign, rounds/4)
		if link.capacity > k.best.capacity || link.now > k.best.at+linkMemory {
			k.best.capacity = link.capacity
		}
		if link.capacity > (1-rateTolerance)*k.best.capacity {
			k.best.at = link.now
		}
		if !k.isPaced() {
			k.bias = blend(k.bias, clamp(k.rate/link.delivered, 1, mostBias), rounds/16)
		}
	}
	link.capacity = max(link.capacity, eagerUse*(link.delivered+link.foreign))
}
