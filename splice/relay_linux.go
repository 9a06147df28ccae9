package splice

import (
	"errors"
	"fmt"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// unsentLimit keeps bytes in the source socket, where they close its window,
// instead of in a send buffer that may grow to megabytes.
const unsentLimit = 64 << 10

// ErrStopped is the Result of a pair that was open when its Relay closed.
var ErrStopped = errors.New("the relay stopped")

// Relay serves any number of pairs.
type Relay struct {
	loops []*loop
	next  atomic.Uint32
}

// NewRelay starts a relay with the given number of event loops.
func NewRelay(loops int) (*Relay, error) {
	r := &Relay{}
	for range max(loops, 1) {
		l, err := startLoop()
		if err != nil {
			r.Close()
			return nil, fmt.Errorf("cannot start the relay: %w", err)
		}
		r.loops = append(r.loops, l)
	}
	return r, nil
}

// Join relays between two sockets and owns both from now on, on errors too. It
// calls done once, just before it closes them; done must not block.
func (r *Relay) Join(a, b End, done func(Result)) {
	p := newPair(a, b, done)
	for _, fd := range []int{a.FD, b.FD} {
		if err := errors.Join(
			unix.SetsockoptLinger(fd, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1}),
			unix.SetsockoptInt(fd, unix.SOL_TCP, unix.TCP_NODELAY, 1),
			unix.SetsockoptInt(fd, unix.SOL_TCP, unix.TCP_NOTSENT_LOWAT, unsentLimit),
			unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_OOBINLINE, 1),
		); err != nil {
			p.close(err)
			return
		}
	}
	r.loops[r.next.Add(1)%uint32(len(r.loops))].submit(p)
}

// Close resets the open pairs and waits for the loops to end.
func (r *Relay) Close() {
	for _, l := range r.loops {
		l.stop()
	}
}
