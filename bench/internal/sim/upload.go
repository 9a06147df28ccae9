package sim

import (
	"math"
	"time"

	"headgate/cc"
)

// These are internal/governor's.
const (
	windowPoll     = time.Millisecond
	longestWait    = 10 * time.Millisecond
	sparseAfter    = 20 * time.Millisecond
	burstTime      = 500 * time.Microsecond
	catchUp        = 3 * time.Millisecond
	intakeSegments = 4
)

// wakeLatency is how late a sleeping thread runs.
const wakeLatency = 50 * time.Microsecond

// uploadGate is the relay of an upload, and what meters its writes to the link leg.
type uploadGate struct {
	*governed
	timer *timer

	window     int64
	pace       float64
	credit     float64
	creditedAt time.Duration
	// turn is the place that the flow holds in the link's order, for booked bytes.
	turn, booked int64
}

func (g *uploadGate) init(v *governed) { g.governed, g.timer = v, v.conn.newTimer(g.relay) }

func (g *uploadGate) set(f *cc.Flow) {
	g.window, g.pace = 0, math.Ceil(f.Pace)
	if s := &g.conn.near.sender; f.Window > 0 {
		g.window = int64(f.Window) + s.held - s.acked
	}
}

// wake does nothing while the relay sleeps: it does not hear of acknowledgements.
func (g *uploadGate) wake() {
	if !g.timer.isSet() {
		g.relay()
	}
}

func (g *uploadGate) relay() {
	w, s := &g.conn.near.writer, &g.conn.near.sender
	// The LAN is instant, so the intake stays at its least.
	intake := max(intakeSegments*g.conn.mss, int64(g.flows[up].Window/4))
	for s.written-s.next < largestWrite {
		if w.fillTo(s.written + intake + w.chunk); w.total == s.written {
			return
		}
		g.touch(up)
		allowed, wait := g.allow()
		if allowed == 0 {
			g.timer.set(g.conn.now + min(max(wait, 0), longestWait) + wakeLatency)
			return
		}
		bytes := min(allowed, w.total-s.written)
		if g.booked > 0 {
			g.gateway.pacer.booked -= g.booked - bytes
			g.booked = 0
		}
		if g.pace > 0 {
			g.credit -= float64(bytes)
		}
		s.write(bytes)
	}
}

func (g *uploadGate) allow() (bytes int64, wait time.Duration) {
	now, mss, pacer := g.gateway.uptime(), g.conn.mss, &g.gateway.pacer
	rested := now - g.creditedAt
	g.credit, g.creditedAt = min(g.credit+g.pace*rested.Seconds(), g.pace*catchUp.Seconds()), now
	if g.pace > 0 && g.credit < 0 {
		return 0, seconds(-g.credit / g.pace)
	}
	bytes = math.MaxInt32
	if s := &g.conn.near.sender; g.window > 0 {
		if bytes = (g.window - (s.written - s.acked) + mss - 1) / mss * mss; bytes <= 0 {
			return 0, windowPoll
		}
	}
	if g.booked == 0 {
		g.turn, g.booked = pacer.book(now, mss, bytes)
	}
	if g.booked == 0 {
		return bytes, 0
	}
	if early := float64(g.turn) - pacer.servedBy(now); pacer.pace > 0 && early > 0 && rested <= sparseAfter {
		return 0, seconds(early / pacer.pace)
	}
	return min(bytes, g.booked), 0
}

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }

// linkPacer spaces the writes of all uploads: served bytes were due at a time, and more fall due at the pace.
type linkPacer struct {
	booked       int64
	at           time.Duration
	served, pace float64
}

func (p *linkPacer) servedBy(now time.Duration) float64 {
	return p.served + p.pace*(now-p.at).Seconds()
}

func (p *linkPacer) setPace(now time.Duration, pace float64) {
	served := float64(p.booked)
	if p.pace > 0 {
		served = p.servedBy(now)
	}
	p.at, p.served, p.pace = now, served, pace
}

// book reserves the next turn, or none if there is no pace.
func (p *linkPacer) book(now time.Duration, mss, most int64) (turn, bytes int64) {
	if p.pace == 0 {
		return 0, 0
	}
	bytes = min(max(int64(p.pace*burstTime.Seconds())/mss, 1)*mss, most)
	turn = max(p.booked, int64(p.servedBy(now-catchUp)))
	p.booked = turn + bytes
	return turn, bytes
}
