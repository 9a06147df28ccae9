package splice

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"

	"headgate/internal/sock"
)

const (
	// A reset waits for the bytes before it to be acknowledged, as their sender
	// was told that they had arrived. It gives up resetTimeout after the last
	// progress, which outlasts a slow line's buffer and several lost repeats.
	resetTimeout = time.Minute
	// deadlockTimeout applies to a receiver that has shut its window and is itself
	// sending. It may be stuck in that write until the reset comes.
	deadlockTimeout = 2 * time.Second
	// finTimeout ends the wait for a FIN alone. The kernel repeats that of an open socket
	// for a quarter of an hour, and that of a closed one for as long as any host would.
	finTimeout = 5 * time.Second
	// The kernel does not announce acknowledgements. The looks for them grow rarer
	// while none comes.
	soonestLook, latestLook = 2 * time.Millisecond, 250 * time.Millisecond
)

// pair is two sockets and the two streams between them: plain data and descriptors.
type pair struct {
	sockets [2]socket
	streams [2]stream
	done    func(Result)

	// wakeAt is when the loop's timer fires, and place the pair's index in the
	// timer heap, or −1.
	wakeAt time.Duration
	place  int

	// delivered and progressAt watch the last bytes before a reset.
	delivered  int64
	progressAt time.Duration
	// finAt is when only FINs were first found unacknowledged.
	finAt time.Duration
}

func newPair(id uint64, a, b End, done func(Result)) *pair {
	p := &pair{done: done, place: -1}
	for i, end := range []End{a, b} {
		p.sockets[i] = socket{End: end, pair: p}
		p.streams[i] = stream{tag: id<<1 | uint64(i), from: &p.sockets[1-i], to: &p.sockets[i], meter: meter{portion: leastPortion}}
	}
	return p
}

func (p *pair) setOptions() (err error) {
	for i := range p.sockets {
		fd := p.sockets[i].FD
		err = errors.Join(err,
			sock.ResetOnClose(fd, true),
			sock.Set(fd, unix.SOL_TCP, unix.TCP_NODELAY, 1),
			sock.Set(fd, unix.SOL_TCP, unix.TCP_NOTSENT_LOWAT, leastPortion),
			sock.Set(fd, unix.SOL_SOCKET, unix.SO_OOBINLINE, 1),
		)
	}
	return err
}

// advance does all that can be done now. It returns the wait until it should be
// called again, or that the pair is over.
func (p *pair) advance(l *loop) (wait time.Duration, over bool) {
	wait = never
	for i := range p.streams {
		wait = sooner(wait, p.streams[i].pump(l))
	}
	if p.sockets[0].broken == nil && p.sockets[1].broken == nil {
		if !p.streams[0].ended || !p.streams[1].ended {
			return wait, false
		}
		// The last bytes still need the packet path. The poller tells when they and
		// the FIN have been acknowledged.
		return latestLook, p.sockets[0].isDrained() && p.sockets[1].isDrained() || p.hasFINTimedOut(l.now)
	}
	for i := range p.streams {
		if s := &p.streams[i]; s.to.broken == nil && p.stillDelivering(s, l.now) {
			return sooner(wait, min(soonestLook+(l.now-p.progressAt)/4, latestLook)), false
		}
	}
	return never, true
}

func (p *pair) hasFINTimedOut(now time.Duration) bool {
	if p.finAt == 0 && max(sock.Unacknowledged(p.sockets[0].FD), sock.Unacknowledged(p.sockets[1].FD)) <= 1 {
		p.finAt = now
	}
	return p.finAt > 0 && now-p.finAt > finTimeout
}

// isDrained says that all has been acknowledged. A socket that is aborted after both
// its FINs reports no error, and counts bytes that it never had for good. So it fails here.
func (s *socket) isDrained() bool {
	if sock.Unacknowledged(s.FD) == 0 {
		return true
	}
	// The last acknowledgement may have come, and closed it, since the first look.
	if sock.IsClosed(s.FD) && sock.Unacknowledged(s.FD) > 0 {
		s.fail(pendingError(s.FD))
	}
	return false
}

// stillDelivering says whether bytes from a broken socket are on their way to
// the other. A reset would discard them.
func (p *pair) stillDelivering(s *stream, now time.Duration) bool {
	unacknowledged := sock.Unacknowledged(s.to.FD)
	if s.ended && unacknowledged == 0 || sock.IsClosed(s.to.FD) {
		return false
	}
	if delivered := s.written - int64(unacknowledged); delivered != p.delivered || p.progressAt == 0 {
		p.delivered, p.progressAt = delivered, now
	}
	timeout := resetTimeout
	if windowShut := unacknowledged > 0 && unacknowledged == sock.Unsent(s.to.FD); windowShut && p.isSending(s.to) {
		timeout = deadlockTimeout
	}
	return now-p.progressAt < timeout
}

// isSending says whether bytes from a socket's peer wait to be passed on.
func (p *pair) isSending(from *socket) bool {
	for i := range p.streams {
		if s := &p.streams[i]; s.from == from && s.held > 0 {
			return true
		}
	}
	return sock.Unread(from.FD) > 0
}

func (p *pair) err() error { return errors.Join(p.sockets[0].broken, p.sockets[1].broken) }

// close ends the pair, with resets unless err is nil.
func (p *pair) close(err error) {
	p.done(Result{Written: [2]int64{p.streams[0].written, p.streams[1].written}, Err: err})
	for i := range p.sockets {
		if err == nil {
			// The kernel goes on delivering the FIN.
			_ = sock.ResetOnClose(p.sockets[i].FD, false)
		} else {
			// Closing resets nothing while another process has the socket too.
			sock.Abort(p.sockets[i].FD)
		}
		sock.Close(p.sockets[i].FD)
	}
}

func sooner(a, b time.Duration) time.Duration {
	if a == never || b == never {
		return max(a, b)
	}
	return min(a, b)
}
