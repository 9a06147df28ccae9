package sim

import (
	"time"

	"github.com/google/gopacket/layers"

	"headgate/bench/internal/link"
	"headgate/bench/internal/scenario"
	"headgate/internal/sensor"
	"headgate/internal/sock"
)

const (
	bareHeaders     = 40
	timestampOption = 12
	synSize         = 60
	firstRTO        = time.Second
	// Every receiver may offer as much as the daemon does.
	largestWindow = sock.LargestWindow
	// QUIC and WireGuard send packets of udpPacket, of which these are their own headers.
	udpPacket, quicHeaders, tunnelHeaders = 1480, 57, 60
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
	key          link.FlowKey
	near, far    endpoint
	headers, mss int64
	ends         *sensor.Ends
	split        *split // nil unless it is split and open
	isSplit      bool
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

// newConnection makes a connection that ends with its load. tunnel is nil outside a VPN.
func (w *world) newConnection(l scenario.Load, tunnel *sensor.Ends) *connection {
	c, size := &connection{world: w, load: l, headers: bareHeaders + timestampOption, ends: w.newEnds(l, layers.IPProtocolTCP)}, int64(link.MTU)
	c.key = link.FlowKey{Server: l.Server, Port: c.ends.Local.Port()}
	if w.c.NoServerTimestamps {
		c.headers = bareHeaders
	}
	if l.Kind == scenario.QUIC {
		c.headers, size, c.ends.Protocol = quicHeaders, udpPacket, uint8(layers.IPProtocolUDP)
	} else if tunnel != nil {
		c.headers, size, c.ends = c.headers+tunnelHeaders, udpPacket, tunnel
	}
	c.mss = size - c.headers
	c.near.init(c, &c.far, link.Up, 0)
	c.far.init(c, &c.near, link.Down, w.config.Drift/1e6)
	if l.Server > 0 && w.c.Link.Servers[l.Server-1].CC == "bbr" {
		c.far.sender.bbr = new(bbr)
	}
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

// roles returns the end that sends the load's data, and the one that receives it.
func (c *connection) roles() (from, to *endpoint) {
	if c.load.Direction == link.Up {
		return &c.near, &c.far
	}
	return &c.far, &c.near
}

// dial shakes hands, and tells each end when it is open.
func (c *connection) dial(onOpen func(*endpoint)) {
	l := c.load
	if c.isSplit = c.gateway != nil && (l.Kind == scenario.Bulk || l.IsTimed()) && !l.Neighbour && !l.OnGateway; c.isSplit {
		c.near.receiver.window = int64(c.gateway.governor.FirstWindow())
	}
	c.sendSYN(firstRTO, onOpen)
}

func (c *connection) sendSYN(timeout time.Duration, onOpen func(*endpoint)) {
	if c.open || c.closed {
		return
	}
	sent := c.now
	c.at(sent+timeout, func() { c.sendSYN(2*timeout, onOpen) })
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
	c.completeHandshake(firstRTO)
	if c.isSplit {
		c.gateway.attach(c)
	}
	onOpen(&c.near)
}

// completeHandshake repeats the last acknowledgement, as a server's repeated SYN-ACK would make it.
func (c *connection) completeHandshake(timeout time.Duration) {
	if c.far.receiver.onFirstSegment != nil && !c.closed {
		c.near.acknowledge()
		c.at(c.now+timeout, func() { c.completeHandshake(2 * timeout) })
	}
}

// close silences both ends at once, as a reset does.
func (c *connection) close() {
	c.closed = true
	for _, e := range []*endpoint{&c.near, &c.far} {
		e.sender.timer.stop()
		e.sender.pacing.stop()
		e.receiver.delayed.stop()
	}
	if c.split != nil {
		c.split.detach()
		c.split = nil
	}
}

func (e *endpoint) acknowledge() { e.transmit(segment{seq: e.sender.next, end: e.sender.next}) }

func (e *endpoint) transmit(s segment) {
	c := e.conn
	e.receiver.fillIn(&s)
	s.stamp, s.echo = e.clock.read(c.now), e.echo
	envelope := link.Packet{Size: int(c.headers + s.end - s.seq), Direction: e.outward, Server: c.load.Server}
	c.send(envelope, packet{to: e.peer, segment: s, ends: c.ends, isHidden: c.load.Neighbour})
}

func (e *endpoint) onSegment(s segment) {
	// RFC 7323: a delayed acknowledgement echoes the first segment that it covers.
	if s.seq <= e.receiver.acknowledged {
		e.echo = s.stamp
	}
	e.receiver.take(&s)
	if e.conn.closed {
		return
	}
	e.sender.onAck(&s)
	if e.receiver.owesAck {
		e.acknowledge()
	}
}
