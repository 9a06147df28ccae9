package sim

import (
	"cmp"
	"slices"
	"time"

	"headgate/bench/internal/link"
	"headgate/cc"
)

// These are internal/sensor's.
const (
	busiest      = 24000 // packets a second
	reviewPeriod = 50 * time.Millisecond
	mostSamples  = 512
	mostMarks    = 4096
)

// sensor makes samples as internal/sensor does, from the packets at the gateway's end of the link.
type sensor struct {
	gateway     *gateway
	foreign     [2]int // by cc.Direction
	oneIn, seen int
	reviewed    time.Duration
}

func (s *sensor) see(envelope link.Packet, p *packet) {
	if s.oneIn > 1 && s.gateway.random.IntN(s.oneIn) != 0 {
		return
	}
	s.seen++
	d := down
	if envelope.Direction == link.Up {
		d = up
	}
	switch {
	case p.to == nil || p.to.conn.governed == nil:
		s.foreign[d] += envelope.Size * s.oneIn
	case d == up:
		p.to.conn.governed.track.onSent(p.to.conn, &p.segment)
	default:
		p.to.conn.governed.track.onReceived(p.to.conn, &p.segment)
	}
}

// read returns the foreign bytes since the last call, and thins the sampling of a busy link.
func (s *sensor) read() (foreign [2]int) {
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

// track follows one link leg. Arrays are indexed by cc.Direction.
type track struct {
	samples [2][]cc.Sample
	// reached is the highest byte that is known to have crossed, and sampled what it was at the last sample.
	reached, sampled [2]int64

	sent, offered     marks
	sentTo, offeredTo int64

	// The peer's first timestamp is taken to be of the moment when it arrived.
	peer      stampClock
	knowsPeer bool
}

// mark is when a sequence number was reached.
type mark struct {
	seq  int64
	full bool
	at   time.Duration
}

type marks []mark

func (m *marks) add(next mark) {
	if len(*m) < mostMarks {
		*m = append(*m, next)
	}
}

// dropThrough removes the marks up to seq, and returns the last of them, or a zero one.
func (m *marks) dropThrough(seq int64) (last mark) {
	for len(*m) > 0 && (*m)[0].seq <= seq {
		last, *m = (*m)[0], (*m)[1:]
	}
	return last
}

func (s *segment) isFull(mss int64) bool { return 4*(s.end-s.seq) >= 3*mss }

func (t *track) onSent(c *connection, s *segment) {
	at := c.gateway.uptime()
	if c.c.NoServerTimestamps && s.edge > t.offeredTo {
		t.offeredTo = s.edge
		t.offered.add(mark{seq: s.edge, at: at})
	}
	switch {
	case s.serial == 0:
	case s.end > t.sentTo:
		t.sentTo = s.end
		t.sent.add(mark{s.end, s.isFull(c.mss), at})
	default:
		// The acknowledgement of a repeat could be for either copy.
		if i, found := slices.BinarySearchFunc(t.sent, s.end, func(m mark, end int64) int { return cmp.Compare(m.seq, end) }); found {
			t.sent[i].full = false
		}
	}
}

func (t *track) onReceived(c *connection, s *segment) {
	at, hasStamps := c.gateway.uptime(), !c.c.NoServerTimestamps
	var stamped, rtt time.Duration
	if hasStamps {
		if !t.knowsPeer {
			t.knowsPeer, t.peer.offset = true, t.peer.began(s.stamp)-at
		}
		stamped, rtt = t.peer.began(s.stamp), max(c.now-c.near.clock.began(s.echo), time.Microsecond)
	}

	t.reached[up] = s.confirmed
	if sent := t.sent.dropThrough(s.confirmed); sent.full {
		t.add(up, cc.Sample{At: at, RTT: at - sent.at, OneWay: stamped - sent.at, HasOneWay: hasStamps})
	}

	if s.serial == 0 {
		return
	}
	if s.end <= t.reached[down] {
		t.sampled[down] -= s.end - s.seq // a repeat counts toward the next sample
		return
	}
	t.reached[down] = s.end
	if t.offered.dropThrough(s.end - 1); len(t.offered) > 0 {
		rtt = at - t.offered[0].at
	}
	if rtt > 0 && s.isFull(c.mss) {
		t.add(down, cc.Sample{At: at, RTT: rtt, OneWay: at - stamped, HasOneWay: hasStamps})
	}
}

func (t *track) add(d cc.Direction, sample cc.Sample) {
	if len(t.samples[d]) < mostSamples {
		sample.Bytes, t.sampled[d] = int(t.reached[d]-t.sampled[d]), t.reached[d]
		t.samples[d] = append(t.samples[d], sample)
	}
}
