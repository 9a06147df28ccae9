package load

import (
	"cmp"
	"context"
	"errors"
	"io"
	"math"
	"net"
	"net/netip"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"headgate/bench/internal/link"
	"headgate/bench/internal/measure"
	"headgate/bench/internal/scenario"
	"headgate/bench/netns"
)

const endless = math.MaxInt64

var zeros [scenario.LargestWrite]byte

func (r *run) controllerOf(server int) string {
	if server == 0 {
		return r.controller
	}
	return cmp.Or(r.c.Link.Servers[server-1].CC, r.controller)
}

// End is one end of a TCP connection across a lab.
type End struct {
	In      *netns.Namespace
	Address netip.Addr
	// Options, if set, is called before the socket connects or listens.
	Options func(fd int) error
	Job     func(*net.TCPConn) error
}

// Connect makes one connection, and runs each end's job as soon as that end is open.
func Connect(ctx context.Context, client, server End) error {
	var listener net.Listener
	err := server.In.Do(func() (err error) {
		config := net.ListenConfig{Control: server.control, KeepAlive: -1}
		config.SetMultipathTCP(false)
		listener, err = config.Listen(ctx, "tcp", netip.AddrPortFrom(server.Address, 0).String())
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
		return server.use(ctx, conn.(*net.TCPConn))
	})
	ends.Go(func() error {
		var conn net.Conn
		err := client.In.Do(func() (err error) {
			dialer := net.Dialer{Control: client.control, KeepAlive: -1, LocalAddr: &net.TCPAddr{IP: client.Address.AsSlice()}}
			conn, err = dialer.DialContext(ctx, "tcp", listener.Addr().String())
			return err
		})
		if err != nil {
			return err
		}
		return client.use(ctx, conn.(*net.TCPConn))
	})
	return ends.Wait()
}

func (e End) control(_, _ string, raw syscall.RawConn) (failure error) {
	if e.Options == nil {
		return nil
	}
	err := raw.Control(func(fd uintptr) { failure = e.Options(int(fd)) })
	return errors.Join(err, failure)
}

// use runs the job and closes the connection, with a reset if the job was cut
// short: a socket that lingered would go on sending, and keep its namespace.
func (e End) use(ctx context.Context, conn *net.TCPConn) error {
	defer context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Now()) })() // it fails only once closed
	if err := e.Job(conn); err != nil {
		Reset(conn)
		return err
	}
	return conn.Close()
}

func (r *run) connect(ctx context.Context, s source, client, server func(*net.TCPConn) error) error {
	options := func(controller string) func(int) error {
		return func(fd int) error {
			return errors.Join(
				unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, controller),
				unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, r.c.WriteSize(s.Load, Segment)))
		}
	}
	return Connect(ctx, End{s.near, s.client, options(r.controller), client}, End{r.lab.Server, s.server, options(r.controllerOf(s.Server)), server})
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
		flow.Key = link.FlowKey{Server: s.Server, Port: conn.LocalAddr().(*net.TCPAddr).AddrPort().Port()}
		return server(conn)
	})
}

// send logs each write when the kernel takes it, so that waiting for room does not count as delay.
func (r *run) send(conn *net.TCPConn, s source, flow *measure.FlowLog, bytes int64) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	limit := int64(r.c.WriteSize(s.Load, Segment))
	for bytes > 0 {
		var failure error
		err := raw.Write(func(fd uintptr) bool {
			at := r.now()
			var n int
			if n, failure = unix.Write(int(fd), zeros[:min(bytes, limit)]); n > 0 {
				flow.Sent.Add(at, n)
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

func (r *run) receive(from io.Reader, flow *measure.FlowLog, bytes int64) error {
	buffer := make([]byte, min(bytes, scenario.LargestWrite))
	for bytes > 0 {
		n, err := from.Read(buffer[:min(bytes, scenario.LargestWrite)])
		if err != nil {
			return err
		}
		flow.Received.Add(r.now(), n)
		bytes -= int64(n)
	}
	return nil
}

// fetch starts transfers on time, whether or not the last has ended, unless they share a connection.
func (r *run) fetch(ctx context.Context, s source) error {
	r.mu.Lock()
	connections := r.log.Plan(s.Load)
	r.mu.Unlock()
	for _, plan := range connections {
		if r.sleepUntil(ctx, plan[0].Start) {
			r.spawn(ctx, s.Load, func() error { return r.fetchInTurn(ctx, s, plan) })
		}
	}
	return nil
}

// fetchInTurn runs transfers on one connection. A short message asks for each download, or answers each upload.
func (r *run) fetchInTurn(ctx context.Context, s source, plan []measure.Transfer) error {
	flow := r.newFlow(s)
	type step func(conn *net.TCPConn, size int64) error
	var (
		send        step = func(conn *net.TCPConn, size int64) error { return r.send(conn, s, flow, size) }
		receive     step = func(conn *net.TCPConn, size int64) error { return r.receive(conn, flow, size) }
		sendRequest step = func(conn *net.TCPConn, _ int64) error { _, err := conn.Write(zeros[:scenario.RequestSize]); return err }
		readRequest step = func(conn *net.TCPConn, _ int64) error {
			_, err := io.CopyN(io.Discard, conn, scenario.RequestSize)
			return err
		}
	)
	client, server := [2]step{sendRequest, receive}, [2]step{readRequest, send}
	if s.Direction == link.Up {
		client, server = [2]step{send, readRequest}, [2]step{receive, sendRequest}
	}
	exchange := func(conn *net.TCPConn, steps [2]step, size int64) error {
		if err := steps[0](conn, size); err != nil {
			return err
		}
		return steps[1](conn, size)
	}
	return r.connect(ctx, s, func(conn *net.TCPConn) error {
		for _, fetch := range plan {
			if !r.sleepUntil(ctx, fetch.Start) {
				return ctx.Err()
			}
			if err := exchange(conn, client, fetch.Size); err != nil {
				return err
			}
			r.mu.Lock()
			fetch.Finish(r.now())
			r.mu.Unlock()
		}
		return nil
	}, func(conn *net.TCPConn) error {
		for _, fetch := range plan {
			if err := exchange(conn, server, fetch.Size); err != nil {
				return err
			}
		}
		// The client closes first, as a browser does.
		_, err := io.Copy(io.Discard, conn)
		return err
	})
}
