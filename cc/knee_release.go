package cc

import (
	"cmp"
	"slices"
	"time"
)

// release holds nothing back while the queue is not ours, so that the senders compete as in passthrough.
type release struct {
	// futile counts the dips that have left a new queue.
	futile   float64
	futileAt time.Duration
	// floor is what the last dip left above the baselines. crept sums those that were too small to count.
	floor, crept time.Duration
	// period is the time between looks, and endedAt when the last release ended.
	period, due, endedAt time.Duration

	// crossed counts the bytes from began to until. A look leaves its first count out, while it isSlowing.
	began, until time.Duration
	crossed      int
	isSlowing    bool
	// before and queue are the rate and the queue ahead of the look.
	before float64
	queue  time.Duration
}

// weighDip says whether holding back has proved futile.
func (e *estimator) weighDip(floor, target time.Duration, hasSlowed bool) bool {
	link, r := &e.link, &e.release
	kept := fade(link.now-r.futileAt, futileMemory)
	r.futile, r.futileAt = kept*r.futile, link.now
	// A longer path leaves the same floor each time, and is counted once. The capacity may
	// have collapsed with our share, so a packet's time is that at its peak.
	moved := min((floor - r.floor).Abs(), floor)
	noise := max(leastEvent, seconds(float64(link.mss)/max(link.peak, leastRate))/2, scale(target, rateTolerance), burstWaits*link.probeError())
	// A rival that grows slowly leaves a small floor each time.
	if hasSlowed && floor > target && floor < noise {
		if r.crept = scale(r.crept, kept) + floor; r.crept > noise {
			moved, r.crept = r.crept, 0
		}
	}
	if r.floor = max(floor, 0); moved < noise || !hasSlowed {
		return false
	}
	if !e.isSuspicious() {
		for _, f := range link.paths {
			f.unraisedRTT, f.unraisedDelay = f.baseRTT, f.baseDelay
		}
	}
	weight, gap := 1.0, futileGap
	if !slices.ContainsFunc(link.paths, func(f *kneeFlow) bool { return f.oneWay }) {
		weight, gap = twoWayWeight, 2*futileGap
	}
	r.futile += weight * min(moved.Seconds()/noise.Seconds()/2, 1)
	e.dip.due = link.now + max(4*(link.round+floor), gap)
	return r.futile > futileProof
}

func (e *estimator) isSuspicious() bool { return e.release.futile > futileProof/4 }

// acquit forgets the futile dips once the delay is back where it was before them.
func (e *estimator) acquit() {
	margin := max(stampTick, e.link.packetTime()/2)
	if e.release.futile > 0 && slices.ContainsFunc(e.link.paths, func(f *kneeFlow) bool { return f.isBackAtBaseline(min(margin, mostCollided)) }) {
		e.release.futile, e.release.floor, e.release.crept = 0, 0, 0
	}
}

func (e *estimator) beginRelease() {
	link, r := &e.link, &e.release
	for _, f := range link.paths {
		f.lowerBaseline()
	}
	if r.period = min(2*r.period, lastLook); r.endedAt == 0 || link.now > r.endedAt+lastLook {
		r.period = firstLook
	}
	link.service.reserve = 0
	*r = release{floor: r.floor, period: r.period}
	e.postponeLook(r.period)
}

func (e *estimator) isReleased() bool { return e.state == released || e.state == looking }

func (e *estimator) postponeLook(wait time.Duration) {
	now, r := e.link.now, &e.release
	e.state, r.due, r.began, r.until, r.crossed = released, max(r.due, now+wait), now, now+e.link.round, 0
}

// continueRelease takes bytes out of flight now and then. If the rate stays and the round trip
// falls, the queue is ours again.
func (e *estimator) continueRelease(target time.Duration) {
	link, r := &e.link, &e.release
	for _, w := range link.waits {
		r.crossed += w.bytes
	}
	if e.rate = cmp.Or(e.ceiling, e.bias*link.usage); link.now < r.until {
		return
	}
	rate, queue := float64(r.crossed)/(link.now-r.began).Seconds(), min(link.queue, longestQueue)
	loaded := link.round + queue + link.probeGap
	r.began, r.crossed, r.until = link.now, 0, link.now+lookRounds*loaded
	isKept, hasFallen := rate > blend(lookKept, 1-rateTolerance, e.unevenness())*r.before, link.round+queue < scale(link.round+r.queue, lookFall)
	switch {
	case e.state == released && link.now < r.due:
	case e.state == released:
		e.state, r.isSlowing, r.before, r.queue, r.until = looking, true, rate, queue, link.now+loaded
		if !e.paced {
			// A download first uses up the window that it was offered.
			r.until = link.now + freeMargin*loaded
		}
	case r.isSlowing:
		r.isSlowing = false
	case isKept && hasFallen || queue <= 2*target:
		// One more dip that leaves a new queue shows that this was wrong.
		r.futile, r.futileAt, r.endedAt = 1, link.now, link.now
		e.restart()
	default:
		if !isKept {
			r.period = min(2*r.period, lastLook)
		}
		e.postponeLook(max(r.period, min(lookSpacing*loaded, lastLook)))
	}
}
