package sim

import (
	"slices"
	"time"
)

const (
	leastRTO   = 200 * time.Millisecond
	longestRTO = 2 * time.Minute
)

// sender is the sending half of an endpoint. An acknowledgement settles every transmission
// up to the one that it names, as SACK does with a RACK that no reordering misleads.
type sender struct {
	end        *endpoint
	congestion congestion
	bbr        *bbr // if it is set, in place of the congestion's own rules

	// pace is zero, or in bytes per second. The next burst is due at pacedUntil.
	pace       float64
	pacedUntil time.Duration
	pacing     *timer

	written, next, acked, edge int64
	held                       int64 // bytes that the peer is known to have, also beyond holes
	serial                     int64
	flight, lost               []transmission
	sentAt                     time.Duration

	smoothed, variation, least time.Duration
	timer                      *timer
	probed                     bool
	timeouts                   int // in a row
	// timeoutSerial is the last transmission before the first of those timeouts.
	timeoutSerial int64
	retransmitted int64
	// arrived counts the transmissions that did.
	arrived   int64
	arrivedAt time.Duration
}

type transmission struct {
	seq, end, serial int64
	at               time.Duration
	dropped          bool
	// These are the sender's, as they were.
	arrived   int64
	arrivedAt time.Duration
}

func (s *sender) init(e *endpoint) {
	s.end, s.congestion, s.timer, s.pacing = e, newCongestion(), e.conn.newTimer(s.onTimer), e.conn.newTimer(s.push)
	s.pacedUntil = e.conn.now
}

func (s *sender) start(rtt time.Duration, edge int64) {
	s.smoothed, s.variation, s.least, s.edge = rtt, rtt/2, rtt, edge
}

func (s *sender) rto() time.Duration { return s.smoothed + max(4*s.variation, leastRTO) }

// write hands bytes to the kernel.
func (s *sender) write(bytes int64) {
	if idle := s.end.conn.now - s.sentAt; s.serial > 0 && s.acked == s.written && idle > s.rto() {
		s.congestion.restart(int(idle / s.rto()))
	}
	s.written += bytes
	s.push()
}

// push sends what the two windows and the pace allow. Linux paces bursts of a millisecond, and at least two segments.
func (s *sender) push() {
	c, burst := s.end.conn, 0
	for len(s.flight) < int(s.congestion.window) {
		if s.pace > 0 && burst == 0 {
			if c.now < s.pacedUntil {
				s.pacing.set(s.pacedUntil)
				break
			}
			burst = max(int(s.pace/1024)/int(c.mss), 2)
		}
		if !s.sendOne() {
			break
		}
		if burst--; s.pace > 0 {
			s.pacedUntil = max(s.pacedUntil, c.now) + seconds(float64(c.mss)/s.pace)
		}
	}
	s.congestion.noteFlight(len(s.flight))
}

func (s *sender) sendOne() bool {
	for len(s.lost) > 0 {
		t := s.lost[0]
		if s.lost = s.lost[1:]; t.end > s.acked {
			s.repeat(t)
			return true
		}
	}
	size := min(s.written-s.next, s.end.conn.mss)
	if s.next == s.acked {
		// Waiting for a whole segment's room would be waiting for ever.
		size = min(size, s.edge-s.next)
	}
	if size <= 0 || s.next+size > s.edge {
		return false
	}
	s.next += size
	s.transmit(s.next-size, s.next)
	return true
}

func (s *sender) repeat(t transmission) {
	s.retransmitted++
	s.transmit(t.seq, t.end)
}

func (s *sender) transmit(seq, end int64) {
	s.serial++
	s.sentAt = s.end.conn.now
	if len(s.flight) == 0 {
		s.arrivedAt = s.sentAt
	}
	s.flight = append(s.flight, transmission{seq: seq, end: end, serial: s.serial, at: s.sentAt, arrived: s.arrived, arrivedAt: s.arrivedAt})
	s.end.transmit(segment{seq: seq, end: end, serial: s.serial, pushed: end == s.written})
	if !s.timer.isSet() {
		s.arm()
	}
}

// noteDrop marks what the link lost. Nothing acts on it until a later transmission is acknowledged.
func (s *sender) noteDrop(serial int64) {
	if serial > 0 && len(s.flight) > 0 && serial >= s.flight[0].serial {
		s.flight[serial-s.flight[0].serial].dropped = true
	}
}

func (s *sender) onAck(ack *segment) {
	s.acked, s.edge, s.held = max(s.acked, ack.ack), max(s.edge, ack.edge), max(s.held, ack.held)
	if len(s.flight) > 0 && s.flight[0].serial <= ack.latest {
		s.settle(ack.latest)
	}
	s.push()
	s.end.writer.fill()
}

func (s *sender) settle(latest int64) {
	count := int(latest-s.flight[0].serial) + 1
	settled, now := s.flight[:count], s.end.conn.now
	s.flight = s.flight[count:]
	rtt := now - settled[count-1].at
	s.variation += ((s.smoothed - rtt).Abs() - s.variation) / 4
	s.smoothed += (rtt - s.smoothed) / 8
	s.least = min(s.least, rtt)

	if s.timeouts > 0 && latest <= s.timeoutSerial {
		s.congestion.undoTimeout()
	}
	s.timeouts, s.probed = 0, false
	delivered := count
	for _, t := range settled {
		if t.dropped {
			delivered--
			s.lost = append(s.lost, t)
			s.congestion.onLoss(t.serial, s.serial)
		}
	}
	f := feedback{now: now, rtt: rtt, least: s.least, delivered: delivered, lost: count - delivered, flight: len(s.flight), latest: latest, sent: s.serial}
	s.arrived, s.arrivedAt = s.arrived+int64(delivered), now
	if last := settled[count-1]; s.bbr != nil {
		window, pace := s.bbr.onAck(f, float64(s.arrived-last.arrived)/(now-last.arrivedAt).Seconds())
		s.congestion.window, s.pace = window, pace*float64(s.end.conn.mss)
	} else if s.congestion.onAck(f); f.lost > 0 {
		// The first repair does not wait for room.
		s.congestion.window = max(s.congestion.window, min(float64(len(s.flight)+1), s.congestion.window+float64(count)))
	}
	s.arm()
}

// arm sets the timer for a tail loss probe, and after that for a timeout.
func (s *sender) arm() {
	wait := min(s.rto()<<min(s.timeouts, 10), longestRTO)
	switch {
	case len(s.flight) == 0:
		s.timer.stop()
		return
	case s.probed:
	case len(s.flight) == 1:
		wait = min(wait, 2*s.smoothed+leastRTO)
	default:
		wait = min(wait, 2*s.smoothed+2*time.Millisecond)
	}
	s.timer.set(s.end.conn.now + wait)
}

func (s *sender) onTimer() {
	if !s.probed {
		if s.probed = true; !s.sendOne() {
			s.repeat(s.flight[len(s.flight)-1])
		}
		return
	}
	if s.timeouts++; s.timeouts == 1 {
		s.timeoutSerial = s.serial
		s.congestion.onTimeout(s.serial)
	}
	s.repeat(slices.MinFunc(s.flight, func(a, b transmission) int { return int(a.seq - b.seq) }))
}
