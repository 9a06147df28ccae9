package splice

import (
	"encoding/binary"
	"errors"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// loop serves its pairs from one goroutine. Only submit and stop are called from
// others.
type loop struct {
	poller int
	// alarm is a timerfd, which is finer than epoll's milliseconds.
	alarm   int
	alarmAt time.Time
	sockets map[int32]*socket
	timers  timerHeap
	pipes   pipePool
	stopped chan struct{}

	mu       sync.Mutex
	arrivals []*pair
	stopping bool
	bell     int // an eventfd
}

func startLoop() (*loop, error) {
	l := &loop{sockets: map[int32]*socket{}, stopped: make(chan struct{})}
	var errs [5]error
	l.poller, errs[0] = unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	l.alarm, errs[1] = unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	l.bell, errs[2] = unix.Eventfd(0, unix.EFD_NONBLOCK|unix.EFD_CLOEXEC)
	errs[3], errs[4] = l.watch(l.alarm, unix.EPOLLIN), l.watch(l.bell, unix.EPOLLIN)
	if err := errors.Join(errs[:]...); err != nil {
		l.closeOwn()
		return nil, err
	}
	go l.run()
	return l, nil
}

func (l *loop) watch(fd int, events uint32) error {
	return unix.EpollCtl(l.poller, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: events | unix.EPOLLET, Fd: int32(fd)})
}

func (l *loop) closeOwn() {
	for _, fd := range []int{l.poller, l.alarm, l.bell} {
		_ = unix.Close(fd)
	}
	l.pipes.close()
}

func (l *loop) submit(p *pair) {
	l.mu.Lock()
	stopping := l.stopping
	if !stopping {
		l.arrivals = append(l.arrivals, p)
		l.ring()
	}
	l.mu.Unlock()
	if stopping {
		p.close(ErrStopped)
	}
}

func (l *loop) stop() {
	l.mu.Lock()
	if !l.stopping {
		l.stopping = true
		l.ring()
	}
	l.mu.Unlock()
	<-l.stopped
}

// ring wakes the loop. Each write is a new edge, so the counter is never read.
func (l *loop) ring() {
	_, _ = unix.Write(l.bell, binary.NativeEndian.AppendUint64(nil, 1))
}

func (l *loop) run() {
	defer close(l.stopped)
	defer l.closeOwn()
	events := make([]unix.EpollEvent, 128)
	for {
		n, _ := unix.EpollWait(l.poller, events, l.setAlarm()) // only EINTR can happen
		rung := false
		for _, event := range events[:max(n, 0)] {
			if s := l.sockets[event.Fd]; s != nil {
				s.note(event.Events)
				l.advance(s.pair)
			}
			rung = rung || int(event.Fd) == l.bell
		}
		for now := time.Now(); len(l.timers) > 0 && l.timers[0].wakeAt.Before(now); {
			l.advance(l.timers[0])
		}
		// New pairs come last, as they may reuse a descriptor that an event names.
		if rung && !l.admit() {
			for _, s := range l.sockets {
				l.retire(s.pair, ErrStopped)
			}
			return
		}
	}
}

// setAlarm arranges a wake-up for the earliest timer, and returns epoll's timeout.
func (l *loop) setAlarm() int {
	if len(l.timers) == 0 {
		return -1
	}
	at := l.timers[0].wakeAt
	wait := time.Until(at)
	if wait <= 0 {
		return 0
	}
	if !at.Equal(l.alarmAt) {
		l.alarmAt = at
		_ = unix.TimerfdSettime(l.alarm, 0, &unix.ItimerSpec{Value: unix.NsecToTimespec(int64(wait))}, nil)
	}
	return -1
}

// admit takes on the submitted pairs, and says whether the loop is to go on.
func (l *loop) admit() bool {
	l.mu.Lock()
	arrivals, stopping := l.arrivals, l.stopping
	l.arrivals = nil
	l.mu.Unlock()
	for _, p := range arrivals {
		var err error
		for i := range p.sockets {
			s := &p.sockets[i]
			l.sockets[int32(s.FD)] = s
			err = errors.Join(err, l.watch(s.FD, unix.EPOLLIN|unix.EPOLLOUT|unix.EPOLLPRI))
		}
		if err != nil {
			l.retire(p, err)
		}
	}
	return !stopping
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
	wait, over := p.advance(&l.pipes)
	if over {
		l.retire(p, p.err())
		return
	}
	l.timers.set(p, wait)
}

func (l *loop) retire(p *pair, err error) {
	l.timers.set(p, never)
	for i := range p.sockets {
		delete(l.sockets, int32(p.sockets[i].FD))
	}
	p.close(err)
}
