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
	// Bytes gather for one part in gatherParts of the round trip, which the buffer has
	// room for beyond the window. Less than leastGather would save no wake-up.
	gatherParts             = 8
	leastGather, mostGather = 250 * time.Microsecond, time.Millisecond
)

// downloadGate governs a download by the window that the link leg advertises.
// It holds back a write to the inner leg only at a ceiling, which a window of one
// segment for each flow would pass on a short path.
type downloadGate struct {
	conn      *Conn
	promptAck atomic.Bool
	// gather is in nanoseconds.
	gather atomic.Int32
	// taken counts what the inner leg took since the last set, and full says that it
	// took nothing of the last write.
	taken atomic.Int32
	full  atomic.Bool

	// buffer is the size asked of the kernel. promised is how much of it an earlier
	// window, which cannot be taken back, may still fill.
	buffer, promised, clamp int
	// backlog waited for a slow host at the last set.
	backlog  int
	overhead overhead
	// turn is the flow's under the ceiling.
	turn turn
}

func (g *downloadGate) Allow() (int, time.Duration) {
	ceiling := &g.conn.line.Load().ceiling
	if !ceiling.isPacing() {
		return math.MaxInt32, 0
	}
	now := g.conn.governor.now()
	g.turn.book(ceiling, now, fullPayload, 0, math.MaxInt32)
	if wait := ceiling.wait(now, g.turn.at); wait > 0 {
		return 0, ceiling.sleep(now, min(wait, longestWait))
	}
	return int(max(g.turn.bytes, fullPayload)), 0
}

func (g *downloadGate) Gather() time.Duration { return time.Duration(g.gather.Load()) }

func (g *downloadGate) Wrote(bytes int, full bool) {
	g.turn.end(min(int64(bytes), g.turn.bytes))
	if full != g.full.Load() {
		g.full.Store(full)
	}
	if bytes == 0 {
		return
	}
	g.taken.Add(int32(bytes))
	g.conn.touch(cc.Down, bytes)
	if g.promptAck.Load() {
		g.conn.link.AckNow()
	}
}

// set applies a flow's window. Packets may have come since the last time only if
// stirred. A socket that refuses has been reset, and the relay will say so.
func (g *downloadGate) set(f *cc.Flow, info sock.Info, b budget, hadPackets bool) {
	s, window := g.conn.link, sock.LargestWindow
	if f.Window > 0 {
		// Rounded down to the scale, the last segment would not fit.
		unit := 1 << info.WindowScale
		window = min((b.window(f)+unit-1)&^(unit-1), window)
	}
	segments := window / f.MSS
	prompt := segments <= promptAckSegments || info.ReceiveRTT > time.Duration(segments)*promptAckSpacing
	g.promptAck.Store(prompt)
	gather := min(info.LeastRTT/gatherParts, mostGather).Truncate(leastGather)
	if prompt {
		gather = 0
	}
	g.gather.Store(int32(gather))

	// What waits for a slow receiver comes out of the window. The buffer has room for
	// over twice as much, and would fill. What it takes in half a tick is no backlog.
	g.backlog = 0
	if taken := int(g.taken.Swap(0)); g.full.Load() {
		if waiting := s.Unread() - b.slack/2; waiting > taken/2 {
			g.backlog, window = waiting, max(window-waiting, 0)
		}
	}
	g.promised = max(g.promised-f.Delivered, g.clamp, window)
	disturbed := g.overhead.review(s, f.Delivered, g.conn.polledAt)
	resized := g.fitBuffer(s, f.MSS, g.backlog > 0) || disturbed
	if resized {
		_ = s.SetReceiveBuffer(g.buffer)
	}
	if clamp := max(window, f.MSS); hadPackets || resized || clamp != g.clamp {
		g.clamp = clamp
		_ = s.ClampWindow(clamp)
	}
}

// fitBuffer keeps the buffer's size near the window, as the kernel now and then resets
// the clamp to what the buffer holds. It says whether the size changed.
func (g *downloadGate) fitBuffer(s Socket, mss int, backlogged bool) bool {
	roomFor := func(window int) int { return g.overhead.add(window + window/4 + 2*mss) }
	buffer := roomFor(g.promised)
	switch {
	case buffer > g.buffer && !backlogged:
		buffer += buffer / 8
	case buffer < g.buffer/2 || backlogged:
		// A packet that was offered room and finds none is dropped, and its sender may
		// wait for a timeout. The kernel doubles the size.
		info, _ := s.Info()
		buffer = roomFor(max(g.promised, info.Offered))
		if buffer += buffer/8 + s.ReceiveMemory()/2; buffer >= g.buffer {
			return false
		}
	default:
		return false
	}
	g.buffer = buffer
	return true
}
