//go:build linux

package e2e

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// A connection holds both ends of one TCP connection.
type connection struct{ initiator, responder *net.TCPConn }

// listen opens a plain TCP listener; Go's default is MPTCP.
func (ns *namespace) listen(address netip.AddrPort) *net.TCPListener {
	ns.t.Helper()
	var config net.ListenConfig
	config.SetMultipathTCP(false)
	return ns.listenWith(config, address)
}

func (ns *namespace) listenWith(config net.ListenConfig, address netip.AddrPort) *net.TCPListener {
	ns.t.Helper()
	var listener net.Listener
	var err error
	// Another test's fork holds a closed listener until its exec.
	eventually(func() bool {
		err = ns.Do(func() (err error) {
			listener, err = config.Listen(ns.t.Context(), "tcp", address.String())
			return err
		})
		return !errors.Is(err, unix.EADDRINUSE)
	})
	must(ns.t, err)
	ns.t.Cleanup(func() { listener.Close() })
	return listener.(*net.TCPListener)
}

// dial connects, and closes the connection when the test ends.
func (ns *namespace) dial(dialer net.Dialer, address netip.AddrPort) (*net.TCPConn, error) {
	if dialer.Timeout == 0 {
		dialer.Timeout = waitLimit
	}
	var conn net.Conn
	if err := ns.Do(func() (err error) {
		conn, err = dialer.DialContext(ns.t.Context(), "tcp", address.String())
		return err
	}); err != nil {
		return nil, err
	}
	ns.t.Cleanup(func() { conn.Close() })
	return conn.(*net.TCPConn), conn.SetDeadline(time.Now().Add(transferLimit))
}

func accept(t *testing.T, listener *net.TCPListener) *net.TCPConn {
	t.Helper()
	must(t, listener.SetDeadline(time.Now().Add(waitLimit)))
	conn, err := listener.AcceptTCP()
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	must(t, conn.SetDeadline(time.Now().Add(transferLimit)))
	return conn
}

// listen opens the service of the rig's path.
func (r *rig) listen() *net.TCPListener {
	r.t.Helper()
	return r.responder().listen(r.path.service())
}

// dial calls the service of the rig's path.
func (r *rig) dial(dialer net.Dialer) (*net.TCPConn, error) {
	return r.initiator().dial(dialer, r.path.target())
}

// open makes one connection along the path, on which nothing is sent yet.
func (r *rig) open(dialer net.Dialer) connection {
	r.t.Helper()
	listener := r.listen()
	defer listener.Close()
	initiator, err := r.dial(dialer)
	must(r.t, err)
	return connection{initiator, accept(r.t, listener)}
}

// connect is open, with a check that the connection is split exactly if
// headgate is running.
func (r *rig) connect() connection {
	r.t.Helper()
	c := r.open(net.Dialer{})
	r.expectSplitIfRunning(c.source())
	return c
}

// source is the initiator's own address and port.
func (c connection) source() netip.AddrPort { return addrPort(c.initiator.LocalAddr()) }

func addrPort(address net.Addr) netip.AddrPort { return netip.MustParseAddrPort(address.String()) }

// exchange proves that bytes flow both ways.
func (c connection) exchange(t *testing.T) {
	t.Helper()
	say(t, c.initiator, c.responder, "ping")
	say(t, c.responder, c.initiator, "pong")
}

func (c connection) close() {
	c.initiator.Close()
	c.responder.Close()
}

// eachWay runs a scenario twice on new connections, with the ends swapped.
func (r *rig) eachWay(scenario func(from, to *net.TCPConn)) {
	r.t.Helper()
	for _, from := range []string{"initiator", "responder"} {
		r.t.Log("from the", from)
		c := r.connect()
		if from == "initiator" {
			scenario(c.initiator, c.responder)
		} else {
			scenario(c.responder, c.initiator)
		}
		c.close()
	}
}

func say(t *testing.T, from, to *net.TCPConn, text string) {
	t.Helper()
	send(t, from, text)
	expectText(t, to, text)
}

func send(t *testing.T, conn *net.TCPConn, text string) {
	t.Helper()
	_, err := io.WriteString(conn, text)
	must(t, err)
}

func expectText(t *testing.T, conn *net.TCPConn, want string) {
	t.Helper()
	must(t, conn.SetReadDeadline(time.Now().Add(waitLimit)))
	got := make([]byte, len(want))
	if n, err := io.ReadFull(conn, got); err != nil || string(got) != want {
		t.Fatalf("read %q (error: %v), want %q", got[:n], err, want)
	}
	must(t, conn.SetReadDeadline(time.Now().Add(transferLimit)))
}

// expectEnd checks that the next read gives want: io.EOF or ECONNRESET.
func expectEnd(t *testing.T, conn *net.TCPConn, want error) {
	t.Helper()
	must(t, conn.SetReadDeadline(time.Now().Add(waitLimit)))
	if n, err := conn.Read(make([]byte, 1)); !errors.Is(err, want) {
		t.Fatalf("read %d bytes (error: %v), want %v", n, err, want)
	}
}

func reset(t *testing.T, conn *net.TCPConn) {
	t.Helper()
	must(t, conn.SetLinger(0))
	must(t, conn.Close())
}

// withDescriptor makes a system call on conn.
func withDescriptor(conn syscall.Conn, call func(fd int) error) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	return control(raw, call)
}

func control(raw syscall.RawConn, call func(fd int) error) error {
	var callErr error
	err := raw.Control(func(fd uintptr) { callErr = call(int(fd)) })
	return errors.Join(err, callErr)
}

// enabling is a Control function that turns one socket option on.
func enabling(level, option int) func(string, string, syscall.RawConn) error {
	return func(_, _ string, raw syscall.RawConn) error {
		return control(raw, func(fd int) error { return unix.SetsockoptInt(fd, level, option, 1) })
	}
}

// queued is the length of conn's SIOCINQ (unread) or SIOCOUTQ (unacknowledged) queue.
func queued(t *testing.T, conn *net.TCPConn, queue uint) int64 {
	t.Helper()
	var length uint32
	must(t, withDescriptor(conn, func(fd int) (err error) {
		length, err = unix.IoctlGetUint32(fd, queue)
		return err
	}))
	return int64(length)
}

// dialMeanwhile returns the function that waits for the connection.
func (ns *namespace) dialMeanwhile(dialer net.Dialer, address netip.AddrPort) (wait func() *net.TCPConn) {
	var conn *net.TCPConn
	dialed := make(chan error, 1)
	go func() {
		var err error
		conn, err = ns.dial(dialer, address)
		dialed <- err
	}()
	return func() *net.TCPConn {
		ns.t.Helper()
		must(ns.t, <-dialed)
		return conn
	}
}

// connectOnce also checks that the service is woken for no other connection.
func (ns *namespace) connectOnce(address netip.AddrPort, service *net.TCPListener) connection {
	t := ns.t
	t.Helper()
	initiator, err := ns.dial(net.Dialer{}, address)
	must(t, err)
	c := connection{initiator, accept(t, service)}
	c.exchange(t)
	must(t, service.SetDeadline(time.Now().Add(100*time.Millisecond)))
	if second, err := service.Accept(); err == nil {
		second.Close()
		t.Error("the service got two connections")
	}
	return c
}
