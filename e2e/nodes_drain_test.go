//go:build linux

package e2e

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"headgate/internal/status"
)

// watchForLoss sends datagrams both ways between a subscriber and the server,
// as TCP would hide a loss. expectNone stops them.
func (s *site) watchForLoss(owner *node) (expectNone func()) {
	s.t.Helper()
	var checks []func()
	for _, f := range bothFamilies {
		checks = append(checks,
			owner.subscriber.streamTo(s.server, wan.host(f), string(f)),
			s.server.streamTo(owner.subscriber, owner.home.host(f), string(f)))
	}
	return func() {
		s.t.Helper()
		for _, check := range checks {
			check()
		}
	}
}

func (ns *namespace) streamTo(receiver *namespace, address netip.Addr, name string) (expectAll func()) {
	ns.t.Helper()
	const discardPort = 9
	arrivals := receiver.count(name, fmt.Sprintf("meta nfproto %s udp dport %d", name, discardPort))
	var conn *net.UDPConn
	must(ns.t, ns.Do(func() (err error) {
		conn, err = net.ListenUDP("udp", nil)
		return err
	}))
	var sender sync.WaitGroup
	var sent int
	sender.Go(func() {
		for ; ; sent++ {
			if _, err := conn.WriteToUDPAddrPort(nil, netip.AddrPortFrom(address, discardPort)); err != nil {
				return
			}
			time.Sleep(2 * time.Millisecond)
		}
	})
	stop := func() { conn.Close(); sender.Wait() }
	ns.t.Cleanup(stop)
	return func() {
		ns.t.Helper()
		if stop(); sent == 0 || !eventually(func() bool { return arrivals.packets() == sent }) {
			ns.t.Errorf("%d of %d datagrams reached %v", arrivals.packets(), sent, address)
		}
	}
}

// outlastPause has split connections work during a node's pause and then end,
// and returns passed ones that were opened meanwhile.
func (s *site) outlastPause(paused, owner *node, split []connection) (passed []connection) {
	s.t.Helper()
	paused.gateway.waitForStatus(paused.name+" is paused", func(now status.Snapshot) bool { return now.Paused })
	passed = s.connectUnsplit(owner)
	s.waitForRoutes(owner, paused)
	for _, c := range split {
		transfer(s.t, c.initiator, c.responder, 100*kilobyte)
		transfer(s.t, c.responder, c.initiator, 100*kilobyte)
		c.close()
	}
	return passed
}

func TestNodeIsDrainedAndBroughtBackWithoutLoss(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	split := s.connectBy(s.a, s.a)
	expectNoLoss := s.watchForLoss(s.a)

	drained := s.a.start("headgate-node", "drain", "1min")
	passed := s.outlastPause(s.a, s.a, split)
	drained()
	s.waitForOffers(s.a, false)
	s.waitForRoutes(s.a, s.b)
	for _, c := range passed {
		// So much that what the first node's conntrack knows is far behind.
		transfer(t, c.responder, c.initiator, 500*kilobyte)
		c.exchange(t)
	}

	split = s.connectBy(s.a, s.b)
	emptied := s.b.start("headgate", "pause", "--grace", "1min")
	passed = append(passed, s.outlastPause(s.b, s.a, split)...)
	emptied()
	s.a.start("headgate-node", "join")()
	s.b.gateway.order("resume")
	s.waitUntilShared()
	for _, c := range passed {
		c.exchange(t)
	}
	expectNoLoss()
	for _, n := range s.nodes() {
		s.connectBy(n, n)
	}
}

func TestDrainResetsWhatOutlastsTheGraceOnThatNodeOnly(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	lingering, others := s.connectBy(s.a, s.a), s.connectBy(s.b, s.b)

	t.Log("a drain that cannot finish does not begin")
	s.a.expectOutput(s.a.program("headgate-node", "leave"), 2, "Usage")
	s.a.expectOutput(s.a.program("headgate-node", "drain", "soon"), 1, "soon")
	broken := filepath.Join(s.a.runBird, "headgate-role-broken.conf")
	must(t, os.WriteFile(broken, []byte("nonsense"), 0o644))
	s.a.expectOutput(s.a.program("headgate-node", "drain", "0s"), 1, "syntax error")
	must(t, os.Remove(broken))
	lingering = append(lingering, s.connectBy(s.a, s.a)...)

	s.a.start("headgate-node", "drain", "500ms")()
	for _, c := range lingering {
		for _, end := range c.ends() {
			expectEnd(t, end, unix.ECONNRESET)
		}
	}
	s.waitForRoutes(s.a, s.b)
	adopted := s.connectBy(s.a, s.b)

	s.a.start("headgate-node", "standby")()
	s.waitForOffers(s.a, true)
	for _, c := range append(others, adopted...) {
		c.exchange(t)
	}
}
