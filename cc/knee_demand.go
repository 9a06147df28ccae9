package cc

import "time"

// shaping is what knee knows of a flow that is not split.
type shaping struct {
	// offered is the rate at which bytes reach the gateway, and dropped that at which they are lost there.
	offered, dropped float64
	// usual is what it has offered over usualSpan, or over its age so far.
	usual float64
	age   time.Duration
	// allowed is its pace, smoothed likewise.
	allowed                      float64
	judgedAt, greedyAt, lossyFor time.Duration
	// rigidAt is what the flow offered when it was found not to react, or zero.
	rigidAt float64
	// rigidQueue was the link's then.
	rigidQueue          time.Duration
	isGreedy, isElastic bool
	// spare is room in its queue for the flows that a tunnel hides. Each needs a few packets, or
	// a download loses many that have already crossed the link.
	spare float64
	// isShedding says that its queue holds more than it should, so that it loses packets whatever it does.
	isShedding bool
}

// isSteady finds a flow that takes what it needs and no more, as a call does. One with
// samples of its own is TCP.
func (f *kneeFlow) isSteady() bool {
	return f.Kind != Split && !f.sampled && (!f.shaping.isGreedy || f.shaping.rigidAt > 0)
}

// isExempt includes a rigid download. Its bytes have crossed the link, so dropping them helps nobody.
func (f *kneeFlow) isExempt(d Direction) bool {
	return f.Kind == Exempt || d == Down && f.shaping.rigidAt > 0
}

// watchHost tells a host that is slow from one that has paused, and may go on at any rate. A
// flow that is alone leaves nothing to others.
func (f *kneeFlow) watchHost(now time.Duration, isAlone bool) {
	if now > f.deliveredAt+hostPause || isAlone {
		f.flowingFrom, f.slowUntil = now, 0
	}
	if f.Delivered == 0 {
		return
	}
	if f.deliveredAt = now; f.Kind == Split && f.Backlog > 0 && now > f.flowingFrom+2*offeredSpan {
		f.slowUntil = now + usualSpan
	}
}

// hasSlowHost finds a download that is held back beyond the gateway, as by Wi-Fi.
func (f *kneeFlow) hasSlowHost() bool { return f.tickedAt < f.slowUntil }

// demand has no margin for a flow that cannot grow, which would leave that much of the link unused.
func (f *kneeFlow) demand() float64 {
	switch {
	case f.isSteady():
		return f.shaping.offered
	case f.hasSlowHost():
		return f.taken
	}
	return demandMargin * f.usage * (1 + f.slowed)
}

// judge finds out how a flow answers its share.
func (f *kneeFlow) judge(e estimate, d Direction) {
	s, offered := &f.shaping, f.Delivered
	elapsed := min(e.now-s.judgedAt, offeredSpan)
	if s.judgedAt == 0 {
		elapsed = min(elapsed, leastRound)
	}
	if s.judgedAt = e.now; d == Up {
		offered += f.Dropped
	}
	span := max(offeredSpan, 2*e.round)
	s.offered, s.dropped = average(s.offered, offered, elapsed, span), average(s.dropped, f.Dropped, elapsed, span)
	if s.age += elapsed; s.age > 0 {
		s.usual += (float64(offered) - s.usual*elapsed.Seconds()) / min(s.age, usualSpan).Seconds()
	}
	if d == Down {
		s.spare = clamp(s.spare+spareGain*(float64(f.Dropped)-heavyLoss*float64(f.Delivered)), 0, float64(mostSpare*f.MSS))
	}
	share := f.share / e.bias
	s.allowed = blend(s.allowed, f.Pace, 1-fade(elapsed, span))
	if share > 0 && (s.offered >= greedyUse*share || s.isGreedy && s.offered >= steadyUse*min(share, s.allowed)) {
		s.isGreedy, s.greedyAt = true, e.now
	} else if e.now > s.greedyAt+greedyFor {
		s.isGreedy = false
	}
	if e.queue > 2*e.target+leastSwing {
		// The flow's answer has yet to come through the link's queue, or that is why it loses.
		elapsed /= queuedPatience
	}
	if s.lossyFor += elapsed; s.dropped <= rigidLoss*s.offered || s.isShedding {
		s.lossyFor = 0
	}
	switch {
	// TCP loses as much on a slow link, and cannot grow there. Set free, it fills the buffer instead.
	case s.rigidAt > 0 && (s.offered > rigidGrowth*s.rigidAt || e.isAllExempt && s.offered > greedyUse*e.rate/e.bias && e.queue > 2*(s.rigidQueue+e.target)+steadyBuffered):
		s.rigidAt, s.isElastic = 0, true
	case s.rigidAt > 0 && s.offered < steadyUse*s.rigidAt:
		s.rigidAt = 0
	case s.rigidAt == 0 && !s.isElastic && !f.sampled && s.lossyFor > rigidTime+rigidRounds*e.round:
		s.rigidAt, s.rigidQueue, s.lossyFor = s.offered, e.queue, 0
	}
}
