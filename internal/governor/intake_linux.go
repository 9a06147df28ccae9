package governor

import (
	"time"

	"headgate/cc"
	"headgate/internal/sock"
)

const (
	innerFirstSegments = 10
	innerLeastSegments = 4
	// intakePatience is how long an intake must go without running dry before it
	// shrinks by an eighth.
	intakePatience = 100 * time.Millisecond
	// slowestInnerLeg is the round trip of bad Wi-Fi, which an intake may cover.
	slowestInnerLeg = 200 * time.Millisecond
)

// intake sizes the inner leg's receive buffer, where an upload waits for the
// link. Too large, and the modem's queue has merely moved here. Too small, and a
// slow LAN cannot keep the link fed. So it grows while it runs dry, and
// otherwise shrinks.
type intake struct {
	size      int
	changedAt time.Duration
}

func (in *intake) adjust(fd int, f *cc.Flow, ranDry bool, now time.Duration) {
	most := sock.LargestWindow
	if f.Window > 0 {
		most = min(max(2*f.Window, int(f.Pace*slowestInnerLeg.Seconds())), most)
	}
	size := in.size
	switch {
	case size == 0:
		size, in.changedAt = min(innerFirstSegments*f.MSS, most), now
	case ranDry:
		size, in.changedAt = max(size, min(size+size/2, most)), now
	case f.Delivered > 0 && now-in.changedAt > intakePatience:
		size, in.changedAt = size-size/8, now
	}
	if size = max(size, innerLeastSegments*f.MSS, f.Window/4); size != in.size {
		in.size = size
		// A socket that refuses has been reset, and the relay will say so.
		_ = sock.SetReceiveBuffer(fd, size)
		_ = sock.ClampWindow(fd, min(2*size, sock.LargestWindow))
	}
}
