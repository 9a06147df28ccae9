package splice

import (
	"time"

	"golang.org/x/sys/unix"

	"headgate/internal/sock"
)

const (
	// turnLength bounds the writes of one stream before the others get a turn.
	turnLength = 8
	// readAhead empties a small receive buffer a segment early. Its refill then
	// arrives in time, and a metered stream is not cut into short segments.
	readAhead = 1500
	// Gathering ends once mostLean waits in a row have each brought under two
	// segments. Flows that share a link come in clumps.
	leastGathered, mostLean = 2500, 8
	// never and atOnce are waits with a meaning of their own.
	never  time.Duration = -1
	atOnce time.Duration = 0
)

// socket is one end of a pair, with what the edge-triggered poller last said.
type socket struct {
	End
	pair               *pair
	readable, writable bool
	sawUrgent          bool
	// polled says that the socket is read on a timer, and its data wakes nobody.
	polled bool
	// broken is the socket's first error. The kernel reports it only once.
	broken error
}

func (s *socket) fail(err error) {
	if s.broken == nil {
		s.broken = err
	}
	s.readable = true
}

// stream is one direction of a pair.
type stream struct {
	// tag names the stream in the journal.
	tag      uint64
	from, to *socket
	pipe     *pipe
	held     int
	written  int64
	meter    meter
	// resumeAt is the end of a wait for the gate, or for bytes to gather.
	resumeAt time.Duration
	lean     int
	// ended says that from has no more to give, and that to has been given it all.
	ended bool
}

func (s *stream) canMove() bool {
	return !s.ended && s.to.broken == nil && s.to.writable && (s.held > 0 || s.from.readable)
}

// pump moves what it can, and says how long to wait unless the poller calls first.
func (s *stream) pump(l *loop) time.Duration {
	if l.now < s.resumeAt {
		return s.resumeAt - l.now
	}
	s.from.readable = s.from.readable || s.from.polled
	before, wait := s.written, atOnce
	for turn := 0; turn < turnLength && wait == atOnce && s.canMove(); turn++ {
		wait = s.step(l)
	}
	if s.pipe != nil && s.held == 0 {
		l.pipes.restore(s.pipe)
		s.pipe = nil
	}
	moved := int(s.written - before)
	if moved > 0 {
		s.meter.count(moved, s.to.FD, l.now)
	}
	if wait == atOnce && !s.canMove() {
		wait = s.gather(l, moved)
	}
	s.resumeAt = l.now + wait
	return wait
}

// gather has a steady stream read on a timer for as long as that brings bytes. A
// wake-up for each packet would cost more than all the rest.
func (s *stream) gather(l *loop, moved int) time.Duration {
	if s.lean++; !s.from.polled || moved >= leastGathered {
		s.lean = 0
	}
	var period time.Duration
	wanted := s.from.polled && s.lean < mostLean || !s.from.polled && moved > 0 && s.meter.isSteady()
	if wanted && s.to.Gate != nil && !s.ended && !s.from.readable {
		period = s.to.Gate.Gather()
	}
	if polled := period > 0; polled != s.from.polled {
		s.from.polled, s.meter.reads = polled, 0
		l.rewatch(s.from)
	}
	if period == 0 {
		return never
	}
	// Streams with one period share their wake-ups.
	return period - l.now%period
}

// step reads little more than the gate allows, so that waiting bytes stay in the
// source socket, and writes them.
func (s *stream) step(l *loop) (wait time.Duration) {
	allowed, before, gate := s.meter.portion, s.written, s.to.Gate
	if gate != nil {
		if allowed, wait = gate.Allow(); allowed <= 0 {
			// The gate's wait counts from its own reading of the clock.
			l.readClock()
			return max(wait, time.Microsecond)
		}
	}
	if s.pipe == nil {
		s.pipe = l.pipes.borrow(s.tag)
	}
	if allowed = min(allowed, s.meter.portion); s.pipe == nil {
		s.copy(l.scratch[:min(allowed, copySize)])
	} else {
		s.splice(allowed, l.scratch[:1])
	}
	if gate != nil {
		gate.Wrote(int(s.written-before), !s.to.writable)
	}
	return atOnce
}

func (s *stream) splice(allowed int, scratch []byte) {
	if s.from.readable && s.held < allowed+readAhead {
		switch n, errno := move(s.from.FD, s.pipe.write, allowed+readAhead-s.held); {
		case errno == 0 && n > 0:
			s.held += n
		case s.held > 0 && (errno == 0 || errno == unix.EAGAIN):
			// The pipe may be full. What the source has is found out once it is empty.
		case errno == unix.EAGAIN && !s.from.sawUrgent:
			s.from.readable = false
		case errno == 0 || errno == unix.EAGAIN:
			// splice(2) stops at urgent data, and can then look as if the file had ended.
			s.copy(scratch)
		case errno != unix.EINTR:
			s.broke(errno)
		}
	}
	if s.held > 0 {
		s.held -= s.wrote(move(s.pipe.read, s.to.FD, min(allowed, s.held)))
	}
}

// copy needs no pipe, as it leaves in the source what the destination refuses.
func (s *stream) copy(buffer []byte) {
	switch n, errno := sock.Receive(s.from.FD, buffer, unix.MSG_PEEK); {
	case errno == unix.EAGAIN:
		// At urgent data it may only mean that a signal is pending.
		s.from.readable = s.from.sawUrgent && sock.Unread(s.from.FD) > 0
	case errno != 0:
		s.broke(errno)
	case n == 0:
		s.finish()
	default:
		var flags uintptr
		if sock.AtUrgent(s.from.FD) {
			n, flags = 1, unix.MSG_OOB
		}
		if taken := s.wrote(sock.Send(s.to.FD, buffer[:n], flags)); taken > 0 {
			consume(s.from.FD, buffer[:taken]) // they were peeked, so they are there
		}
	}
}

// broke notes an error from a read. A second one means that nothing is left.
func (s *stream) broke(err error) {
	s.ended = s.from.broken != nil && s.held == 0
	s.from.fail(err)
}

// finish handles an end of file, which is how a reset reads too once its error
// has been reported. A real FIN counts as one more byte received.
func (s *stream) finish() {
	s.ended = true
	if info, err := sock.ReadInfo(s.from.FD); err != nil || info.Received <= uint64(s.written) {
		s.from.fail(pendingError(s.from.FD))
	} else if halfClose(s.to.FD) != 0 {
		s.to.fail(pendingError(s.to.FD))
	}
	s.keepAlive()
}

// keepAlive follows a half-close. If the other end vanishes now, nothing else would
// ever end the pair. The system's keepalive does, after two hours by default.
func (s *stream) keepAlive() { _ = sock.Set(s.to.FD, unix.SOL_SOCKET, unix.SO_KEEPALIVE, 1) }

// wrote accounts for the outcome of a write, and returns the bytes that it took.
func (s *stream) wrote(n int, errno unix.Errno) int {
	switch {
	case errno == 0:
		s.written += int64(n)
		return n
	case errno == unix.EAGAIN:
		s.to.writable = false
	case errno != unix.EINTR:
		s.to.fail(errno)
	}
	return 0
}

func pendingError(fd int) error {
	if errno, err := sock.Get(fd, unix.SOL_SOCKET, unix.SO_ERROR); err == nil && errno != 0 {
		return unix.Errno(errno)
	}
	return unix.ECONNRESET
}
