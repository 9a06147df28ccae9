package cc

import (
	"math"
	"time"
)

const (
	// offeredSpan smooths a video's key frames out of what a flow offers.
	offeredSpan = 200 * time.Millisecond
	// A flow is greedy from greedyUse of its share on, and steady again after greedyFor below steadyUse.
	greedyUse, steadyUse = 0.85, 0.6
	usualSpan, greedyFor = time.Second, 5 * time.Second
	mostSpared           = 0.6
	// One that loses rigidLoss of its bytes for rigidTime and rigidRounds does not react to
	// loss. If it then grows by rigidGrowth, it does after all.
	rigidLoss, rigidGrowth = 0.05, 1.2
	rigidTime, rigidRounds = time.Second, 20
	// A queue holds a loaded round trip of its flow, which Reno needs to keep it from running dry.
	// The path beyond a tunnel is unseen, hence leastBuffered.
	leastBuffered = 20 * time.Millisecond
	leastBacklog  = 4
	mostReturn    = 9
	// steadyBuffered lets a key frame through whole.
	steadyBuffered = 100 * time.Millisecond
	// A backlog above that is shed by this much of its rate at a time, so that the sender
	// meets some losses and not a timeout.
	shedTime = 4 * time.Millisecond
	// paceUsed of the rate must be delivered for it to grow, unless packets wait.
	paceUsed = 1.0
	// A sender takes recoveryRounds to get over a loss.
	recoveryRounds = 4
)

// shaping is what knee knows of a flow that is not split.
type shaping struct {
	// offered is the rate at which bytes reach the gateway, and dropped that at which they are lost there.
	offered, dropped float64
	// usual is what it has offered over usualSpan, or over its age so far.
	usual float64
	age   time.Duration
	// allowed is its pace, smoothed likewise.
	allowed                                 float64
	isGreedy                                bool
	judgedAt, greedyAt, droppedAt, lossyFor time.Duration
	// rigidAt is what the flow offered when it was found not to react, or zero.
	rigidAt   float64
	isElastic bool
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

// judge finds out how a flow answers its share.
func (k *knee) judge(f *kneeFlow) {
	s, offered := &f.shaping, f.Delivered
	elapsed := min(k.link.now-s.judgedAt, offeredSpan)
	if s.judgedAt == 0 {
		elapsed = min(elapsed, leastRound)
	}
	s.judgedAt = k.link.now
	if k.paced {
		offered += f.Dropped
	}
	span := max(offeredSpan, 2*k.link.round)
	s.offered, s.dropped = average(s.offered, offered, elapsed, span), average(s.dropped, f.Dropped, elapsed, span)
	if s.age += elapsed; s.age > 0 {
		s.usual += (float64(offered) - s.usual*elapsed.Seconds()) / min(s.age, usualSpan).Seconds()
	}
	share := f.share / k.bias
	s.allowed = blend(s.allowed, f.Pace, 1-fade(elapsed, span))
	if share > 0 && (s.offered >= greedyUse*share || s.isGreedy && s.offered >= steadyUse*min(share, s.allowed)) {
		s.isGreedy, s.greedyAt = true, s.judgedAt
	} else if s.judgedAt > s.greedyAt+greedyFor {
		s.isGreedy = false
	}
	if f.Dropped > 0 {
		s.droppedAt = s.judgedAt
	}
	if s.lossyFor += elapsed; s.dropped <= rigidLoss*s.offered {
		s.lossyFor = 0
	}
	switch {
	case s.rigidAt > 0 && s.offered > rigidGrowth*s.rigidAt:
		s.rigidAt, s.isElastic = 0, true
	case s.rigidAt > 0 && s.offered < steadyUse*s.rigidAt:
		s.rigidAt = 0
	case s.rigidAt == 0 && !s.isElastic && !f.sampled && s.lossyFor > rigidTime+rigidRounds*k.link.round:
		s.rigidAt, s.lossyFor = s.offered, 0
	}
}

// correction is the factor by which shaped flows' paces follow the queue.
func (k *knee) correction() float64 {
	link, target := &k.link, k.target()
	switch {
	case k.state != holding:
	case link.queue > 2*target && link.probeGap > 0 && link.unheard > 2*link.probeGap:
		// The queue has grown by as much as the probes are overdue. What arrives then is the link's rate.
		factor := k.damping(link.queue + link.unheard)
		if !k.paced {
			factor *= clamp(k.use(), deepestDip, 1)
		}
		return factor
	case link.known:
		// On an uneven link, a window would let a sender run ahead by the reserve.
		return k.damping(link.queue) + k.unevenness()*max(target-link.queue, 0).Seconds()/(link.round+target).Seconds()
	}
	return 1
}

// allotShaped follows divide.
func (k *knee) allotShaped() {
	factor := k.throttle() * k.correction()
	if k.limits.Ceiling > 0 {
		factor = min(factor, k.ceiling()/k.rate)
	}
	// Steady flows are spared a slowdown, unless the others are too few to empty the queue.
	var steady float64
	for _, f := range k.link.busy {
		if f.isSteady() {
			steady += f.shaping.offered
		}
	}
	spares := steady < mostSpared*k.rate/k.bias || k.link.queue < 2*k.target()+leastSwing
	for _, f := range k.link.busy {
		if f.Kind == Split {
			continue
		}
		k.judge(f)
		switch share := f.share / k.bias; {
		case k.state == competing && k.limits.Ceiling == 0:
			f.Allowance = Allowance{}
		case factor >= 1 || k.state != draining && (!f.isSteady() || f.usage >= greedyUse*share):
			k.allow(f, share*factor)
		case spares && k.state != draining:
			k.allow(f, share)
		default:
			k.allow(f, min(share, max(f.shaping.offered, f.usage))*factor)
		}
	}
}

// allow leaves room for the flow's part of the link's queue, which slowing down moves here.
func (k *knee) allow(f *kneeFlow, pace float64) {
	link := &k.link
	rate := max(f.share/k.bias, leastRate)
	buffered := max(f.baseRTT, link.rtt, leastBuffered) + 2*k.target()
	if k.state == draining {
		buffered = k.drain.rtt
	} else if f.isSteady() {
		buffered = max(buffered, steadyBuffered)
	}
	// A sender can use a rate that returns only if it has kept some of the window for it.
	if link.now < k.best.at+linkMemory && link.capacity > 0 {
		buffered = scale(buffered, math.Sqrt(clamp(k.best.capacity/link.capacity, 1, mostReturn)))
	}
	usual := max(rate*buffered.Seconds(), float64(leastBacklog*f.MSS))
	moving := float64(f.Backlog) + min(f.usage, rate)*(min(link.queue, longestQueue)-k.target()).Seconds() - rate*shedTime.Seconds()
	f.Allowance = Allowance{Pace: max(pace, leastRate), Window: int(min(max(usual, moving), 1<<30))}
}

// allotExempt gives the exempt flows their fair part of a ceiling.
func (k *knee) allotExempt() {
	link := &k.link
	if len(link.exempt) == 0 {
		return
	}
	if k.limits.Ceiling > 0 {
		link.split = append(append(link.split[:0], link.busy...), link.exempt...)
		divide(k.limits.Ceiling, link.split)
	}
	for _, f := range link.exempt {
		if k.judge(f); k.limits.Ceiling > 0 {
			k.allow(f, f.share)
		} else {
			f.Allowance = Allowance{}
		}
	}
}

// ceiling is what the exempt flows leave of the user's.
func (k *knee) ceiling() float64 {
	left := k.limits.Ceiling
	for _, f := range k.link.exempt {
		left -= min(f.usage, f.Pace)
	}
	return max(left, k.limits.Ceiling/float64(10*len(k.link.exempt)+1))
}

// splitPace is what the shaped flows leave of the pace.
func (k *knee) splitPace() float64 {
	pace := k.pace()
	left := pace
	for _, f := range k.link.busy {
		if f.Kind == Shaped {
			left -= min(f.demand(), f.Pace)
		}
	}
	return max(left, pace/20)
}

// leavesPaceUnused finds senders that are still recovering from a loss. The link's queue is
// then empty whatever the rate.
func (k *knee) leavesPaceUnused() bool {
	link := &k.link
	var waiting, recovering float64
	for _, f := range link.busy {
		if f.Backlog > f.MSS {
			waiting += f.usage
		}
		if f.shaping.droppedAt > 0 && link.now < f.shaping.droppedAt+recoveryRounds*link.round {
			recovering += f.usage
		}
	}
	return link.isMostlyShaped() && k.use() < paceUsed && (waiting == 0 || recovering > link.delivered/2)
}

// calmQueue is the most that counts as none, with the noise of probes. A sender that no window paces meets small queues
// of its own bursts, which must not end the way back to a rate that the link had of late.
func (k *knee) calmQueue(target time.Duration) time.Duration {
	if k.link.isMostlyShaped() && k.link.now < k.best.at+linkMemory && k.rate/k.bias+k.link.foreign < fullUse*k.best.capacity {
		return max(target*3/4, target/2+k.link.jitter)
	}
	return target/2 + k.link.jitter
}
