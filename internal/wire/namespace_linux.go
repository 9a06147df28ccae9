package wire

import (
	"fmt"
	"runtime"

	"golang.org/x/sys/unix"
)

// namespace is ours, with a thread that stays in it. Entering takes CAP_SYS_ADMIN,
// which the process gives up afterwards. A socket belongs to the namespace for good.
type namespace struct {
	fd   int
	work chan func()
}

// enter makes a new namespace if fd is negative.
func enter(fd int) (*namespace, error) {
	n, entered := &namespace{fd: fd, work: make(chan func())}, make(chan error)
	go n.serve(entered)
	if err := <-entered; err != nil {
		return nil, missing("CONFIG_NET_NS", fmt.Errorf("network namespace: %w", err))
	}
	return n, nil
}

func (n *namespace) serve(entered chan<- error) {
	runtime.LockOSThread() // for good: the thread ends with the goroutine
	if unix.Gettid() == unix.Getpid() {
		// /proc/self shows the first thread's namespace, which must stay the gateway's.
		defer runtime.UnlockOSThread()
		other := make(chan error)
		go n.serve(other)
		entered <- <-other
		return
	}
	var err error
	if n.fd >= 0 {
		err = unix.Setns(n.fd, unix.CLONE_NEWNET)
	} else if err = unix.Unshare(unix.CLONE_NEWNET); err == nil {
		n.fd, err = unix.Open("/proc/thread-self/ns/net", unix.O_RDONLY|unix.O_CLOEXEC, 0)
	}
	if entered <- err; err == nil {
		for do := range n.work {
			do()
		}
	}
}

// Do calls f in our namespace. It must not wait for anything.
func (n *namespace) Do(f func() error) error {
	done := make(chan error, 1)
	n.work <- func() { done <- f() }
	return <-done
}

func (n *namespace) close() {
	close(n.work)
	_ = unix.Close(n.fd)
}
