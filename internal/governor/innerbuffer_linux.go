package governor

import (
	"time"

	"headgate/cc"
	"headgate/internal/sock"
)

const (
	innerFirstSegments = 10
	innerLeastSegments = 4
	// shrinkAfter is how long an inner buffer must go without running dry before it
	// shrinks by an eighth.
	shrinkAfter = 100 * time.Millisecond
	// innerRounds of the inner leg's round trip cover its jitter, as on Wi-Fi.
	innerRounds = 4
	// slowLANSlack replaces the budget's where the inner leg's round trip needs more.
	slowLANSlack = 120_000
)

// innerBuffer sizes the inner leg's receive buffer, where an upload waits for the
// link. Too large, and the modem's queue has merely moved here. Too small, and a
// slow LAN cannot keep the link fed. So it grows while it runs dry, and
// otherwise shrinks.
type innerBuffer struct {
	size      int
	changedAt time.Duration
	overhead  overhead
	// far is nil until adjustFar has something to count.
	far *flight
}

// mostInnerBuffer is enough to feed the link across the inner leg's round trip. The kernel
// doubles it, so a stalled upload holds at most its window and twice the slack here.
func mostInnerBuffer(s Socket, window int, pace float64, slack int) int {
	if window == 0 {
		return sock.LargestWindow
	}
	inner, _ := s.Info() // without it, the link's window decides
	innerWindow := pace * innerRounds * max(inner.ReceiveRTT, inner.LeastRTT).Seconds()
	return innerBufferFor(window, innerWindow, slack)
}

func innerBufferFor(window int, innerWindow float64, slack int) int {
	needed := int(min(innerWindow, float64(window/2+slowLANSlack)))
	return min(max(min(2*min(window, sock.LargestWindow), window/2+slack), needed), sock.LargestWindow)
}

// adjust keeps room for the next write, which may be ahead bytes.
func (in *innerBuffer) adjust(s Socket, f *cc.Flow, b budget, ahead int, ranDry bool, now time.Duration) {
	// The link's segments may be smaller than the inner leg's, whose first window was promised in full ones.
	size, segment := in.size, max(f.MSS, ethernetMSS)
	window := b.window(f)
	switch {
	case size == 0:
		size, in.changedAt = innerFirstSegments*segment, now
	case ranDry:
		size, in.changedAt = max(size, min(size+size/2, mostInnerBuffer(s, window, f.Pace, b.slack))), now
	case f.Delivered > 0 && now-in.changedAt > shrinkAfter:
		size, in.changedAt = size-size/8, now
	}
	in.resize(s, max(size, innerLeastSegments*segment, window/4, 2*ahead), f.Delivered, now)
}

func (in *innerBuffer) resize(s Socket, size, delivered int, now time.Duration) {
	if disturbed := in.overhead.review(s, delivered, now); disturbed || size != in.size {
		in.size = size
		// A socket that refuses has been reset, and the relay will say so.
		_ = s.SetReceiveBuffer(in.overhead.add(size))
		_ = s.ClampWindow(min(2*size, sock.LargestWindow))
	}
}
