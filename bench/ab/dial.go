package ab

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"sync/atomic"
	"syscall"
	"time"

	"headgate/bench/internal/load"
	"headgate/bench/internal/report"
	"headgate/internal/units"
)

// arm is one side of the comparison.
type arm string

const (
	passthrough arm = report.Passthrough
	headgate    arm = "headgate"
)

const (
	// replyTimeout is how long the far end may take over anything but a transfer.
	replyTimeout = 15 * time.Second
	// leastPorts leaves room for the handshakes that time a full buffer.
	leastPorts = 16
	// errInUseOnWindows is EADDRINUSE as Windows' sockets spell it.
	errInUseOnWindows = syscall.Errno(10048)
)

// dialer opens the connections of either arm. They must be ended with load.Reset.
type dialer struct {
	reserved   units.PortRange
	controller string
	next       atomic.Uint32
}

func newDialer(reserved units.PortRange, controller string) *dialer {
	d := &dialer{reserved: reserved, controller: controller}
	d.next.Store(rand.Uint32N(1 << 16)) // so that a second command does not begin where the first did
	return d
}

// dial takes the reserved ports in turn, so that each rests for as long as it can:
// a server that missed a reset still holds the last connection from that port.
func (d *dialer) dial(ctx context.Context, a arm, to netip.AddrPort) (*net.TCPConn, error) {
	if a == headgate {
		// A machine that was told to draw its ephemeral ports from that low could draw a reserved one.
		for range 100 {
			conn, err := d.dialFrom(ctx, 0, to.String())
			if err != nil || !d.reserved.Has(conn.LocalAddr().(*net.TCPAddr).AddrPort().Port()) {
				return conn, err
			}
			load.Reset(conn)
		}
		return nil, fmt.Errorf("this machine's ephemeral ports are the reserved ones, %s: move those with --reserved-ports, here and on the daemon", d.reserved)
	}
	var err error
	for range d.reserved.Len() {
		var conn *net.TCPConn
		if conn, err = d.dialFrom(ctx, d.nextReserved(), to.String()); !portIsTaken(err) {
			return conn, err
		}
	}
	return nil, fmt.Errorf("no port of %s is free (%w): choose others with --reserved-ports, here and on the daemon", d.reserved, err)
}

func (d *dialer) nextReserved() int {
	return int(d.reserved.First) + int(d.next.Add(1)%uint32(d.reserved.Len()))
}

// listenUDP is dial for QUIC.
func (d *dialer) listenUDP(a arm, local net.UDPAddr) (socket *net.UDPConn, err error) {
	for range d.reserved.Len() {
		if local.Port = 0; a == passthrough {
			local.Port = d.nextReserved()
		}
		if socket, err = net.ListenUDP("udp", &local); err != nil {
			continue
		}
		if d.reserved.Has(socket.LocalAddr().(*net.UDPAddr).AddrPort().Port()) == (a == passthrough) {
			return socket, nil
		}
		socket.Close()
	}
	return nil, errors.Join(fmt.Errorf("no UDP port is free for the %s arm: move %s with --reserved-ports, here and on the daemon", a, d.reserved), err)
}

func (d *dialer) dialFrom(ctx context.Context, port int, to string) (*net.TCPConn, error) {
	system := net.Dialer{
		Timeout: replyTimeout, KeepAlive: -1,
		Control: func(_, _ string, raw syscall.RawConn) error { return load.PreferController(raw, d.controller) },
	}
	// No SO_REUSEADDR: on Windows it would take a port from the program that has it.
	if port != 0 {
		system.LocalAddr = &net.TCPAddr{Port: port}
	}
	conn, err := system.DialContext(ctx, "tcp", to)
	if err != nil {
		return nil, err
	}
	tcp := conn.(*net.TCPConn)
	_ = tcp.SetLinger(0) // for those that a library closes; it fails only if the peer has reset it
	return tcp, nil
}

// portIsTaken covers any refusal to bind, such as of the blocks that Hyper-V sets aside,
// and systems that find the clash only when they connect.
func portIsTaken(err error) bool {
	call, ok := errors.AsType[*os.SyscallError](err)
	return ok && (call.Syscall == "bind" ||
		errors.Is(err, syscall.EADDRINUSE) || errors.Is(err, syscall.EADDRNOTAVAIL) || errors.Is(err, errInUseOnWindows))
}
