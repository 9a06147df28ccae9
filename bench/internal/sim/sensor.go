package sim

import (
	"time"

	"headgate/bench/internal/link"
	"headgate/internal/sensor"
)

// These are internal/sensor's.
const (
	busiest      = 24000 // packets a second
	reviewPeriod = 50 * time.Millisecond
)

// tap gives the sensor's tracks the packets at the gateway's end of the link.
type tap struct {
	gateway     *gateway
	foreign     [2]int // by cc.Direction
	oneIn, seen int
	reviewed    time.Duration
}

func (s *tap) see(envelope link.Packet, p *packet) {
	if s.oneIn > 1 && s.gateway.random.IntN(s.oneIn) != 0 {
		return
	}
	s.seen++
	d := down
	if envelope.Direction == link.Up {
		d = up
	}
	if p.to == nil || p.to.conn.governed == nil {
		s.foreign[d] += envelope.Size * s.oneIn
		return
	}
	c, g := p.to.conn, &p.segment
	track, header := &c.governed.track, sensor.Segment{
		Seq: uint32(g.seq), Ack: uint32(g.ack), Confirmed: uint32(g.confirmed), Window: uint16((g.edge - g.ack) / windowUnit), Payload: int(g.end - g.seq),
		HasTimestamps: !c.c.NoServerTimestamps, Stamp: uint32(g.stamp), Echo: uint32(g.echo),
	}
	if track.IsSampled = s.oneIn > 1; d == up {
		track.Sent(s.gateway.uptime(), header)
	} else {
		track.Received(s.gateway.uptime(), header)
	}
}

// read returns the foreign bytes since the last call, and thins the sampling of a busy link.
func (s *tap) read() (foreign [2]int) {
	foreign, s.foreign = s.foreign, foreign
	if now := s.gateway.uptime(); now-s.reviewed >= reviewPeriod {
		rate := float64(s.seen) / (now - s.reviewed).Seconds()
		s.seen, s.reviewed = 0, now
		for ; rate > busiest; rate /= 2 {
			s.oneIn *= 2
		}
		for ; rate < busiest/3 && s.oneIn > 1; rate *= 2 {
			s.oneIn /= 2
		}
	}
	return foreign
}
