package sim

import (
	"slices"
	"time"

	"headgate/bench/internal/link"
	"headgate/internal/sensor"
	"headgate/internal/shaper"
	"headgate/internal/wire"
)

// stream is one direction of a flow.
type stream struct {
	leg       sensor.Leg
	direction link.Direction
}

func streamOf(s wire.Stream) stream {
	leg := sensor.Leg{Local: s.Ends[wire.Near], Remote: s.Ends[wire.Far]}
	if s.From == wire.Near {
		return stream{leg, link.Up}
	}
	return stream{leg, link.Down}
}

// htb models HTB classes with a FIFO beneath each.
type htb struct {
	*world
	diverted  map[stream]*queue
	queues    []*queue
	countedAt time.Duration
}

func (s *htb) NewQueue() shaper.Queue {
	q := &queue{htb: s}
	q.timer, s.queues = s.newTimer(q.serve), append(s.queues, q)
	return q
}

func (*htb) IsCrowded() bool { return false }

func (s *htb) Commit() {
	counts := (s.now - s.countedAt).Abs() >= shaper.CountPeriod
	for _, q := range s.queues {
		if q.limits = q.wanted; counts {
			q.counted, q.dropped, s.countedAt = shaper.Counters{Backlog: q.backlog, Dropped: q.counted.Dropped + q.dropped}, 0, s.now
		}
		q.serve()
	}
	s.queues = slices.DeleteFunc(s.queues, func(q *queue) bool { return q.closed })
}

// divert says whether the packet has been queued or dropped. One that is queued goes on later.
func (s *htb) divert(envelope link.Packet, p *packet) bool {
	if p.ends == nil || len(s.diverted) == 0 {
		return false
	}
	q := s.diverted[stream{p.ends.Leg, envelope.Direction}]
	switch {
	case q == nil || q.limits.Rate == 0:
		return false
	case q.backlog+envelope.Size > q.limits.Backlog:
		q.dropped++
		p.lose()
	default:
		q.waiting, q.backlog = append(q.waiting, held{envelope, *p}), q.backlog+envelope.Size
		q.serve()
	}
	return true
}

type held struct {
	envelope link.Packet
	packet   packet
}

type queue struct {
	htb            *htb
	limits, wanted shaper.Limits
	counted        shaper.Counters
	closed         bool

	waiting          []held
	backlog, dropped int
	// freeAt is when the class has earned what it has sent.
	freeAt time.Duration
	timer  *timer
}

func (q *queue) Add(s wire.Stream)    { q.htb.diverted[streamOf(s)] = q }
func (q *queue) Remove(s wire.Stream) { delete(q.htb.diverted, streamOf(s)) }
func (q *queue) Set(l shaper.Limits)  { q.wanted = l }
func (q *queue) Close()               { q.wanted, q.closed = shaper.Limits{}, true }

func (q *queue) Counters() (c shaper.Counters) {
	c, q.counted.Dropped = q.counted, 0
	return c
}

func (q *queue) serve() {
	w := q.htb.world
	for len(q.waiting) > 0 {
		if q.limits.Rate > 0 && q.freeAt > w.now {
			q.timer.set(q.freeAt)
			return
		}
		next := q.waiting[0]
		if q.waiting, q.backlog = q.waiting[1:], q.backlog-next.envelope.Size; q.limits.Rate > 0 {
			q.freeAt = max(q.freeAt, w.now-shaper.Burst) + seconds(float64(next.envelope.Size)/q.limits.Rate)
		}
		if next.envelope.Direction == link.Up {
			w.enter(next.envelope, next.packet)
		} else {
			w.forward(next.packet)
		}
	}
}
