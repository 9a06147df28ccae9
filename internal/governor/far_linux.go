package governor

import (
	"time"

	"headgate/cc"
	"headgate/internal/sock"
)

const (
	// A far intake holds at least steadyRounds of what a round of its leg brings. One
	// that runs dry gets dryRounds, as a sender in slow start has twice as much under
	// way as it has delivered, and doubles that.
	steadyRounds, dryRounds = 1.5, 4
	// farFirstSegments is the 64 kB that a host would offer, for a line known to be fast.
	farFirstSegments = 44
	// shortestRound is a few ticks.
	shortestRound = 10 * time.Millisecond
)

// farLeg measures what an inner leg brings in one of its round trips.
type farLeg struct {
	round, began    time.Duration
	present, before int
}

func (l *farLeg) perRound(s Socket, delivered int, now time.Duration) float64 {
	if elapsed := now - l.began; elapsed >= l.round {
		l.before = int(float64(l.present) * l.round.Seconds() / elapsed.Seconds())
		l.round, l.began, l.present = roundOf(s), now, 0
	}
	l.present += delivered
	return float64(max(l.present, l.before))
}

// roundOf bounds the receiver's estimate, which a sender's pauses inflate.
func roundOf(s Socket) time.Duration {
	info, _ := s.Info() // a dead socket needs no room
	return max(min(info.ReceiveRTT, innerRounds*info.LeastRTT), info.LeastRTT, shortestRound)
}

// adjustFar is adjust for an inner leg that crosses the internet, as a subscriber's
// does. Its round trip may be many times the link's, so that sets the size.
func (in *intake) adjustFar(s Socket, f *cc.Flow, ranDry bool, now time.Duration) {
	size, segment := in.size, max(f.MSS, ethernetMSS)
	if in.far == nil {
		in.far = &farLeg{round: roundOf(s), began: now}
	}
	perRound := in.far.perRound(s, f.Delivered, now)
	switch {
	case size == 0 && f.Pace == 0:
		size, in.changedAt = 2*innerFirstSegments*segment, now
	case size == 0:
		size, in.changedAt = int(min(max(f.Pace*in.far.round.Seconds(), float64(innerFirstSegments*segment)), float64(farFirstSegments*segment))), now
	case ranDry:
		size, in.changedAt = max(size, asWindow(dryRounds*perRound)), now
	case f.Delivered > 0 && now-in.changedAt > max(intakePatience, in.far.round):
		size, in.changedAt = size-size/8, now
	}
	in.resize(s, max(size, innerLeastSegments*segment, asWindow(steadyRounds*perRound)), f.Delivered, now)
}

func asWindow(bytes float64) int { return int(min(bytes, sock.LargestWindow)) }
