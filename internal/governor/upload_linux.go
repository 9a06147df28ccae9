package governor

import (
	"math"
	"sync/atomic"
	"time"

	"headgate/cc"
)

const (
	// The kernel does not say when an acknowledgement arrives, so a full window is
	// polled: every windowPoll at first, and less often the longer it stays full.
	// A path with a round trip under pollParts of those is polled sooner.
	fastestPoll, windowPoll, slowestPoll = 100 * time.Microsecond, time.Millisecond, 100 * time.Millisecond
	pollParts, pollBackoff               = 4, 16
	// longestWait bounds a sleep, during which the pace may rise.
	longestWait = 10 * time.Millisecond
	// sparseAfter is the silence after which a flow goes ahead of the others.
	sparseAfter = 20 * time.Millisecond
)

// uploadGate governs an upload by what it lets the relay write to the link leg:
// no more than the window, at the flow's pace, in its turn on the link.
type uploadGate struct {
	conn      *Conn
	firstPoll time.Duration
	// The governor sets these three, and reads starved.
	window, pace, mss atomic.Int64
	starved           atomic.Bool
	// kernelPace is the socket's, or zero. It belongs to the governor.
	kernelPace float64

	// credit is the bytes that the pace has earned. It may be negative.
	credit     float64
	creditedAt time.Duration
	// allowedAt is when the window last had room.
	allowedAt time.Duration
	turn      turn
}

func (g *uploadGate) set(f *cc.Flow, sacked int) {
	window := int64(0)
	if f.Window > 0 {
		// What the peer holds beyond a hole has left the link.
		window = int64(f.Window + sacked*f.MSS)
	}
	g.window.Store(window)
	g.pace.Store(int64(math.Ceil(f.Pace)))
	g.mss.Store(int64(f.MSS))
}

// setKernelPace ignores an error: the socket has been reset, and the relay will say so.
func (g *uploadGate) setKernelPace(f *cc.Flow) {
	const leastChange = 0.005
	var pace float64
	if g.conn.line.Load().pacer.schedule.Load().isKernels {
		pace = f.Pace
	}
	if math.Abs(pace-g.kernelPace) > leastChange*pace {
		g.kernelPace = pace
		_ = g.conn.link.SetPace(pace)
	}
}

func (g *uploadGate) Allow() (int, time.Duration) {
	now, pacer := g.conn.governor.now(), &g.conn.line.Load().pacer
	bytes, wait := g.allow(now, pacer)
	if bytes > 0 {
		return bytes, 0
	}
	return 0, pacer.sleep(now, wait)
}

func (g *uploadGate) allow(now time.Duration, pacer *linkPacer) (int, time.Duration) {
	mss, sparse := g.mss.Load(), now-g.creditedAt > sparseAfter
	pace, schedule := float64(g.pace.Load()), pacer.schedule.Load()
	g.credit = min(g.credit+pace*(now-g.creditedAt).Seconds(), pace*(catchUp+schedule.step).Seconds())
	g.creditedAt = now
	if pace > 0 && g.credit < 0 {
		return g.hold(time.Duration(-g.credit / pace * float64(time.Second)))
	}
	// The window had room when the turn was booked, and need not be asked until it comes.
	if wait := pacer.wait(now, g.turn.at); g.turn.bytes > 0 && g.turn.pacer == pacer && wait > 0 && !sparse {
		return g.hold(wait)
	}

	allowed := int64(math.MaxInt32)
	if window := g.window.Load(); window > 0 {
		room := window + schedule.ahead(pace) - int64(g.conn.link.Unacknowledged())
		if room <= 0 {
			return 0, min(max((now-g.allowedAt)/pollBackoff, g.firstPoll), slowestPoll)
		}
		allowed = (room + mss - 1) / mss * mss
	}
	g.allowedAt = now
	if g.turn.book(pacer, now, mss, pace, allowed); g.turn.bytes == 0 {
		return int(allowed), 0
	}
	if wait := pacer.wait(now, g.turn.at); wait > 0 && !sparse {
		return g.hold(wait)
	}
	return int(min(allowed, g.turn.bytes)), 0
}

func (g *uploadGate) hold(wait time.Duration) (int, time.Duration) {
	g.conn.touch(cc.Up, fullSegment)
	return 0, min(wait, longestWait)
}

func (*uploadGate) Gather() time.Duration { return 0 }

func (g *uploadGate) Wrote(bytes int, full bool) {
	g.turn.end(int64(bytes))
	if bytes == 0 {
		if !full {
			g.starved.Store(true)
		}
		return
	}
	if g.pace.Load() > 0 {
		g.credit -= float64(bytes)
	}
	g.conn.touch(cc.Up, bytes)
}
