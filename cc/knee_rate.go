package cc

import (
	"math"
	"time"
)

// unevenness rises from 0 to 1 as the link comes to need most of a round's worth
// of queue. A steady pace suits an even link. On others the window must lead.
func (e *estimator) unevenness() float64 {
	return clamp(2*(e.link.reserve()-e.link.packetTime()).Seconds()/e.link.round.Seconds()-0.5, 0, 1)
}

func (e *estimator) isUneven() bool { return e.unevenness() > 0 }

// use is the share of the rate that was delivered in the last round.
func (e *estimator) use() float64 { return e.link.delivered * e.bias / e.rate }

func (e *estimator) isSettled() bool { return e.link.now > e.settleUntil }

// roundingQueue is what a window of whole segments cannot avoid.
func (e *estimator) roundingQueue() time.Duration {
	if e.isPaced() {
		return 0
	}
	return e.link.packetTime() / 2
}

// isCalm says that the queue is next to empty. Senders' bursts must not hide that where no
// pace spreads them, nor end the way back to a rate that the link had of late.
func (e *estimator) isCalm(target time.Duration) bool {
	link, most := &e.link, target/2+e.link.jitter
	isBelowBest := link.now < e.best.at+linkMemory && e.rate/e.bias+link.foreign < fullUse*e.best.capacity
	if isBelowBest && link.isMostlyShaped() {
		most = max(most, target*3/4)
	}
	if link.queue <= most {
		e.calmAt = link.now
		return true
	}
	hasEmptied := link.now <= e.calmAt+link.round-link.span()
	burst := 2*target + link.packetTime() + min(link.service.peak()/2, link.round/8)
	return (!e.isPaced() || e.rate < (1-rateTolerance)*link.peak) && hasEmptied && link.queue <= burst
}

// follow moves the rate toward where the queue meets its target.
func (e *estimator) follow(elapsed, target time.Duration) {
	link := &e.link
	queue, gain := link.queue, paceGain
	if !e.isPaced() {
		queue, gain = max(min(queue, target), queue-e.roundingQueue()), windowGain
	}
	// step is the logarithm of the change in one round.
	step := gain * (target - queue).Seconds() / (link.loop() + max(queue, target)).Seconds()
	rounds := elapsed.Seconds() / link.loop().Seconds()
	isCalm := e.isCalm(target)
	if !isCalm {
		e.calm = min(e.calm, 0)
	}

	overflowed := e.isSettled() && link.congested(target) && (e.use() > leastUse || link.isOverdriven())
	switch measured, isMeasured := link.measuredRate(); {
	case e.isUneven() && !overflowed:
		e.track(target, rounds)
	case queue > 2*target+(link.packetTime()+link.service.stall)/2 && isMeasured:
		e.adopt(measured, step, rounds)
	case link.isRepairing() && e.isSettled() && e.roundsHigh() > 1 && link.usage < leastUse/2*e.rate:
		// The link has slowed so much that retransmissions would hide its rate for good.
		e.rate = max(collapse*e.rate, link.delivered/leastUse)
		e.settle()
	case overflowed:
		e.yieldToLoss()
	case queue <= target:
		e.grow(step, rounds, isCalm)
	case e.isSettled() && e.use() > eagerUse:
		// An unmeasured queue may be a burst, so it counts as twice the target at most.
		e.rate *= math.Exp(max(step, -windowGain*target.Seconds()/link.loop().Seconds()) * rounds)
	}
	if e.learn(target, rounds); queue <= target {
		e.lowAt, e.lowRate = link.now, min(e.rate, e.bias*link.delivered)
	}
}

// track serves a link whose rate has moved by the time that the queue shows it.
// Each window holds a reserve beyond the rate, so delivery rises with the link by
// itself, and the rate need only follow it. A fall counts if the link had a queue.
func (e *estimator) track(target time.Duration, rounds float64) {
	link := &e.link
	measured, isMeasured := link.measuredRate()
	if isMeasured {
		link.capacity = blend(link.capacity, measured+link.foreign, min(rounds, 1))
	}
	queued, gain := link.queue > target/2, min(trackGain*rounds, 1)
	switch {
	case e.paced && link.isMostlyShaped():
		// What counts as delivered was only sent, and following it would feed on itself.
		if queued && isMeasured {
			e.rate = blend(e.rate, measured, gain)
		} else if !queued && link.delivered > e.rate {
			e.rate = blend(e.rate, link.delivered, gain/2)
		}
	case link.delivered > e.rate || queued && (isMeasured || e.use() > leastUse) || link.queue > target:
		e.rate = blend(e.rate, link.delivered, gain)
	}
}

// adopt takes the rate from a measurement, while the queue is far above its target.
func (e *estimator) adopt(measured, step, rounds float64) {
	e.link.capacity = measured + e.link.foreign
	switch {
	case e.rate > (1+rateTolerance)*e.bias*measured:
		// Draining the queue will look calm for a while.
		e.rate, e.calm = e.bias*measured, -calmRounds
		e.settle()
	case e.isPaced():
		e.rate = blend(e.rate, e.bias*measured, min(rounds/2, 1))
	case e.rate < (1-2*rateTolerance)*measured:
		e.rate = measured
	case e.isSettled() && e.rate > (1-rateTolerance)*measured && e.use() > 1-rateTolerance:
		e.rate *= math.Exp(step * rounds)
	}
}

func (e *estimator) yieldToLoss() {
	link := &e.link
	least := max((1-lossCut)*link.delivered, (1-lossCut)*link.capacity-link.foreign, deepestDip*e.rate)
	if link.isOverdriven() {
		least = max(link.delivered, e.rate/2)
	}
	if link.isLossy(e.target()) {
		least = max(least, link.renoRate())
	}
	if e.rate = min(e.rate, e.bias*least); link.service.peak() < burstAllowance {
		e.waryUntil = link.now + waryRounds*link.round
	}
	link.capacity = min(link.capacity, least+link.foreign)
	e.settle()
}

func (e *estimator) grow(step, rounds float64, isCalm bool) {
	link := &e.link
	// Nothing shows that more would fit if the rate is unused, or a dip emptied the queue.
	if e.use() <= leastUse || e.offered() < e.rate || link.now <= e.dip.endsAt+2*link.loop() {
		return
	}
	if link.now < e.waryUntil && !link.isLossy(e.target()) {
		step, e.calm = step/4, 0
	} else if isCalm && e.use() > eagerUse {
		e.calm += rounds
		e.growth = max(step, e.searchGrowth(rounds))
		step = e.growth
	}
	e.rate *= math.Exp(step * rounds)
}

// searchGrowth is gentle around the rate at which the link was last full, and
// brisk on either side.
func (e *estimator) searchGrowth(rounds float64) float64 {
	link := &e.link
	fullness := (e.rate/e.bias + link.foreign) / max(link.capacity, leastRate)
	faster := min(e.growth*math.Pow(growthFactor, rounds), fastestGrowth)
	switch {
	case fullness < 1-rateTolerance/2 && e.calm > 1:
		return min((1-fullness)/2, fastestGrowth)
	case e.calm < calmRounds:
		return 0
	case fullness < 1+2*rateTolerance:
		return min(faster, fastestGrowth/6, burstAllowance.Seconds()/4/link.loop().Seconds())
	}
	return faster
}

// learn notes what the link carries while its queue is near the target.
func (e *estimator) learn(target time.Duration, rounds float64) {
	link := &e.link
	if e.use() > fullUse {
		e.usedAt = link.now
	}
	if link.queue > target/2+link.jitter && link.queue < 2*target && e.isSettled() && e.use() > eagerUse {
		link.capacity = blend(link.capacity, link.delivered+link.foreign, rounds/4)
		if link.capacity > e.best.capacity || link.now > e.best.at+linkMemory {
			e.best.capacity = link.capacity
		}
		if link.capacity > (1-rateTolerance)*e.best.capacity {
			e.best.at = link.now
		}
		if !e.isPaced() {
			e.bias = blend(e.bias, clamp(e.rate/link.delivered, 1, mostBias), rounds/16)
		}
	}
	link.capacity = max(link.capacity, eagerUse*(link.delivered+link.foreign))
}
