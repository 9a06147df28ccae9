package sim

import (
	"math"
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/scenario"
	"headgate/internal/governor"
	"headgate/internal/sock"
	"headgate/splice"
)

// windowScale is that of a socket which may offer sock.LargestWindow.
const windowScale = 8

// split is the relay of a connection, between the governor's gates. The LAN takes no time.
type split struct {
	conn     *connection
	governed *governor.Conn
	// The arrays are indexed by link.Direction.
	gates  [2]splice.Gate
	timers [2]*timer
	// intake is the inner leg's receive buffer, and read what the host has had of the download.
	intake, read int64
}

func (g *gateway) attach(c *connection) {
	s := &split{conn: c}
	s.timers = [2]*timer{link.Down: g.newTimer(s.download), link.Up: g.newTimer(s.upload)}
	g.sockets = append(g.sockets, linkSocket{end: &c.near}, innerSocket{split: s})
	legs := governor.Legs{Link: len(g.sockets) - 2, Inner: len(g.sockets) - 1, Wire: c.ends.Leg, Host: hostOf(c.load)}
	s.governed, _ = g.governor.Attach(legs) // these sockets never fail
	s.gates[link.Up], s.gates[link.Down] = s.governed.Gates()
	c.split = s
}

func (s *split) detach() {
	s.timers[link.Down].stop()
	s.timers[link.Up].stop()
	s.governed.Detach()
}

// allowed is zero while the relay sleeps.
func (s *split) allowed(d link.Direction) int64 {
	if s.timers[d].isSet() {
		return 0
	}
	bytes, wait := s.gates[d].Allow()
	if bytes == 0 {
		s.timers[d].set(s.conn.now + wait + wakeLatency)
	}
	return int64(bytes)
}

func (s *split) upload() {
	w, sender := &s.conn.near.writer, &s.conn.near.sender
	for sender.written-sender.next < scenario.LargestWrite {
		if w.fillTo(sender.written + s.intake + w.chunk); w.total == sender.written {
			return
		}
		bytes := min(s.allowed(link.Up), w.total-sender.written)
		if bytes == 0 {
			return
		}
		s.gates[link.Up].Wrote(int(bytes), false)
		sender.write(bytes)
	}
}

func (s *split) download() {
	for r := &s.conn.near.receiver; s.read < r.next && !s.conn.closed; {
		bytes := min(s.allowed(link.Down), r.next-s.read)
		if bytes == 0 {
			return
		}
		s.read += bytes
		s.gates[link.Down].Wrote(int(bytes), false)
		r.onRead(s.read)
	}
}

// quietSocket does nothing that the model has no use for.
type quietSocket struct{}

func (quietSocket) Info() (sock.Info, error)   { return sock.Info{}, nil }
func (quietSocket) Unacknowledged() int        { return 0 }
func (quietSocket) Unread() int                { return 0 }
func (quietSocket) ReceiveMemory() int         { return 0 }
func (quietSocket) Shortfall() (float64, bool) { return 1, true }
func (quietSocket) AckNow()                    {}
func (quietSocket) ClampWindow(int) error      { return nil }
func (quietSocket) SetReceiveBuffer(int) error { return nil }
func (quietSocket) SetController(string) error { return nil }
func (quietSocket) SetPace(float64) error      { return nil }

type innerSocket struct {
	quietSocket
	split *split
}

func (s innerSocket) SetReceiveBuffer(bytes int) error {
	s.split.intake = int64(bytes)
	return nil
}

type linkSocket struct {
	quietSocket
	end *endpoint
}

func (l linkSocket) Info() (sock.Info, error) {
	s, r, mss := &l.end.sender, &l.end.receiver, l.end.conn.mss
	return sock.Info{
		Acked: uint64(s.acked), Sacked: int((s.held - s.acked) / mss), Retransmitted: uint32(s.retransmitted), TimedOut: s.timeouts > 0,
		Received: uint64(r.next), OutOfOrder: uint32(r.outOfOrder), Offered: int(r.edge - r.next), WindowScale: windowScale,
		SendMSS: int(mss), ReceiveMSS: int(mss), LeastRTT: s.least, ReceiveRTT: s.least,
	}, nil
}

func (l linkSocket) Unacknowledged() int { return int(l.end.sender.written - l.end.sender.acked) }

func (l linkSocket) AckNow() {
	if r := &l.end.receiver; r.acknowledged < r.next {
		r.delayed.set(l.end.conn.now)
	}
}

func (l linkSocket) ClampWindow(bytes int) error {
	l.end.receiver.window = int64(bytes)
	return nil
}

// SetController takes BBR for a controller that ignores loss, which is all that it does beneath the governor's limits.
func (l linkSocket) SetController(name string) error {
	c := &l.end.sender.congestion
	if c.ignoresLoss = name == "bbr"; c.ignoresLoss {
		c.recovering, c.threshold = false, math.Inf(1)
	}
	if c.reno, c.backoff = true, renoBackoff; name == "cubic" {
		c.reno, c.backoff = false, cubicBackoff
	}
	return nil
}

func (l linkSocket) SetPace(pace float64) error {
	l.end.sender.pace = pace
	return nil
}

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }
