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
	// A download's window is freeMargin times its bytes in flight, which bounds the gateway's buffers and not the sender.
	freeMargin = 2
	// The first look comes after firstLook, and each later one after twice as long, up to lastLook.
	firstLook, lastLook = 2 * time.Second, 16 * time.Second
	// It comes at once if the rate has risen by lookRise since the last one.
	lookRise = 1.25
	// A look leaves the flows lookShare of what they had in flight. If they keep lookKept of their rate,
	// and the round trip falls to lookFall, nobody else is there. A rate is counted over lookRounds of those.
	lookShare, lookKept, lookFall, lookRounds = 0.6, 0.9, 0.75, 2
)

// release holds nothing back while the queue is not ours, so that the senders compete as in passthrough.
type release struct {
	futile   float64
	futileAt time.Duration
	// floor is what the last dip left above the baselines.
	floor time.Duration
	// period is the time between looks, and endedAt when the last release ended.
	period, due, endedAt time.Duration

	step  lookStep
	until time.Duration
	// crossed counts the bytes since began. before is their rate ahead of the slowdown, and rtt
	// the round trip then.
	began, rtt time.Duration
	crossed    int
	before     float64
}

type lookStep uint8

const (
	lookCounts lookStep = iota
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
	k.state, link.service.reserve = released, 0
	*r = release{period: r.period, due: link.now + r.period, began: link.now, until: link.now + link.round}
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
	switch r.step {
	case lookCounts:
		if link.now < r.due && (r.before == 0 || rate < lookRise*r.before) {
			return
		}
		r.step, r.before, r.rtt, r.until = lookSlows, rate, link.round+link.queue, link.now+loaded
		if !k.paced {
			// A download first uses up the window that it was offered.
			r.until = link.now + freeMargin*loaded
		}
		var usage float64
		for _, f := range link.busy {
			usage += f.average
		}
		for _, f := range link.busy {
			f.share = rate * f.average / max(usage, leastRate)
			f.lookWindow = lookShare * f.share * (f.baseRTT + min(link.queue, longestQueue)).Seconds()
		}
	case lookSlows:
		r.step = lookCountsAgain
	case lookCountsAgain:
		isKept, hasFallen := rate > lookKept*r.before, link.round+link.queue < scale(r.rtt, lookFall)
		if (!isKept || !hasFallen) && link.queue > 2*target {
			if !isKept {
				r.period = min(2*r.period, lastLook)
			}
			r.step, r.due = lookCounts, link.now+r.period
			return
		}
		k.rate = max(k.bias*r.before, leastRate)
		link.capacity, r.endedAt = k.rate/k.bias+link.foreign, link.now
		// One more dip that leaves a queue shows that this was wrong.
		r.futile, r.futileAt, r.floor = 1, link.now, 0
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
			if f.Allowance, f.lookWindow = (Allowance{}), 0; f.Kind == Split && !k.paced {
				f.Window = f.bytes(2*firstWindow+freeMargin*f.usage*min(f.lastRTT, longestQueue/2).Seconds()/float64(f.MSS)) + f.BeyondHole
			}
		case f.Kind == Split:
			f.Allowance = Allowance{Window: max(int(f.lookWindow)+f.BeyondHole, 2*f.MSS)}
		case !f.isSteady():
			k.allow(f, (1+lookShare)/2*f.share)
		}
	}
}
