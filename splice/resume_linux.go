package splice

import (
	"cmp"
	"errors"

	"golang.org/x/sys/unix"

	"headgate/internal/sock"
)

var errLost = errors.New("bytes were lost while no process relayed them")

// resume works out where a pair stood, from the kernel's counts and its pipes. It
// changes nothing that a second attempt would need, so it may be cut short too.
func (p *pair) resume(pipes *pipeSupply) error {
	var progress [2]sock.Progress
	for i := range p.sockets {
		var err error
		if progress[i], err = sock.ReadProgress(p.sockets[i].FD); err != nil {
			return err
		}
	}
	for i := range p.streams {
		s := &p.streams[i]
		if s.pipe = pipes.claim(s.tag); s.pipe != nil {
			s.held = sock.Unread(s.pipe.read)
		}
		s.resume(progress[1-i], progress[i])
	}
	return nil
}

func (s *stream) resume(from, to sock.Progress) {
	queued, consumed := to.Queued, from.Received-int64(from.Unread)
	if s.to.Dialled {
		queued = max(queued-1, 0)
	}
	// Only our FIN can make more than there was to pass on.
	s.ended = to.SentFIN || to.Closed && !to.Aborted && from.GotFIN && queued == from.Received+1
	switch {
	case to.Aborted:
		s.written = max(consumed-int64(s.held), 0)
	case s.ended:
		s.written = queued - 1
	default:
		s.written = queued
	}
	switch {
	case to.Closed && (!s.ended || !to.GotFIN || to.Unacknowledged > 0):
		// The last process may have taken the error with it.
		s.to.fail(cmp.Or[error](to.Err, unix.ECONNRESET))
	case s.ended:
		s.keepAlive()
	case from.Aborted:
		// What the pipe holds is all that is left.
	case !s.skip(s.written + int64(s.held) - consumed):
		s.ended = true
		s.from.fail(errLost)
	}
}

// skip consumes the bytes that a copy had written and had yet to take from the
// source. It says whether the source's next byte is then the right one.
func (s *stream) skip(bytes int64) bool {
	return bytes == 0 || bytes > 0 && bytes <= copySize && consume(s.from.FD, make([]byte, bytes))
}
