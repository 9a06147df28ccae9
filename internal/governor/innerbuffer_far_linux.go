package governor

import (
	"time"

	"headgate/cc"
	"headgate/internal/sock"
)

const (
	// A far inner buffer holds at least steadyRounds of what a round of its leg brings. One
	// that runs dry gets dryRounds, as a sender in slow start has twice as much under
	// way as it has delivered, and doubles that.
	steadyRounds, dryRounds = 1.5, 4
	// farFirstSegments is the 64 kB that a host would offer, for a line known to be fast.
	farFirstSegments = 44
	// shortestRound is a few ticks.
	shortestRound = 10 * time.Millisecond
)

// flight measures what a leg brings in one of its round trips.
type flight struct {
	round, began    time.Duration
	present, before int
}

// add asks for the round trip as each one ends.
func (f *flight) add(delivered int, now time.Duration, round func() time.Duration) int {
	if elapsed := now - f.began; elapsed >= f.round {
		f.before = int(float64(f.present) * f.round.Seconds() / max(elapsed, 1).Seconds())
		f.round, f.began, f.present = round(), now, 0
	}
	f.present += delivered
	return max(f.present, f.before)
}

// roundOf bounds the receiver's estimate, which a sender's pauses inflate.
func roundOf(s Socket) time.Duration {
	info, _ := s.Info() // a dead socket needs no room
	return max(min(info.ReceiveRTT, innerRounds*info.LeastRTT), info.LeastRTT, shortestRound)
}

// adjustFar is adjust for an inner leg that crosses the internet, as a subscriber's
// does. Its round trip may be many times the link's, so that sets the size.
func (in *innerBuffer) adjustFar(s Socket, f *cc.Flow, ranDry bool, now time.Duration) {
	size, segment := in.size, max(f.MSS, ethernetMSS)
	if in.far == nil {
		in.far = &flight{round: roundOf(s), began: now}
	}
	perRound := float64(in.far.add(f.Delivered, now, func() time.Duration { return roundOf(s) }))
	switch {
	case size == 0 && f.Pace == 0:
		size, in.changedAt = 2*innerFirstSegments*segment, now
	case size == 0:
		size, in.changedAt = int(min(max(f.Pace*in.far.round.Seconds(), float64(innerFirstSegments*segment)), float64(farFirstSegments*segment))), now
	case ranDry:
		size, in.changedAt = max(size, asWindow(dryRounds*perRound)), now
	case f.Delivered > 0 && now-in.changedAt > max(shrinkAfter, in.far.round):
		size, in.changedAt = size-size/8, now
	}
	in.resize(s, max(size, innerLeastSegments*segment, asWindow(steadyRounds*perRound)), f.Delivered, now)
}

func asWindow(bytes float64) int { return int(min(bytes, sock.LargestWindow)) }
