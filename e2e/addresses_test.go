//go:build linux

package e2e

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"testing"

	"golang.org/x/sys/unix"
)

// translatedPaths adds ways of writing source NAT that treat the gateway's own
// packets differently from forwarded ones.
func translatedPaths() []path {
	paths := allPaths()
	for _, f := range []family{ipv4, ipv6} {
		for _, how := range []translation{masqueradeByIncoming, masqueradeBySource, snatToPortRange} {
			paths = append(paths, path{family: f, translation: how})
		}
	}
	return paths
}

func TestEndsSeeTheAddressesOfPassthrough(t *testing.T) {
	inBothModes(t, translatedPaths(), func(t *testing.T, r *rig) {
		c := r.connect()
		r.expectAddresses(c)
		c.exchange(t)
	})
}

func TestSourcePortIsReusableAtOnce(t *testing.T) {
	inBothModes(t, translatedPaths(), func(t *testing.T, r *rig) {
		// Each ending leaves TIME_WAIT in other places.
		endings := []func(connection){
			func(c connection) { closeInTurn(t, c.initiator, c.responder) },
			func(c connection) { closeInTurn(t, c.responder, c.initiator) },
			func(c connection) {
				reset(t, c.initiator)
				expectEnd(t, c.responder, unix.ECONNRESET)
			},
			func(c connection) {
				reset(t, c.responder)
				expectEnd(t, c.initiator, unix.ECONNRESET)
				c.close()
			},
		}
		listener := r.listen()
		reusesSplit := 0
		for round := range 2*len(endings) + 1 {
			c := connection{r.dialFromFixedPort(), accept(t, listener)}
			r.expectAddresses(c)
			c.exchange(t)
			if round > 0 && r.isSplit(c.source()) {
				reusesSplit++
			}
			endings[round%len(endings)](c)
		}
		// One that overtakes the end of its predecessor may pass unsplit.
		if r.daemon != nil && reusesSplit == 0 {
			t.Error("no connection on a reused port was split")
		}
	})
}

func closeInTurn(t *testing.T, first, second *net.TCPConn) {
	t.Helper()
	must(t, first.CloseWrite())
	expectEnd(t, second, io.EOF)
	must(t, second.Close())
	expectEnd(t, first, io.EOF)
	must(t, first.Close())
}

// dialFromFixedPort dials as soon as the initiator's own kernel allows.
func (r *rig) dialFromFixedPort() *net.TCPConn {
	r.t.Helper()
	dialer := net.Dialer{
		LocalAddr: net.TCPAddrFromAddrPort(netip.AddrPortFrom(r.path.source(), 30000)),
		Control:   enabling(unix.SOL_SOCKET, unix.SO_REUSEADDR),
	}
	var conn *net.TCPConn
	var err error
	eventually(func() bool {
		conn, err = r.dial(dialer)
		return !errors.Is(err, unix.EADDRNOTAVAIL)
	})
	must(r.t, err)
	return conn
}

// expectAddresses checks the responder's view. The initiator's needs no check:
// its kernel accepts answers only from what it dialed.
func (r *rig) expectAddresses(c connection) {
	r.t.Helper()
	got := addrPort(c.responder.RemoteAddr())
	first, last := c.source().Port(), c.source().Port()
	if r.path.translation == snatToPortRange {
		first, last = firstSNATPort, lastSNATPort
	}
	if got.Addr() != r.path.apparentSource() || got.Port() < first || got.Port() > last {
		r.t.Fatalf("the responder sees %v, want %v with a port from %d to %d", got, r.path.apparentSource(), first, last)
	}
}

// The responder never learns that the first connection is gone, as after a reboot.
func TestPortOfAForgottenConnectionIsReusable(t *testing.T) {
	requireRealRoot(t)
	inBothModes(t, contrastingPaths, func(t *testing.T, r *rig) {
		listener := r.listen()
		for _, halfClosed := range []bool{false, true, false} {
			c := connection{r.dialFromFixedPort(), accept(t, listener)}
			c.exchange(t)
			if halfClosed {
				must(t, c.initiator.CloseWrite())
				expectEnd(t, c.responder, io.EOF)
			}
			// Under repair a socket closes without a word.
			must(t, withDescriptor(c.initiator, func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_TCP, unix.TCP_REPAIR, unix.TCP_REPAIR_ON) }))
			must(t, c.initiator.Close())
		}
	})
}
