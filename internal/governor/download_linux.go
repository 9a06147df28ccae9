package governor

import (
	"math"
	"sync/atomic"
	"time"

	"headgate/cc"
	"headgate/internal/sock"
)

const (
	// promptAckSegments is the largest window in which a delayed acknowledgement
	// would leave the link idle.
	promptAckSegments = 3
	// promptAckSpacing is the time between segments from which the 40 ms timer, and
	// not the next segment, would often send the acknowledgement.
	promptAckSpacing = 20 * time.Millisecond
)

// downloadGate governs a download by the window that the link leg advertises.
// It never holds back a write to the inner leg.
type downloadGate struct {
	conn      *Conn
	promptAck atomic.Bool

	// buffer is the size asked of the kernel. promised is how much of it an earlier
	// window, which cannot be taken back, may still fill.
	buffer, promised int
}

func (g *downloadGate) Allow() (int, time.Duration) { return math.MaxInt32, 0 }

func (g *downloadGate) Wrote(bytes int) {
	if bytes == 0 {
		return
	}
	g.conn.touch(cc.Down)
	if g.promptAck.Load() {
		sock.AckNow(g.conn.legs.Link)
	}
}

// set applies a flow's window. A socket that refuses has been reset, and the
// relay will say so.
func (g *downloadGate) set(f *cc.Flow, info sock.Info) {
	fd, window := g.conn.legs.Link, sock.LargestWindow
	if f.Window > 0 {
		// Rounded down to the scale, the last segment would not fit.
		unit := 1 << info.WindowScale
		window = min((f.Window+unit-1)&^(unit-1), window)
	}
	segments := window / f.MSS
	g.promptAck.Store(segments <= promptAckSegments || info.ReceiveRTT > time.Duration(segments)*promptAckSpacing)

	// The buffer stays near the window, as the kernel now and then resets the
	// clamp to what the buffer holds.
	g.promised = max(g.promised-f.Delivered, window)
	if needed := g.promised + g.promised/4 + 2*f.MSS; needed > g.buffer || needed < g.buffer/2 {
		g.buffer = needed + needed/8
		_ = sock.SetReceiveBuffer(fd, g.buffer)
	}
	_ = sock.ClampWindow(fd, window)
}
