package sim

import (
	"time"

	"headgate/bench/internal/link"
)

const (
	ackDelay = 40 * time.Millisecond
	// mostQuickAcks is how many segments Linux acknowledges one by one, at the
	// start, after a pause and after a loss.
	mostQuickAcks = 16
)

// receiver is the receiving half of an endpoint. Its application reads at once.
type receiver struct {
	end            *endpoint
	onFirstSegment func()
	onRead         func(total int64)

	// window is the clamp. Linux opens reach toward it by two segments for each that arrives.
	window, reach int64

	next, confirmed, held, latest int64
	beyondHole                    map[int64]int64 // from the start of a segment to its end
	outOfOrder                    int64           // segments, in all

	acknowledged, edge int64
	owesAck            bool
	quickAcks          int64
	heardAt            time.Duration
	delayed            *timer
}

func (r *receiver) init(e *endpoint) {
	r.end, r.window, r.beyondHole, r.onRead = e, largestWindow, map[int64]int64{}, func(int64) {}
	r.delayed = e.conn.newTimer(e.acknowledge)
}

// fillIn puts the acknowledgement into an outgoing segment.
func (r *receiver) fillIn(s *segment) {
	// What has been offered cannot be taken back.
	if r.reach == 0 || r.reach > r.window {
		r.reach = r.window
	}
	const unit = 1 << windowScale
	r.acknowledged, r.owesAck = r.next, false
	r.edge = r.next + (max(r.edge-r.next, r.reach)+unit-1)/unit*unit
	r.delayed.stop()
	s.ack, s.edge, s.confirmed, s.held, s.latest = r.next, r.edge, r.confirmed, r.held, r.latest
}

func (r *receiver) take(s *segment) {
	if first := r.onFirstSegment; first != nil {
		r.onFirstSegment = nil
		first()
	}
	if s.serial == 0 {
		return
	}
	c, before := r.end.conn, r.next
	irregular := s.seq != r.next || len(r.beyondHole) > 0
	if r.latest == 0 || irregular || c.now-r.heardAt > r.end.sender.rto() {
		r.quickAcks = min(max(r.window/(2*c.mss), 2), mostQuickAcks)
	}
	r.latest, r.heardAt = max(r.latest, s.serial), c.now
	r.reach += 2 * c.mss
	r.store(s)

	atServer := r.end.outward == link.Down
	r.owesAck = r.quickAcks > 0 || r.next-r.acknowledged > c.mss || (atServer && s.pushed)
	r.quickAcks = max(r.quickAcks-1, 0)
	if !r.owesAck && !r.delayed.isSet() {
		r.delayed.set(c.now + ackDelay)
	}
	switch {
	case r.next == before:
	case c.split != nil && !atServer:
		c.split.download()
	default:
		r.onRead(r.next)
	}
}

// store relies on a repeat having the bounds of the original.
func (r *receiver) store(s *segment) {
	if _, repeat := r.beyondHole[s.seq]; repeat || s.seq < r.next {
		return
	}
	r.held, r.confirmed = r.held+s.end-s.seq, max(r.confirmed, s.end)
	if s.seq > r.next {
		r.beyondHole[s.seq] = s.end
		r.outOfOrder++
		return
	}
	for end, found := s.end, true; found; end, found = r.beyondHole[end] {
		delete(r.beyondHole, r.next)
		r.next = end
	}
}
