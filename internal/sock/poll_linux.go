package sock

import (
	"errors"
	"os"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// Forever is a time that never comes.
	Forever time.Duration = -1
	// hold is the longest wait for which a loop keeps its place, in milliseconds.
	hold = 20
)

// Poller is the waiting of an event loop: for descriptors, for a time and
// for other goroutines.
//
// A loop that has work keeps its thread and its place in Go's scheduler while it
// waits. Handing them back for each short wait wakes several threads, which costs
// more than the work. So the program needs one more GOMAXPROCS for each loop.
//
// A Poller belongs to one goroutine. Others may call Wake and Waited.
type Poller struct {
	epoll, eventFD int
	// timerFD is a timerfd, which is finer than epoll's milliseconds.
	timerFD int
	timerAt time.Duration
	epoch   time.Time
	events  [128]unix.EpollEvent
	// sleepEpoll is an epoll that Go's poller watches. It holds epoll only during a sleep, or
	// each event would wake that poller too.
	sleepEpoll int
	sleepFile  *os.File
	sleepConn  syscall.RawConn
	// lastEvent is when a wait last ended with something to do.
	lastEvent time.Duration

	// waited is the time spent in finished waits. During one it is that less the
	// wait's start, which is negative, so one word tells both.
	waited atomic.Int64
	woken  atomic.Bool
}

// NewPoller returns a poller that watches nothing.
func NewPoller() (*Poller, error) {
	p := &Poller{epoch: time.Now()}
	var errs [6]error
	p.epoll, errs[0] = unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	p.timerFD, errs[1] = unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	p.eventFD, errs[2] = unix.Eventfd(0, unix.EFD_NONBLOCK|unix.EFD_CLOEXEC)
	// Each expiry and each wake-up is a new edge, so neither is ever read.
	errs[3], errs[4] = p.Watch(p.timerFD, unix.EPOLLIN|unix.EPOLLET), p.Watch(p.eventFD, unix.EPOLLIN|unix.EPOLLET)
	errs[5] = p.openSleepEpoll()
	if err := errors.Join(errs[:]...); err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

func (p *Poller) openSleepEpoll() (err error) {
	if p.sleepEpoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return err
	}
	// Go's poller takes only what has this flag.
	flagErr := unix.SetNonblock(p.sleepEpoll, true)
	p.sleepFile = os.NewFile(uintptr(p.sleepEpoll), "epoll")
	p.sleepConn, err = p.sleepFile.SyscallConn()
	return errors.Join(flagErr, err)
}

// Close must not race with Wake.
func (p *Poller) Close() {
	_ = p.sleepFile.Close()
	for _, fd := range []int{p.epoll, p.timerFD, p.eventFD} {
		_ = unix.Close(fd)
	}
}

// Now is the poller's clock. It is above zero.
func (p *Poller) Now() time.Duration { return time.Since(p.epoch) + 1 }

// Watch adds a descriptor, until it is closed.
func (p *Poller) Watch(fd int, events uint32) error { return p.control(unix.EPOLL_CTL_ADD, fd, events) }

// Unwatch must precede the closing of a descriptor that has a duplicate anywhere.
func (p *Poller) Unwatch(fd int) { _ = p.control(unix.EPOLL_CTL_DEL, fd, 0) }

// Rewatch changes a descriptor's events, and reports those that hold now.
func (p *Poller) Rewatch(fd int, events uint32) error {
	return p.control(unix.EPOLL_CTL_MOD, fd, events)
}

func (p *Poller) control(operation, fd int, events uint32) error {
	return unix.EpollCtl(p.epoll, operation, fd, &unix.EpollEvent{Events: events, Fd: int32(fd)})
}

// Wake ends the present or the next Wait.
func (p *Poller) Wake() {
	if !p.woken.Swap(true) {
		one := uint64(1)
		_, _, _ = unix.RawSyscall(unix.SYS_WRITE, uintptr(p.eventFD), uintptr(unsafe.Pointer(&one)), unsafe.Sizeof(one))
	}
}

// Wait returns when there are events, at the time until, after a Wake, or for no
// reason. The events are valid until the next call, and may name the poller's own descriptors.
func (p *Poller) Wait(until time.Duration) (events []unix.EpollEvent, woken bool) {
	began, timeout := p.Now(), hold
	switch {
	case until != Forever && until <= began:
		timeout = 0
	case until != Forever && (until < p.timerAt || p.timerAt <= began):
		// A timer that is too early does no harm, and setting one is dear.
		p.timerAt = until
		spec := unix.ItimerSpec{Value: unix.NsecToTimespec(int64(until - began))}
		_ = unix.TimerfdSettime(p.timerFD, 0, &spec, nil)
	}
	waited := p.waited.Add(-int64(began)) + int64(began)
	var count int
	if timeout == 0 || began-p.lastEvent < hold*time.Millisecond {
		count = p.collect(timeout)
	} else {
		count = p.sleep()
	}
	ended := p.Now()
	p.waited.Store(waited + int64(ended-began))
	events = p.events[:max(count, 0)]
	// A lone event, such as a rare timer, is no reason to hold on.
	if len(events) > 0 && ended-began < hold*time.Millisecond {
		p.lastEvent = ended
	}
	for _, event := range events {
		woken = woken || int(event.Fd) == p.eventFD && p.woken.Swap(false)
	}
	return events, woken
}

// collect waits for some milliseconds on this thread. It counts −1 after a signal.
func (p *Poller) collect(timeout int) int {
	n, _, _ := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(p.epoll), uintptr(unsafe.Pointer(&p.events)), uintptr(len(p.events)), uintptr(timeout), 0, 0)
	return int(n)
}

// sleep leaves a long wait to Go's own poller. In a blocking call, the runtime would
// check on the thread dozens of times before it let go.
func (p *Poller) sleep() (count int) {
	err := unix.EpollCtl(p.sleepEpoll, unix.EPOLL_CTL_ADD, p.epoll, &unix.EpollEvent{Events: unix.EPOLLIN})
	if err == nil {
		err = p.sleepConn.Read(func(uintptr) bool {
			count = p.collect(0)
			return count != 0
		})
		_ = unix.EpollCtl(p.sleepEpoll, unix.EPOLL_CTL_DEL, p.epoll, nil)
	}
	if err != nil {
		count, _ = unix.EpollWait(p.epoll, p.events[:], -1) // only EINTR can happen
	}
	return count
}

// Waited is all the time that the loop has had nothing to do.
func (p *Poller) Waited() time.Duration {
	waited := time.Duration(p.waited.Load())
	if waited < 0 {
		waited += p.Now()
	}
	return waited
}
