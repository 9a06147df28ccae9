package splice

import (
	"errors"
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
	// pipeRetry is the wait when no pipe can be had, as descriptors have run out.
	pipeRetry = 10 * time.Millisecond
	// never and atOnce are waits with a meaning of their own.
	never  time.Duration = -1
	atOnce time.Duration = 0

	spliceFlags = unix.SPLICE_F_NONBLOCK | unix.SPLICE_F_MOVE
)

// socket is one end of a pair, with what the edge-triggered poller last said.
type socket struct {
	End
	pair               *pair
	readable, writable bool
	sawUrgent          bool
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
	from, to *socket
	pipe     *pipe
	held     int
	written  int64
	// ended says that from has no more to give, and that to has been given it all.
	ended bool
}

// pump moves what it can, and says how long to wait unless the poller calls first.
func (s *stream) pump(pipes *pipePool) time.Duration {
	defer func() {
		if s.pipe != nil && s.held == 0 {
			pipes.restore(s.pipe)
			s.pipe = nil
		}
	}()
	for range turnLength {
		if s.ended || s.to.broken != nil || !s.to.writable || s.held == 0 && !s.from.readable {
			return never
		}
		if wait := s.step(pipes); wait > 0 {
			return wait
		}
	}
	return atOnce
}

// step reads little more than the gate allows, so that waiting bytes stay in the
// source socket, and writes them.
func (s *stream) step(pipes *pipePool) (wait time.Duration) {
	if s.pipe == nil {
		var err error
		if s.pipe, err = pipes.borrow(); err != nil {
			return pipeRetry
		}
	}
	allowed := pipeSize
	if gate := s.to.Gate; gate != nil {
		if allowed, wait = gate.Allow(); allowed <= 0 {
			return max(wait, time.Microsecond)
		}
		defer func(before int64) { gate.Wrote(int(s.written - before)) }(s.written)
	}
	if allowed = min(allowed, pipeSize); s.from.readable && s.held < allowed+readAhead {
		s.fill(allowed + readAhead - s.held)
	}
	if s.held > 0 {
		n, err := unix.Splice(s.pipe.read, nil, s.to.FD, nil, min(allowed, s.held), spliceFlags)
		s.held -= s.wrote(int(n), err)
	}
	return 0
}

func (s *stream) fill(most int) {
	n, err := unix.Splice(s.from.FD, nil, s.pipe.write, nil, most, spliceFlags)
	switch {
	case n > 0:
		s.held += int(n)
	case s.held > 0 && (err == nil || errors.Is(err, unix.EAGAIN)):
		// The pipe may be full. What the source has is found out once it is empty.
	case errors.Is(err, unix.EAGAIN) && !s.from.sawUrgent:
		s.from.readable = false
	case err == nil || errors.Is(err, unix.EAGAIN):
		s.lookBeyond()
	case !errors.Is(err, unix.EINTR):
		s.broke(err)
	}
}

// lookBeyond finds out why splice(2) gave nothing. It stops at urgent data, and
// can then look as if the file had ended.
func (s *stream) lookBeyond() {
	var next [1]byte
	n, _, err := unix.Recvfrom(s.from.FD, next[:], unix.MSG_PEEK)
	switch {
	case errors.Is(err, unix.EAGAIN):
		s.from.readable = false
	case err != nil:
		s.broke(err)
	case n == 0:
		s.finish()
	default:
		if atMark, _ := unix.IoctlGetInt(s.from.FD, unix.SIOCATMARK); atMark != 0 {
			s.sendUrgent(next[:])
		}
	}
}

func (s *stream) sendUrgent(urgent []byte) {
	if s.wrote(unix.SendmsgN(s.to.FD, urgent, nil, nil, unix.MSG_OOB|unix.MSG_NOSIGNAL)) > 0 {
		_, _ = unix.Read(s.from.FD, urgent) // it was peeked, so it is there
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
	} else if unix.Shutdown(s.to.FD, unix.SHUT_WR) != nil {
		s.to.fail(pendingError(s.to.FD))
	}
	// If the other end vanishes now, nothing else would ever end the pair. The
	// system's keepalive does, after two hours by default.
	_ = unix.SetsockoptInt(s.to.FD, unix.SOL_SOCKET, unix.SO_KEEPALIVE, 1)
}

// wrote accounts for the outcome of a write, and returns the bytes that it took.
func (s *stream) wrote(n int, err error) int {
	switch {
	case err == nil:
		s.written += int64(n)
		return n
	case errors.Is(err, unix.EAGAIN):
		s.to.writable = false
	case !errors.Is(err, unix.EINTR):
		s.to.fail(err)
	}
	return 0
}

func pendingError(fd int) error {
	if errno, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_ERROR); err == nil && errno != 0 {
		return unix.Errno(errno)
	}
	return unix.ECONNRESET
}
