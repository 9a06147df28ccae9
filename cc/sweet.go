// Sweet TCP: a hill climb toward the most throughput for the least delay.
//
// Source: J. Barcelo, "Sweet TCP: Battling the Bottleneck Bufferbloat".
//
// Each round trip gives a throughput T and a delay D, and from them the
// improvement ΔT/T − ΔD/D over the round before. The window moves one segment,
// the same way as before after an improvement and the other way after a
// decline. Slow start ends at the first decline. A loss halves the window, and a
// timeout returns to slow start.
//
// Departures:
//   - ΔT is divided by T, as the prose has it. The pseudo-code divides it by D.
//   - An improvement of exactly zero, which the paper leaves open, counts as a
//     decline: growth must earn its place.
//   - A move shows in the measurements one round trip after it is made, so each
//     measured round follows one that lets the move settle. Judged at once, a
//     move gets the blame for the one before it.
//   - The window stays at two segments or more, as one would wait for a delayed
//     acknowledgement, and stands still while it is not in use.
//   - On a download the window is the one that the gateway advertises.

package cc

import "time"

const sweetLeastWindow = 2

type sweet struct {
	renoWindow
	// step is the paper's STAT: +1 or −1 segments.
	step     float64
	settling bool
	round    sweetRound
	// throughput and delay are those of the last measured round, or zero.
	throughput, delay float64
}

// sweetRound lasts until one window has been delivered.
type sweetRound struct {
	began     time.Duration
	goal      float64
	delivered float64
	rttSum    time.Duration
	rttCount  int
}

func newSweet() flowAlgorithm { return &sweet{renoWindow: newRenoWindow(), step: 1} }

func (s *sweet) onRTT(_, rtt time.Duration) {
	s.round.rttSum += rtt
	s.round.rttCount++
}

func (s *sweet) onAck(now time.Duration, segments float64, inUse bool) {
	if !inUse || s.round.goal == 0 {
		s.round = sweetRound{began: now, goal: s.cwnd}
		return
	}
	s.round.delivered += segments
	if s.round.delivered < s.round.goal || s.round.rttCount == 0 || now == s.round.began {
		return
	}
	if !s.settling {
		s.move(s.round.delivered/(now-s.round.began).Seconds(), s.round.rttSum.Seconds()/float64(s.round.rttCount))
	}
	s.settling = !s.settling
	s.round = sweetRound{began: now, goal: s.cwnd}
}

func (s *sweet) move(throughput, delay float64) {
	declined := s.throughput > 0 && (throughput-s.throughput)/s.throughput-(delay-s.delay)/s.delay <= 0
	s.throughput, s.delay = throughput, delay
	if s.inSlowStart() && !declined {
		s.grow(s.cwnd)
		return
	}
	if declined {
		s.step = -s.step
	}
	s.cwnd = max(s.cwnd+s.step, sweetLeastWindow)
	s.ssthresh = s.cwnd
}

func (s *sweet) onLoss() {
	s.halve()
	*s = sweet{renoWindow: s.renoWindow, step: 1}
}

func (s *sweet) onTimeout() {
	s.restart()
	*s = sweet{renoWindow: s.renoWindow, step: 1}
}
