//go:build linux

package e2e

import (
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func tcpInfo(t *testing.T, conn *net.TCPConn) (info *unix.TCPInfo) {
	t.Helper()
	must(t, withDescriptor(conn, func(fd int) (err error) {
		info, err = unix.GetsockoptTCPInfo(fd, unix.SOL_TCP, unix.TCP_INFO)
		return err
	}))
	return info
}

// keepCalling opens one connection after another until the result is called.
// None may fail.
func (r *rig) keepCalling() (stop func()) {
	listener := r.listen()
	serveEcho(r.t, listener)
	var done atomic.Bool
	var caller sync.WaitGroup
	caller.Go(func() {
		for ; !done.Load(); time.Sleep(10 * time.Millisecond) {
			if err := r.echo("hello"); err != nil {
				r.t.Errorf("a new connection failed: %v", err)
			}
		}
	})
	return sync.OnceFunc(func() {
		done.Store(true)
		caller.Wait()
		listener.Close()
	})
}
