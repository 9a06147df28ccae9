package splice

import (
	"errors"
	"sync"
	"time"

	"headgate/internal/sock"

	"golang.org/x/sys/unix"
)

const (
	// polledEvents leave out EPOLLPRI too, for which any data wakes the thread.
	// Urgent data ends the polling, as reads then bring nothing.
	polledEvents = unix.EPOLLOUT | unix.EPOLLET
	allEvents    = polledEvents | unix.EPOLLIN | unix.EPOLLPRI
)

// phase says whether a loop runs, or how it has been told to end.
type phase int

const (
	running phase = iota
	suspended
	closed
)

// loop serves its pairs from one goroutine. Others reach it through what
// its lock guards.
type loop struct {
	poller *sock.Poller
	// now is the poller's clock, as last read.
	now     time.Duration
	sockets map[int32]*socket
	timers  timerHeap
	pipes   pipePool
	scratch [copySize]byte
	stopped chan struct{}

	mu       sync.Mutex
	arrivals []*pair
	gifts    []*pipe
	probes   []chan<- struct{}
	phase    phase
}

func startLoop() (*loop, error) {
	poller, err := sock.NewPoller()
	if err != nil {
		return nil, err
	}
	l := &loop{poller: poller, sockets: map[int32]*socket{}, stopped: make(chan struct{})}
	go l.run()
	return l, nil
}

func (l *loop) readClock() { l.now = l.poller.Now() }

// rewatch follows a change of polled.
func (l *loop) rewatch(s *socket) {
	events := uint32(allEvents)
	if s.polled {
		events = polledEvents
	}
	if err := l.poller.Rewatch(s.FD, events); err != nil {
		s.fail(err)
	}
}

// post makes a change under the lock and wakes the loop, unless it has been told to end.
func (l *loop) post(change func()) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.phase != running {
		return false
	}
	change()
	l.poller.Wake()
	return true
}

func (l *loop) submit(p *pair) {
	// The phase changes only once, so after a refusal it needs no lock.
	if !l.post(func() { l.arrivals = append(l.arrivals, p) }) && l.phase == closed {
		p.close(ErrStopped)
	}
}

// give adds an empty pipe to the loop's pool.
func (l *loop) give(p *pipe) { l.post(func() { l.gifts = append(l.gifts, p) }) }

func (l *loop) run() {
	defer close(l.stopped)
	defer l.poller.Close()
	for {
		until := sock.Forever
		if len(l.timers) > 0 {
			until = l.timers[0].wakeAt
		}
		events, woken := l.poller.Wait(until)
		l.readClock()
		// Timers come first, or a pair whose turn has just ended would get another.
		for woke := l.now; len(l.timers) > 0 && l.timers[0].wakeAt < woke; {
			l.advance(l.timers[0])
		}
		for _, event := range events {
			if s := l.sockets[event.Fd]; s != nil {
				s.note(event.Events)
				l.advance(s.pair)
			}
		}
		// New pairs come last, as they may reuse a descriptor that an event names.
		if woken && !l.admit() {
			return
		}
	}
}

// admit takes on the submitted pairs, and says whether the loop is to go on.
func (l *loop) admit() bool {
	l.mu.Lock()
	arrivals, gifts, probes, phase := l.arrivals, l.gifts, l.probes, l.phase
	l.arrivals, l.gifts, l.probes = nil, nil, nil
	l.mu.Unlock()
	for _, p := range gifts {
		l.pipes.restore(p)
	}
	for _, p := range arrivals {
		var err error
		for i := range p.sockets {
			s := &p.sockets[i]
			l.sockets[int32(s.FD)] = s
			err = errors.Join(err, l.poller.Watch(s.FD, allEvents))
		}
		if err != nil {
			l.retire(p, err)
		} else if p.err() != nil {
			// It came broken from another process, and no event need follow.
			l.advance(p)
		}
	}
	for _, answer := range probes {
		answer <- struct{}{}
	}
	if phase == closed {
		for _, s := range l.sockets {
			l.retire(s.pair, ErrStopped)
		}
	}
	return phase == running
}

func (s *socket) note(events uint32) {
	s.readable = s.readable || events&(unix.EPOLLIN|unix.EPOLLPRI|unix.EPOLLHUP) != 0
	s.writable = s.writable || events&unix.EPOLLOUT != 0
	s.sawUrgent = s.sawUrgent || events&unix.EPOLLPRI != 0
	if events&unix.EPOLLERR != 0 && s.broken == nil {
		s.fail(pendingError(s.FD))
	}
}

func (l *loop) advance(p *pair) {
	wait, over := p.advance(l)
	if over {
		l.retire(p, p.err())
		return
	}
	l.timers.set(p, l.now, wait)
}

func (l *loop) retire(p *pair, err error) {
	l.timers.set(p, l.now, never)
	for i := range p.sockets {
		delete(l.sockets, int32(p.sockets[i].FD))
		l.poller.Unwatch(p.sockets[i].FD)
	}
	p.close(err)
	// The pipes come last, or a kill could leave a live stream with a hole in it.
	for i := range p.streams {
		if pipe := p.streams[i].pipe; pipe != nil {
			pipe.drain(l.scratch[:])
			l.pipes.restore(pipe)
		}
	}
}
