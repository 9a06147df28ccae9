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
	// shrinkPeriod spaces the halvings of a receive buffer. An advertised window
	// cannot be taken back, so its bytes must still find room.
	shrinkPeriod = time.Second
)

// downloadGate governs a download by the window that the link leg advertises.
// It never holds back a write to the inner leg.
type downloadGate struct {
	conn      *Conn
	promptAck atomic.Bool

	buffer    int
	resizedAt time.Duration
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
func (g *downloadGate) set(f *cc.Flow, scale uint8, now time.Duration) {
	fd, window := g.conn.legs.Link, sock.LargestWindow
	if f.Window > 0 {
		// Rounded down to the scale, the last segment would not fit.
		unit := 1 << scale
		window = min((f.Window+unit-1)&^(unit-1), window)
	}
	g.promptAck.Store(f.Window > 0 && f.Window <= promptAckSegments*f.MSS)

	// The buffer stays near the window, as the kernel now and then resets the
	// clamp to what the buffer holds.
	needed := window + window/2 + 2*f.MSS
	buffer := g.buffer
	if needed > buffer {
		buffer = needed + needed/4
	} else if needed < buffer/2 && now-g.resizedAt > shrinkPeriod && f.Delivered > 0 {
		buffer /= 2
	}
	if buffer != g.buffer {
		g.buffer, g.resizedAt = buffer, now
		_ = sock.SetReceiveBuffer(fd, buffer)
	}
	_ = sock.ClampWindow(fd, window)
}
