package load

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"net/netip"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"headgate/bench/internal/ledger"
)

const (
	segment   = 1448
	chunkSize = 128 << 10
	// unsentTime is how much a sender keeps ready, at its share of the link: enough
	// to ride out a late wake-up, and little enough not to hide in-stream delay.
	unsentTime = 16 * time.Millisecond
	endless    = math.MaxInt64
)

var zeros [chunkSize]byte

func (r *run) controllerOf(server int) string {
	if server == 0 {
		return r.controller
	}
	return cmp.Or(r.c.Link.Servers[server-1].CC, r.controller)
}

func checkController(name string) error {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	if err := unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, name); err != nil {
		return fmt.Errorf("the kernel has no congestion controller %q (%w): load it with `sudo modprobe tcp_%[1]s`", name, err)
	}
	return nil
}

// unsentLimit is a sender's own buffer, and the size of its writes.
func (r *run) unsentLimit(s source) int {
	rate := r.c.Link.Rate(s.Direction, 0)
	if s.Server > 0 && r.c.Link.Servers[s.Server-1].Rate > 0 {
		rate = min(rate, r.c.Link.Servers[s.Server-1].Rate)
	}
	bytes := min(int(rate/8/float64(s.Flows)*unsentTime.Seconds()), chunkSize)
	return max(2, bytes/segment) * segment
}

// connect makes one connection, and runs a job at each end as soon as that end is open.
func (r *run) connect(ctx context.Context, s source, client, server func(*net.TCPConn) error) error {
	control := func(controller string) func(_, _ string, raw syscall.RawConn) error {
		return func(_, _ string, raw syscall.RawConn) error {
			var failure error
			err := raw.Control(func(fd uintptr) {
				failure = errors.Join(
					unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, controller),
					unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, r.unsentLimit(s)))
			})
			return errors.Join(err, failure)
		}
	}
	var listener net.Listener
	err := r.lab.Server.Do(func() (err error) {
		config := net.ListenConfig{Control: control(r.controllerOf(s.Server)), KeepAlive: -1}
		config.SetMultipathTCP(false)
		listener, err = config.Listen(ctx, "tcp4", netip.AddrPortFrom(s.server, 0).String())
		return err
	})
	if err != nil {
		return err
	}
	ends, ctx := errgroup.WithContext(ctx)
	defer listener.Close()
	defer context.AfterFunc(ctx, func() { listener.Close() })()
	ends.Go(func() error {
		conn, err := listener.Accept()
		if err != nil {
			return err
		}
		return use(ctx, conn.(*net.TCPConn), server)
	})
	ends.Go(func() error {
		var conn net.Conn
		err := s.near.Do(func() (err error) {
			dialer := net.Dialer{Control: control(r.controller), KeepAlive: -1, LocalAddr: &net.TCPAddr{IP: s.client.AsSlice()}}
			conn, err = dialer.DialContext(ctx, "tcp4", listener.Addr().String())
			return err
		})
		if err != nil {
			return err
		}
		return use(ctx, conn.(*net.TCPConn), client)
	})
	return ends.Wait()
}

// use runs a job and closes the connection, with a reset if the job was cut
// short: a socket that lingered would go on sending, and keep its namespace.
func use(ctx context.Context, conn *net.TCPConn, job func(*net.TCPConn) error) error {
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Now()) })() // it fails only once closed
	err := job(conn)
	if err != nil {
		_ = conn.SetLinger(0) // likewise
	}
	return err
}

func (r *run) bulk(ctx context.Context, s source) error {
	flow := r.newFlow(s)
	client, server := bySide(s.Direction,
		func(conn *net.TCPConn) error {
			if err := conn.SetNoDelay(false); err != nil {
				return err
			}
			return r.send(conn, s, flow, endless)
		},
		func(conn *net.TCPConn) error { return r.receive(conn, flow, endless) })
	return r.connect(ctx, s, client, func(conn *net.TCPConn) error {
		flow.Key = ledger.Key{Server: s.Server, Port: conn.LocalAddr().(*net.TCPAddr).AddrPort().Port()}
		return server(conn)
	})
}

// send logs each write when the kernel takes it, so that waiting for room does not count as delay.
func (r *run) send(conn *net.TCPConn, s source, flow *Flow, bytes int64) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	limit := int64(r.unsentLimit(s))
	for bytes > 0 {
		var failure error
		err := raw.Write(func(fd uintptr) bool {
			at := r.now()
			var n int
			if n, failure = unix.Write(int(fd), zeros[:min(bytes, limit)]); n > 0 {
				flow.Sent.add(at, n)
				bytes -= int64(n)
			}
			return !errors.Is(failure, unix.EAGAIN)
		})
		if err != nil {
			return err
		}
		if failure != nil && !errors.Is(failure, unix.EINTR) {
			return failure
		}
	}
	return nil
}

func (r *run) receive(from io.Reader, flow *Flow, bytes int64) error {
	buffer := make([]byte, min(bytes, chunkSize))
	for bytes > 0 {
		n, err := from.Read(buffer[:min(bytes, chunkSize)])
		if err != nil {
			return err
		}
		flow.Received.add(r.now(), n)
		bytes -= int64(n)
	}
	return nil
}
