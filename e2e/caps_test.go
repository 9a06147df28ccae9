//go:build linux

package e2e

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"headgate/internal/status"
)

// expectNeighborSplit shows that the client has left room for another host.
func (r *rig) expectNeighborSplit() {
	r.t.Helper()
	r.expectSplit(r.neighbor.connectTo(r.server, wan.host(r.path.family)).source())
}

func TestConnectionsAboveTheCapPassAndAreCounted(t *testing.T) {
	t.Parallel()
	r := newSplittingRig(t, homePath, "--max-connections", "17", "--grace", "0s")
	first := r.connect()
	for range 15 {
		r.connect()
	}
	r.expectPassthrough(waitLimit)
	r.expectPassthrough(waitLimit)
	r.expectLog("--max-connections")
	r.expectNeighborSplit()
	r.daemon.stop()
	first.expectResetAtBothEnds(t)
	r.expectLog(`"too many connections": 2`)
}

func TestBufferedBytesAboveTheCapStopSplittingUntilTheyDrain(t *testing.T) {
	t.Parallel()
	r := newSplittingRig(t, homePath, "--max-buffered", "10kB")
	stalled := r.connect()
	written := writeUntilBlocked(t, stalled.responder)
	waitUntil(t, "connections pass through", func() bool {
		c := r.open(net.Dialer{})
		defer c.close()
		c.exchange(t)
		return !r.isSplit(c.source())
	})
	r.expectLog("--max-buffered")
	receivePayload(t, stalled.initiator, written)
	r.waitUntilSplitting()
}

func TestSYNsToDeadHostsDelayNobody(t *testing.T) {
	inBothModes(t, []path{homePath}, func(t *testing.T, r *rig) {
		const deadPort = 9
		r.server.run("nft", "table inet dead { chain input { type filter hook input priority 0; tcp dport 9 drop; }; }")
		r.client.sendSYNBurst(r.path.source(), netip.AddrPortFrom(r.path.target().Addr(), deadPort), 3000)
		r.open(net.Dialer{Timeout: dialAllowance - time.Second}).exchange(t)
		if r.daemon != nil {
			// While the burst overflows the queue, the neighbor's SYN would pass too.
			const mostDials = 1024
			waitUntil(t, "the daemon has read the burst", func() bool { return r.queuedSYNs() <= mostDials && !r.hasUnreadSYNs() })
			r.expectNeighborSplit()
		}
	})
}

func TestSYNFloodThroughAPortForwardIsBounded(t *testing.T) {
	t.Parallel()
	const mostDials = 50
	r := newSplittingRig(t, path{family: ipv4, translation: masquerade, inbound: true}, "--max-dials", "50", "--grace", "0s")
	baseline := r.daemon.openDescriptors()
	r.listen()
	// The server does not forward, so answers to this address vanish.
	r.server.sendSYNBurst(beyond.host(ipv4), r.path.target(), 3000)
	r.waitForStatus("the flood passes", func(s status.Snapshot) bool { return s.Links[0].Passed["too many dials from outside"] > 0 })
	if open := r.daemon.openDescriptors(); open.others > baseline.others+mostDials {
		t.Errorf("the daemon holds %d descriptors, and began with %d", open.others, baseline.others)
	}
	if halfOpen := strings.Count(r.ss("-Htn", "state", "syn-recv"), "\n"); halfOpen == 0 || halfOpen > mostDials {
		t.Errorf("the gateway has %d half-open connections", halfOpen)
	}
	_, err := r.dial(net.Dialer{})
	must(t, err)
}

func TestFewDescriptorsLimitWhatIsSplitAndFailNothing(t *testing.T) {
	requirePrograms(t, "prlimit")
	t.Parallel()
	r := newRig(t, homePath)
	r.daemon = r.newDaemon()
	r.daemon.cmd = r.gateway.command("prlimit", append([]string{"--nofile=160"}, r.daemon.cmd.Args...)...)
	r.daemon.launch(r.gateway)
	r.expectLog("ready")
	r.connect()
	listener := r.listen()
	for range 100 {
		initiator, err := r.dial(net.Dialer{})
		must(t, err)
		connection{initiator, accept(t, listener)}.exchange(t)
	}
	r.expectLog("descriptor limit")
}

func TestOverflowingQueuePassesSYNs(t *testing.T) {
	t.Parallel()
	r := newSplittingRig(t, homePath)
	// On a busy machine the lease may end before the queue is full.
	waitUntil(t, "the queue has overflowed", func() bool {
		r.whileFrozen(func() {
			// To the service itself, those that are dialled later would be taken for the next connection.
			r.client.sendSYNBurst(r.path.source(), netip.AddrPortFrom(r.path.target().Addr(), 9), 5000)
			r.expectPassthrough(waitLimit)
		})
		r.waitUntilSplitting()
		return strings.Contains(r.daemon.log(), "queue overflow")
	})
}

func TestScanFromOutsideLeavesTheHostsTheirDials(t *testing.T) {
	t.Parallel()
	for name, target := range map[string]netip.Addr{"dropped by the gateway": wan.gateway(ipv4), "to a silent host": lan.host(ipv4)} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newSplittingRig(t, path{family: ipv4, translation: routed, inbound: true}, "--max-dials", "8")
			r.client.addRule("input", "tcp flags == syn drop")
			answers := r.server.count("answers", "tcp sport 9")
			r.server.sendSYNBurst(wan.host(ipv4), netip.AddrPortFrom(target, 9), 500)
			r.expectSplit(r.client.connectTo(r.server, wan.host(ipv4)).source())
			r.waitForStatus("the scan has passed", func(s status.Snapshot) bool { return s.Links[0].Passed["too many dials from outside"] > 0 })
			r.expectWarnings()
			answers.expect(0)
		})
	}
}

// hasUnreadSYNs looks at the queues' sockets, which on some kernels are full with under a thousand.
func (r *rig) hasUnreadSYNs() bool {
	for line := range strings.Lines(r.readInWire("/proc/net/netlink")) {
		const protocol, unread = 1, 4
		if fields := strings.Fields(line); fields[protocol] == fmt.Sprint(unix.NETLINK_NETFILTER) && fields[unread] != "0" {
			return true
		}
	}
	return false
}

// queuedSYNs counts those that await the daemon's verdict.
func (r *rig) queuedSYNs() (total int) {
	r.t.Helper()
	for line := range strings.Lines(r.readInWire("/proc/net/netfilter/nfnetlink_queue")) {
		var queue, owner, waiting int
		_, err := fmt.Sscan(line, &queue, &owner, &waiting)
		must(r.t, err)
		total += waiting
	}
	return total
}

func (r *rig) readInWire(file string) (text string) {
	r.inWire(func(ns *namespace) { text = ns.run("cat", file) })
	return text
}
