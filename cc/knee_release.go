package cc

import (
	"slices"
	"time"
)

const (
	// Each dip that leaves a queue counts as up to one against holding back, and fades over
	// futileMemory. One is a longer path. More than futileProof are somebody else's traffic.
	futileProof, futileMemory = 1.6, 5 * time.Second
	// The next dip follows after futileGap. A round trip also shows the other direction's queue, which its
	// controller needs time to drain, so a dip without one-way delays counts as twoWayWeight.
	futileGap, twoWayWeight = 400 * time.Millisecond, 0.65
	// The first look comes after firstLook, and each later one after twice as long, up to lastLook.
	firstLook, lastLook = 2 * time.Second, 32 * time.Second
	// A look leaves the flows lookShare of what they had in flight. If they keep lookKept of their
	// rate, nobody else is there to take it. Each rate is counted over lookRounds loaded round trips.
	lookShare, lookKept, lookRounds = 0.6, 0.92, 2
)

// release holds nothing back while the queue is not ours, so that the senders compete as in passthrough.
type release struct {
	futile   float64
	futileAt time.Duration
	// floor is what the last dip left above the baselines.
	floor time.Duration
	// period is the time between looks, and endedAt when the last release ended.
	period, endedAt time.Duration

	step  lookStep
	until time.Duration
	// crossed counts the bytes since began. before is their rate ahead of the slowdown.
	began   time.Duration
	crossed int
	before  float64
}

type lookStep uint8

const (
	lookWaits lookStep = iota
	lookCounts
	lookSlows
	lookCountsAgain
)

// weighDip says whether holding back has proved futile.
func (k *knee) weighDip(floor, target time.Duration, hasSlowed bool) bool {
	link, r := &k.link, &k.release
	r.futile, r.futileAt = r.futile*fade(link.now-r.futileAt, futileMemory), link.now
	// A longer path leaves the same floor each time, and is counted once.
	moved := min((floor - r.floor).Abs(), floor)
	if r.floor = max(floor, 0); moved < target+link.packetTime()/2 || !hasSlowed {
		return false
	}
	if r.futile < futileProof/4 {
		for _, f := range link.paths {
			f.unraisedRTT, f.unraisedDelay = f.leastRTT, f.leastDelay
		}
	}
	weight, gap := 1.0, futileGap
	if !slices.ContainsFunc(link.paths, func(f *kneeFlow) bool { return f.oneWay }) {
		weight, gap = twoWayWeight, 2*futileGap
	}
	r.futile += weight * min(moved.Seconds()/target.Seconds()/2, 1)
	k.dip.due, k.dip.isUrgent = link.now+max(4*(link.round+floor), gap), true
	return r.futile > futileProof
}

func (k *knee) beginRelease() {
	link, r := &k.link, &k.release
	for _, f := range link.paths {
		f.lowerBaseline()
	}
	if r.period *= 2; r.endedAt == 0 || link.now > r.endedAt+lastLook {
		r.period = firstLook
	}
	r.period = min(r.period, lastLook)
	k.state, r.step, r.until, r.futile, link.service.reserve = released, lookWaits, link.now+r.period, 0, 0
}

func (k *knee) continueRelease(target time.Duration) {
	link, r := &k.link, &k.release
	for _, w := range link.waits {
		r.crossed += w.bytes
	}
	if link.now < r.until {
		return
	}
	rate, loaded := float64(r.crossed)/(link.now-r.began).Seconds(), link.round+min(link.queue, longestQueue)+link.probeGap
	r.began, r.crossed, r.until = link.now, 0, link.now+lookRounds*loaded
	switch r.step++; r.step {
	case lookCounts, lookCountsAgain:
	case lookSlows:
		r.before, r.until = rate, link.now+loaded
		for _, f := range link.busy {
			f.share = f.average
			f.lookWindow = lookShare * f.share * max(f.lastRTT, f.baseRTT).Seconds()
		}
	default:
		if rate < lookKept*r.before && link.queue > 2*target {
			r.period = min(2*r.period, lastLook)
			r.step, r.until = lookWaits, link.now+r.period
			return
		}
		k.rate = max(k.bias*r.before, leastRate)
		link.capacity, r.endedAt = k.rate/k.bias+link.foreign, link.now
		k.hold()
	}
}

func (k *knee) allotReleased() {
	for _, f := range k.link.busy {
		if f.Kind != Split {
			k.judge(f)
		}
		switch {
		case k.release.step < lookSlows || f.lookWindow == 0:
			f.Allowance, f.lookWindow = Allowance{}, 0
		case f.Kind == Split:
			f.Allowance = Allowance{Window: max(int(f.lookWindow)+f.BeyondHole, 2*f.MSS)}
		case !f.isSteady():
			k.allow(f, (1+lookShare)/2*f.share)
		}
	}
}
