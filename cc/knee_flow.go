package cc

import "time"

// kneeFlow is what knee knows of one flow: the delay of its empty path, the
// queue that it meets, and how much it carries.
type kneeFlow struct {
	*Flow
	// leastRTT and leastDelay are the least round trip and the least delay in the
	// flow's direction. Without one-way samples the two are the same.
	leastRTT, leastDelay time.Duration
	// emptyRTT is a small packet's round trip with no queue. Until the flow has
	// seen the queue empty, it says how much of one the two least values contain.
	emptyRTT time.Duration
	// floorDelay bounds that queue by the one that was there when the flow's samples
	// began. A long round trip may only be a server that paused.
	floorDelay time.Duration
	// priorQueue is that queue by other evidence, as that of the controller before this one.
	priorQueue time.Duration
	// firstRTT is a probe's, until it has been shown whether its handshake's was truly less.
	firstRTT time.Duration
	// baseRTT and baseDelay are the least values without that queue.
	baseRTT, baseDelay time.Duration
	// unraisedRTT and unraisedDelay are the least values from before the latest dips raised them.
	unraisedRTT, unraisedDelay time.Duration
	oneWay                     bool
	sampledAt                  time.Duration
	// isTried says that a drain or its handshake has looked beneath its least delay.
	isTried    bool
	lastWasLow bool
	// isAnchored says that it has seen the link without a queue, so that its baseline contains none.
	isAnchored bool
	sampled    bool
	delays     leastOf
	// lastRTT is the least round trip of the latest tick with samples.
	lastRTT time.Duration
	// returnQueue is the part of the round trip's rise that is not in the flow's
	// own direction.
	returnQueue time.Duration
	// dip holds the least delays since the present dip began, and the baseline then.
	dip struct {
		sampled, joined bool
		rtt, delay      time.Duration
		baseDelay       time.Duration
	}

	usage   float64
	average float64
	// taken is the rate over offeredSpan. Until slowUntil it is all that the host can take.
	taken     float64
	slowUntil time.Duration
	// It has delivered without a pause from flowingFrom to deliveredAt.
	flowingFrom, deliveredAt time.Duration
	// slowed is the link's queue in rounds. Without it, the same window would carry so much more.
	slowed     float64
	deliveries recentSum
	tickedAt   time.Duration
	share      float64
	shaping    shaping
	// looked is its rate as the present look began, if isLooked.
	looked   float64
	isLooked bool
	// For a probe: the last step between two round trips, their noise, and the time between them.
	step, jitter, gap time.Duration
	steps             int
}

// wait is the time that a segment spent in the queue.
type wait struct {
	at, queue time.Duration
	// bytes were delivered since the wait before. Of these, silent are of flows that have no samples.
	bytes, silent int
	isProbe       bool
}

func (f *kneeFlow) delayOf(s Sample) time.Duration {
	if f.oneWay {
		return s.OneWay
	}
	return s.RTT
}

// absorb takes in the tick's samples, and appends their waits. latest is the
// link's newest wait so far.
func (f *kneeFlow) absorb(packetTime time.Duration, latest wait, waits []wait) []wait {
	if len(f.Samples) == 0 {
		return waits
	}
	first, last := f.Samples[0], f.Samples[len(f.Samples)-1]
	if !f.sampled || first.At-f.sampledAt > baseMemory || first.HasOneWay != f.oneWay {
		f.anchor(first, latest)
	} else if f.Kind == Probe {
		f.noteJitter(last)
		f.believeHandshake(last)
	}
	elapsed := max(last.At-f.sampledAt, 0)
	// One-way delay that rises while the round trip does not is the clocks' drift.
	drift := (f.delayOf(last) - f.leastDelay) - (last.RTT - f.leastRTT) - stampTick
	f.leastDelay += clamp(drift, 0, scale(elapsed, mostDrift))
	f.sampledAt, f.lastRTT = last.At, last.RTT

	leastReturn := last.RTT - f.delayOf(last)
	for _, s := range f.Samples {
		if s.HasOneWay != f.oneWay || f.isFreak(s) {
			continue
		}
		delay := f.delayOf(s)
		f.leastRTT, f.leastDelay = min(f.leastRTT, s.RTT), min(f.leastDelay, delay)
		f.rebase(packetTime)
		if !f.dip.sampled {
			f.dip.sampled, f.dip.rtt, f.dip.delay = true, s.RTT, delay
		}
		f.dip.rtt, f.dip.delay = min(f.dip.rtt, s.RTT), min(f.dip.delay, delay)
		f.lastRTT, leastReturn = min(f.lastRTT, s.RTT), min(leastReturn, s.RTT-delay)
		// The round trip is timed more finely, and no one-way queue exceeds its rise.
		delay = min(delay, f.baseDelay+s.RTT-f.baseRTT)
		f.delays.add(s.At, delay)
		waits = append(waits, wait{at: s.At, queue: delay - f.baseDelay, bytes: s.Bytes, isProbe: f.Kind == Probe})
	}
	// A sender's pause looks like a long return path, so one sample counts little.
	queue := clamp(leastReturn-(f.baseRTT-f.baseDelay), 0, 2*f.returnQueue+f.baseRTT)
	f.returnQueue = blend(f.returnQueue, queue, min(1-fade(elapsed, returnSmoothing), 0.25))
	// Once a long one has drained, the windows that covered it would move it here.
	f.returnQueue = min(f.returnQueue, 2*queue+mostSpan)
	return waits
}

// believeHandshake takes the first probe to have met a queue, once the round trip has moved as a
// queue does. Until then the handshake may have been two unrelated datagrams of a call.
func (f *kneeFlow) believeHandshake(s Sample) {
	if queue := f.firstRTT - f.HandshakeRTT; f.HandshakeRTT > 0 && queue > 0 && f.emptyRTT == 0 && (s.RTT-f.firstRTT).Abs() > 2*probedTarget {
		f.emptyRTT, f.floorDelay, f.isTried = f.HandshakeRTT, f.floorDelay-queue, true
	}
}

// noteJitter counts only the steps that turn back, as a real queue rises or falls for longer.
func (f *kneeFlow) noteJitter(s Sample) {
	f.steps++
	gain := 1 / float64(min(f.steps+1, 64))
	step, noise := s.RTT-f.lastRTT, time.Duration(0)
	if step > 0 != (f.step > 0) {
		noise = min(step.Abs(), f.step.Abs(), 4*mostSpan)
	}
	f.step, f.jitter, f.gap = step, blend(f.jitter, noise, gain), blend(f.gap, min(s.At-f.sampledAt, mostProbeGap), 0.25)
}

// isFreak picks out a sample far below the baseline, unless the one before it was
// too. A single wrong one would make all later ones look queued.
func (f *kneeFlow) isFreak(s Sample) bool {
	follows := f.lastWasLow
	f.lastWasLow = max(f.baseRTT-s.RTT, f.baseDelay-f.delayOf(s)) > f.baseRTT/2
	return f.lastWasLow && !follows
}

// anchor starts the least values anew.
func (f *kneeFlow) anchor(s Sample, latest wait) {
	switch {
	case f.sampled:
		f.emptyRTT, f.firstRTT = f.baseRTT, 0
	case f.Kind != Split && s.At-latest.at < latest.queue+s.RTT:
		// There was no handshake to tell.
		f.emptyRTT = max(s.RTT-latest.queue, scale(s.RTT, leastEmpty))
	case f.Kind == Probe:
		f.firstRTT, f.emptyRTT = s.RTT, 0
	}
	f.sampled, f.sampledAt, f.oneWay = true, s.At, s.HasOneWay
	f.leastRTT, f.leastDelay, f.delays = s.RTT, f.delayOf(s), leastOf{}
	f.dip.joined, f.floorDelay, f.unraisedRTT = false, f.leastDelay, 0
	// The segment queued only if it came close behind another.
	if gap := max(s.At-latest.at, 0); latest.at > 0 && gap < latest.queue+f.baseRTT {
		f.floorDelay -= latest.queue + gap
	}
	f.floorDelay, f.priorQueue = min(f.floorDelay, f.leastDelay-f.priorQueue), 0
	f.rebase(0)
}

// rebase keeps a newcomer from taking the standing queue for its empty path, and
// adding a queue of its own on top.
func (f *kneeFlow) rebase(packetTime time.Duration) {
	var standing time.Duration
	if f.emptyRTT > 0 {
		standing = max(f.leastRTT-f.emptyRTT-packetTime, 0)
	}
	f.baseRTT, f.baseDelay = f.leastRTT-standing, max(f.leastDelay-standing, min(f.floorDelay, f.leastDelay))
}

// queue is the least wait of the flow's last samples, if it has recent ones.
func (f *kneeFlow) queue(now, span time.Duration) (time.Duration, bool) {
	if len(f.delays.rising) == 0 || now-f.sampledAt > f.lastRTT+span {
		return 0, false
	}
	return max(f.delays.since(now-span)-f.baseDelay, 0), true
}

func (f *kneeFlow) beginDip() {
	f.dip.sampled, f.dip.joined, f.dip.baseDelay = false, f.sampled, f.baseDelay
}

// dipFloor is how far the dip's least delay lay above the baseline before it.
func (f *kneeFlow) dipFloor() (time.Duration, bool) {
	return f.dip.delay - f.dip.baseDelay, f.dip.joined && f.dip.sampled
}

// disprovesHandshake forgets one that must have been timed too short, as the dip has left the
// round trip where it began.
func (f *kneeFlow) disprovesHandshake(margin time.Duration) bool {
	if _, ok := f.dipFloor(); !ok || f.emptyRTT == 0 || f.firstRTT == 0 || f.leastRTT < f.firstRTT-margin || f.dip.rtt > f.firstRTT+margin {
		return false
	}
	f.firstRTT, f.emptyRTT, f.isTried = 0, 0, false
	f.rebase(0)
	return true
}

// endDip raises the baselines by what the dip left on every flow's path. What
// is left on this one alone is a queue elsewhere, and stays out of them.
func (f *kneeFlow) endDip(floor time.Duration) {
	if _, ok := f.dipFloor(); !ok {
		return
	}
	// The return path may have grown as well, or may hold a queue of its own.
	f.leastRTT = min(max(f.baseRTT+2*floor, f.leastRTT), f.dip.rtt)
	f.leastDelay, f.emptyRTT = min(max(f.baseDelay+floor, f.leastDelay), f.dip.delay), 0
	f.dip.joined, f.firstRTT = false, 0
	f.rebase(0)
}

// isBackAtBaseline says that what the latest dips took for a longer path has gone.
func (f *kneeFlow) isBackAtBaseline(margin time.Duration) bool {
	return f.unraisedRTT > 0 && len(f.Samples) > 0 && len(f.delays.rising) > 0 && f.delays.rising[0].value < f.unraisedDelay+margin
}

func (f *kneeFlow) lowerBaseline() {
	if f.unraisedRTT > 0 {
		f.leastRTT, f.leastDelay = min(f.leastRTT, f.unraisedRTT), min(f.leastDelay, f.unraisedDelay)
		f.rebase(0)
	}
}

// meter follows the delivery rate. The last round trip alone is quick and steady
// under bursts, and the average serves flows that send little in one.
func (f *kneeFlow) meter(now time.Duration) {
	round := max(f.lastRTT, f.baseRTT, leastRound)
	f.average = average(f.average, f.Delivered, now-f.tickedAt, 2*round)
	f.taken = average(f.taken, f.Delivered, now-f.tickedAt, max(offeredSpan, 2*round))
	f.usage, f.tickedAt = max(f.deliveries.rate(now, f.Delivered, round), f.average), now
}
