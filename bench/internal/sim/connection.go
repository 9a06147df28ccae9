package sim

import (
	"time"

	"headgate/bench/internal/ledger"
	"headgate/bench/internal/link"
	"headgate/bench/internal/scenario"
)

const (
	bareHeaders     = 40
	timestampOption = 12
	synSize         = 60
	ethernetMSS     = link.MTU - bareHeaders
	firstRTO        = time.Second
	// largestWindow is the most that the daemon advertises. Other receivers get the same.
	largestWindow = 1<<24 - 1<<9
)

// segment is a TCP packet. Sequence numbers count from zero and never wrap.
type segment struct {
	seq, end int64
	serial   int64 // counts the sender's transmissions of data from 1; 0 on a bare acknowledgement
	pushed   bool  // it ends a write

	ack, edge int64 // the window runs from one to the other
	// These stand in for selective acknowledgements: the highest byte that has
	// arrived, the number of bytes, and the last transmission.
	confirmed, held, latest int64

	stamp, echo int64 // milliseconds
}

// connection is a TCP connection across the link. The near end is the host's,
// or the gateway's if the connection is split.
type connection struct {
	*world
	load         scenario.Load
	key          ledger.Key
	near, far    endpoint
	headers, mss int64
	governed     *governed // nil unless it is split and open
	open, closed bool
}

// endpoint is one end of a connection, and the application behind it.
type endpoint struct {
	conn     *connection
	peer     *endpoint
	outward  link.Direction
	clock    stampClock
	echo     int64
	writer   writer
	sender   sender
	receiver receiver
}

// stampClock counts milliseconds from an instant of its own.
type stampClock struct {
	offset time.Duration
	drift  float64 // as a fraction
}

func (c stampClock) read(now time.Duration) int64 {
	return (now + c.offset + time.Duration(float64(now)*c.drift)).Milliseconds()
}

// newConnection makes a connection that ends with its load.
func (w *world) newConnection(l scenario.Load) *connection {
	c := &connection{world: w, load: l, headers: bareHeaders + timestampOption}
	w.connections++
	c.key = ledger.Key{Server: l.Server, Port: w.connections}
	if w.c.NoServerTimestamps {
		c.headers = bareHeaders
	}
	c.mss = link.MTU - c.headers
	c.near.init(c, &c.far, link.Up, 0)
	c.far.init(c, &c.near, link.Down, w.config.Drift/1e6)
	w.at(l.Stop, c.close)
	return c
}

func (e *endpoint) init(c *connection, peer *endpoint, outward link.Direction, drift float64) {
	// A count must not be negative, even in the longest warm-up.
	const leastOffset = 48 * time.Hour
	e.conn, e.peer, e.outward = c, peer, outward
	e.clock = stampClock{leastOffset + c.upTo(time.Hour), drift}
	e.writer.init(e)
	e.sender.init(e)
	e.receiver.init(e)
}

// ends returns the end that sends the load's data, and the one that receives it.
func (c *connection) ends() (from, to *endpoint) {
	if c.load.Direction == link.Up {
		return &c.near, &c.far
	}
	return &c.far, &c.near
}

func (c *connection) isSplit() bool { return c.gateway != nil && c.load.IsTCP() && !c.load.Neighbour }

// dial shakes hands, and tells each end when it is open.
func (c *connection) dial(onOpen func(*endpoint)) {
	if c.isSplit() {
		c.near.receiver.window = c.gateway.firstWindow()
	}
	c.sendSYN(firstRTO, onOpen)
}

func (c *connection) sendSYN(patience time.Duration, onOpen func(*endpoint)) {
	if c.open || c.closed {
		return
	}
	sent := c.now
	c.at(sent+patience, func() { c.sendSYN(2*patience, onOpen) })
	syn := link.Packet{Size: synSize, Direction: link.Up, Server: c.load.Server}
	c.send(syn, packet{onArrival: func() {
		syn.Direction = link.Down
		stamp := c.far.clock.read(c.now)
		c.send(syn, packet{onArrival: func() {
			if !c.open && !c.closed {
				c.near.echo = stamp
				c.establish(c.now-sent, onOpen)
			}
		}})
	}})
}

func (c *connection) establish(rtt time.Duration, onOpen func(*endpoint)) {
	c.open = true
	c.near.sender.start(rtt, largestWindow)
	c.far.receiver.onFirstSegment = func() {
		c.far.sender.start(rtt, 0)
		onOpen(&c.far)
	}
	c.near.acknowledge()
	if c.isSplit() {
		c.gateway.attach(c, rtt)
	}
	onOpen(&c.near)
}

// close silences both ends at once, as a reset does.
func (c *connection) close() {
	c.closed = true
	for _, e := range []*endpoint{&c.near, &c.far} {
		e.sender.timer.stop()
		e.receiver.delayed.stop()
	}
	if c.governed != nil {
		c.governed.detach()
		c.governed = nil
	}
}

func (e *endpoint) acknowledge() { e.transmit(segment{seq: e.sender.next, end: e.sender.next}) }

func (e *endpoint) transmit(s segment) {
	c := e.conn
	e.receiver.fillIn(&s)
	s.stamp, s.echo = e.clock.read(c.now), e.echo
	envelope := link.Packet{Size: int(c.headers + s.end - s.seq), Direction: e.outward, Server: c.load.Server}
	c.send(envelope, packet{to: e.peer, segment: s, isHidden: c.load.Neighbour})
}

func (e *endpoint) onSegment(s *segment) {
	// RFC 7323: a delayed acknowledgement echoes the first segment that it covers.
	if s.seq <= e.receiver.acknowledged {
		e.echo = s.stamp
	}
	e.receiver.take(s)
	if e.conn.closed {
		return
	}
	e.sender.onAck(s)
	if e.receiver.owesAck {
		e.acknowledge()
	}
}
