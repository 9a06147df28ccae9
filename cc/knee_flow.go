package cc

import "time"

const (
	// baseLeak lets a baseline rise by 150 µs a second, more than two clocks
	// drift apart. Each dip brings it down again.
	baseLeak = 150e-6
	// baseMemory is how long an idle flow's baselines are trusted.
	baseMemory = 10 * time.Second
	// returnSmoothing is the time constant for the other direction's queue.
	// Unsmoothed, the two directions chase each other.
	returnSmoothing = 300 * time.Millisecond
	// leastRound keeps the pace of control within what ticks can measure.
	leastRound = 10 * time.Millisecond
)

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
	// baseRTT and baseDelay are the least values without that queue.
	baseRTT, baseDelay time.Duration
	oneWay             bool
	anchoredAt         time.Duration
	sampledAt          time.Duration
	sampled            bool
	delays             leastOf
	// lastRTT is the least round trip of the latest tick with samples.
	lastRTT time.Duration
	// returnQueue is the part of the round trip's rise that is not in the flow's
	// own direction.
	returnQueue time.Duration
	// drained holds the least delays since the present drain began.
	drained struct{ rtt, delay time.Duration }

	usage    float64
	tickedAt time.Duration
	share    float64
}

// wait is the time that a segment spent in the queue.
type wait struct {
	at, queue time.Duration
	bytes     int
}

func (f *kneeFlow) delayOf(s Sample) time.Duration {
	if f.oneWay {
		return s.OneWay
	}
	return s.RTT
}

// absorb takes in the tick's samples, and appends their waits. It also returns
// how far they lowered the baseline.
func (f *kneeFlow) absorb(packetTime time.Duration, waits []wait) (_ []wait, lowered time.Duration) {
	if len(f.Samples) == 0 {
		return waits, 0
	}
	first, last := f.Samples[0], f.Samples[len(f.Samples)-1]
	if !f.sampled || first.At-f.sampledAt > baseMemory || first.HasOneWay != f.oneWay {
		f.anchor(first)
	}
	elapsed := max(last.At-f.sampledAt, 0)
	f.leastRTT += scale(elapsed, baseLeak)
	f.leastDelay += scale(elapsed, baseLeak)
	f.sampledAt, f.lastRTT = last.At, last.RTT

	before, leastReturn := f.leastDelay, last.RTT-f.delayOf(last)
	for _, s := range f.Samples {
		if s.HasOneWay != f.oneWay {
			continue
		}
		delay := f.delayOf(s)
		f.leastRTT, f.leastDelay = min(f.leastRTT, s.RTT), min(f.leastDelay, delay)
		f.rebase(packetTime)
		f.drained.rtt, f.drained.delay = min(f.drained.rtt, s.RTT), min(f.drained.delay, delay)
		f.lastRTT, leastReturn = min(f.lastRTT, s.RTT), min(leastReturn, s.RTT-delay)
		// The round trip is timed more finely, and no one-way queue exceeds its rise.
		delay = min(delay, f.baseDelay+s.RTT-f.baseRTT)
		f.delays.add(s.At, delay)
		waits = append(waits, wait{s.At, delay - f.baseDelay, s.Bytes})
	}
	// A sender's pause looks like a long return path, so one sample counts little.
	queue := clamp(leastReturn-(f.baseRTT-f.baseDelay), 0, 2*f.returnQueue+f.baseRTT)
	f.returnQueue = blend(f.returnQueue, queue, min(1-fade(elapsed, returnSmoothing), 0.25))
	return waits, before - f.leastDelay
}

// anchor starts the least values anew.
func (f *kneeFlow) anchor(s Sample) {
	if f.sampled {
		f.emptyRTT = f.baseRTT
	}
	f.sampled, f.anchoredAt, f.sampledAt, f.oneWay = true, s.At, s.At, s.HasOneWay
	f.leastRTT, f.leastDelay, f.delays = s.RTT, f.delayOf(s), leastOf{}
	f.drained.rtt, f.drained.delay = f.leastRTT, f.leastDelay
}

// rebase keeps a newcomer from taking the standing queue for its empty path, and
// adding a queue of its own on top.
func (f *kneeFlow) rebase(packetTime time.Duration) {
	var standing time.Duration
	if f.emptyRTT > 0 {
		standing = max(f.leastRTT-f.emptyRTT-packetTime, 0)
	}
	f.baseRTT, f.baseDelay = f.leastRTT-standing, f.leastDelay-standing
}

// queue is the least wait of the flow's last samples, if it has recent ones.
func (f *kneeFlow) queue(now, span time.Duration) (time.Duration, bool) {
	if !f.sampled || now-f.sampledAt > f.lastRTT+span {
		return 0, false
	}
	return max(f.delays.since(now-span)-f.baseDelay, 0), true
}

func (f *kneeFlow) beginDrain() {
	if f.sampled {
		f.drained.rtt, f.drained.delay = f.lastRTT, f.delays.since(f.sampledAt)
	}
}

// acceptLongerPath takes what a drain left as the delay of the empty path.
func (f *kneeFlow) acceptLongerPath() {
	if f.sampled {
		f.leastRTT, f.leastDelay, f.emptyRTT, f.returnQueue = f.drained.rtt, f.drained.delay, 0, 0
		f.rebase(0)
	}
}

// meter follows the delivery rate over about two round trips.
func (f *kneeFlow) meter(now time.Duration) {
	span := 2 * max(f.lastRTT, f.baseRTT, leastRound)
	f.usage = f.usage*fade(now-f.tickedAt, span) + float64(f.Delivered)/span.Seconds()
	f.tickedAt = now
}
