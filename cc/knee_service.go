package cc

import (
	"math"
	"time"
)

// service learns how unevenly the link serves its queue, and so how much queue it
// needs to stay busy. An even link needs next to none. One that sends in slots,
// or whose rate moves within a round, needs a reserve.
type service struct {
	// stall is how long the link usually keeps a segment waiting while it delivers
	// nothing. Our own queue does not add to it.
	stall   time.Duration
	reserve time.Duration
	// swing is the reserve for senders whose windows we do not set, and that often leave the link dry by themselves.
	swing, swungAt time.Duration
	swings         float64
	dryRounds      float64
	// lowAt is when the queue was last under half its target.
	lowAt       time.Duration
	deliveredAt time.Duration
	// earlierPeak is the longest wait of the last few rounds.
	earlierPeak time.Duration
	// deepest is the longest of the last minute or so.
	deepest time.Duration
	round   serviceRound
}

// serviceRound is what has been seen in the present round.
type serviceRound struct {
	began, idle, peak, stall time.Duration
	overflowed               bool
}

func (s *service) peak() time.Duration { return max(s.earlierPeak, s.round.peak) }

// watch takes a tick's waits. Idle time counts only while limiting, when our
// allowances are all that holds the senders back.
func (s *service) watch(l *linkView, target time.Duration, limiting bool) {
	r := &s.round
	if l.queue < target/2 {
		s.lowAt = l.now
	}
	r.overflowed = r.overflowed || l.congested(target)
	ours := 1.0
	if l.capacity > 0 {
		ours = max(1-l.foreign/l.capacity, 0)
	}
	// The other direction's queue bunches acknowledgements. Beyond a small reserve, each direction's would grow for the other's.
	var excused time.Duration
	if s.reserve > scale(l.rtt-l.returnQueue, smallReserve)+l.packetTime() {
		excused = l.opposingQueue
	}
	for _, w := range l.waits {
		// Of the time since the last delivery, some went to this segment and some to
		// other traffic.
		gap, sending := max(w.at-s.deliveredAt-l.timeOf(w.silent), 0), l.timeOf(w.bytes-w.silent)
		// Probes are too far apart to show a pause.
		if r.peak = max(r.peak, w.queue); !w.isProbe {
			r.stall = max(r.stall, min(scale(gap, ours)-sending, w.queue))
		}
		if limiting && w.queue < max(target/2, s.stall) {
			r.idle += max(scale(gap-w.queue, ours)-sending/2-excused, 0)
		}
		s.deliveredAt = max(w.at, s.deliveredAt)
	}
	if len(l.waits) > 0 && l.now-r.began >= max(l.round, 4*leastSpan, 4*l.packetTime()) {
		s.endRound(l, target)
	}
}

// watchSwing lets the target rise on a link whose queue moves whatever we do.
func (s *service) watchSwing(l *linkView, target, elapsed time.Duration, limiting bool) {
	growth := -swingShare
	s.swings *= fade(elapsed, swingMemory)
	isLong := l.latest.queue > 2*target+leastSwing+burstWaits*l.probeError()
	// Jitter is a sign of an uneven link too, and counts as one swing.
	isProven := s.swing > leastSwing || s.swings+min(l.jitter.Seconds()/stampTick.Seconds(), 1) > swingProof
	switch {
	case !l.isMostlyShaped() || l.capacity == 0:
	case !l.known:
		return
	case isProven && (isLong || limiting && l.queue < target/4):
		growth, s.swing = growth+1, max(s.swing, target)
	}
	if isLong && l.isMostlyShaped() {
		if l.now > s.swungAt+4*l.round {
			s.swings++
		}
		s.swungAt = l.now
	}
	s.swing = clamp(scale(s.swing, math.Exp(swingGain*growth*elapsed.Seconds())), leastTarget/2, mostSwing)
}

func (s *service) endRound(l *linkView, target time.Duration) {
	r := &s.round
	if !l.isRepairing() {
		s.stall = usual(s.stall, r.stall)
	}
	// A link that only runs dry has too low a rate. An uneven one also queues, and
	// does both again and again.
	proven := s.reserve > l.round/2+l.packetTime()
	stalls := s.stall > leastEvent+l.packetTime()/3
	bursts := s.peak() > target+l.packetTime() && l.delivered+l.foreign > fullUse*l.capacity
	// The senders' own bursts look much the same, so those need twice the idle time.
	idle := r.idle.Seconds() / (l.now - r.began).Seconds()
	dry := idle > idleShare && (proven || stalls) || idle > 2*idleShare && bursts
	s.dryRounds *= 1 - 1.0/dryMemory
	if dry {
		s.dryRounds++
	}
	switch {
	case r.overflowed:
		s.reserve = scale(s.reserve, 1-reserveStep)
	case dry && (proven || s.dryRounds > dryProof):
		s.reserve = min(scale(max(target, s.reserve), 1+reserveStep), clamp(l.round, mostTarget, 2*mostTarget))
	case proven && l.now < s.lowAt+surplusAfter:
		s.reserve = scale(s.reserve, 1-reserveDecay)
	default:
		s.reserve = scale(s.reserve, 1-surplusDecay)
	}
	s.deepest = max(scale(s.deepest, fade(min(l.now-r.began, time.Second), time.Minute)), r.peak)
	s.earlierPeak, *r = max(r.peak, scale(s.earlierPeak, 0.6)), serviceRound{began: l.now}
}

// usual follows the upper range of a value that comes once a round. It rises
// faster than it falls, but by so little at a time that one event does not count.
func usual(estimate, value time.Duration) time.Duration {
	if value > estimate {
		return estimate + min(value-estimate, estimate+leastEvent)/6
	}
	return blend(estimate, value, 0.05)
}
