package sim

import (
	"headgate/bench/internal/link"
	"headgate/internal/sensor"
)

// tap holds the packets that have passed the gateway's end of the link since the last tick.
type tap struct {
	waiting  []capture
	visiting *capture
	oneIn    int
}

type capture struct {
	packet    sensor.Packet
	segment   sensor.Segment
	isSegment bool
}

func (g *gateway) see(envelope link.Packet, p *packet) {
	if g.oneIn > 1 && g.random.IntN(g.oneIn) != 0 {
		return
	}
	seen := capture{packet: sensor.Packet{At: g.Now(), Length: envelope.Size, Outgoing: envelope.Direction == link.Up, IsIP: p.ends != nil}}
	if p.ends != nil {
		seen.packet.Ends = *p.ends
	}
	if s := &p.segment; p.to != nil {
		seen.isSegment, seen.segment = true, sensor.Segment{
			Seq: uint32(s.seq), Ack: uint32(s.ack), Confirmed: uint32(s.confirmed), Window: uint16((s.edge - s.ack) >> windowScale), Payload: int(s.end - s.seq),
			HasTimestamps: !g.c.NoServerTimestamps, Stamp: uint32(s.stamp), Echo: uint32(s.echo),
		}
	}
	if g.waiting = append(g.waiting, seen); g.rest.PacketsAfter < g.rest.Length {
		g.wakeAt(max(g.now, g.restedAt+g.rest.PacketsAfter))
	}
}

func (t *tap) EachPacket(visit func(*sensor.Packet)) int {
	count := len(t.waiting)
	for i := range t.waiting {
		t.visiting = &t.waiting[i]
		visit(&t.visiting.packet)
	}
	t.waiting = t.waiting[:0]
	return count
}

func (t *tap) Segment() (sensor.Segment, bool) { return t.visiting.segment, t.visiting.isSegment }

func (t *tap) KeepOneIn(n int) error {
	t.oneIn = n
	return nil
}
