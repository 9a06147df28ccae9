//go:build linux

package e2e

import (
	"errors"
	"fmt"
	"io"
	"net"
	"testing"
	"time"

	"github.com/google/gopacket/layers"
	"golang.org/x/sys/unix"

	"headgate/internal/status"
)

// silence turns off the keepalives that Go's sockets begin with.
func (c connection) silence(t *testing.T) {
	t.Helper()
	for _, end := range c.ends() {
		must(t, end.SetKeepAlive(false))
	}
}

func probeEvery(t *testing.T, conn *net.TCPConn, period time.Duration) {
	t.Helper()
	must(t, conn.SetKeepAliveConfig(net.KeepAliveConfig{Enable: true, Idle: period, Interval: period, Count: 3}))
}

func TestIdleConnectionWakesNobody(t *testing.T) {
	forItsOwnConnections := func(r *rig) { r.gateway.setSysctl("net.ipv4.tcp_keepalive_time", "1") }
	inBothModesAfter(t, []path{homePath}, forItsOwnConnections, func(t *testing.T, r *rig) {
		c := r.connect()
		c.silence(t)
		c.exchange(t)
		time.Sleep(300 * time.Millisecond) // for a delayed acknowledgement
		atClient, atServer := r.client.tapTCP("accept"), r.server.tapTCP("accept")
		time.Sleep(4 * time.Second)
		if atClient.sawPackets() || atServer.sawPackets() {
			t.Error("an idle connection carried packets")
		}
		c.exchange(t)
	})
}

func TestKeepalivesHoldAnUpstreamNATOpen(t *testing.T) {
	inBothModes(t, []path{homePath}, func(t *testing.T, r *rig) {
		far := r.addFarHost()
		r.server.run("nft", `table inet carrier {
			chain translate { type nat hook postrouting priority srcnat; oifname far0 masquerade; }
			chain forward { type filter hook forward priority filter; ct state invalid drop; }
		}`)
		r.server.setSysctl("net.netfilter.nf_conntrack_tcp_loose", "0")
		r.server.setSysctl("net.netfilter.nf_conntrack_tcp_timeout_established", "5")
		held, forgotten := r.connectFar(far), r.connectFar(far)
		held.silence(t)
		forgotten.silence(t)
		probeEvery(t, held.initiator, 2*time.Second)
		time.Sleep(9 * time.Second)
		say(t, held.responder, held.initiator, "still there")

		send(t, forgotten.responder, "lost")
		must(t, forgotten.initiator.SetReadDeadline(time.Now().Add(300*time.Millisecond)))
		if n, _ := forgotten.initiator.Read(make([]byte, 1)); n > 0 {
			t.Error("the NAT kept a connection without keepalives, so the test proves nothing")
		}
	})
}

// Windows probes with one byte of garbage, just before the next that it will send.
func TestKeepalivesWithAGarbageByteCrossAndLeaveNoTrace(t *testing.T) {
	inBothModes(t, contrastingPaths, func(t *testing.T, r *rig) {
		c := r.connect()
		c.silence(t)
		c.exchange(t)
		time.Sleep(1500 * time.Millisecond) // for the exchange to be taken in
		arrivals := r.responder().count("probes", "meta l4proto tcp")
		next, expected := sequenceNumbers(t, c.initiator)
		for round := range 2 {
			before := arrivals.packets()
			r.initiator().sendSegments(segment{c.source(), r.path.target(), layers.TCP{Seq: next - 1, Ack: expected, ACK: true}, []byte{0}})
			waitUntil(t, fmt.Sprint("probe ", round, " reaches the responder"), func() bool { return arrivals.packets() > before })
			time.Sleep(time.Second)
		}
		c.exchange(t)
	})
}

func TestKeepalivesEndWithTheirSenders(t *testing.T) {
	inBothModes(t, []path{homePath}, func(t *testing.T, r *rig) {
		c := r.connect()
		probeEvery(t, c.initiator, time.Second)
		probeEvery(t, c.responder, time.Second)
		time.Sleep(3 * time.Second)
		c.silence(t)
		time.Sleep(2500 * time.Millisecond) // for the last one to be passed on
		atClient, atServer := r.client.tapTCP("accept"), r.server.tapTCP("accept")
		time.Sleep(3 * time.Second)
		if atClient.sawPackets() || atServer.sawPackets() {
			t.Error("probes go on")
		}
	})
}

func TestKeepalivesFindAVanishedPeer(t *testing.T) {
	fewProbes := func(r *rig) { r.gateway.setSysctl("net.ipv4.tcp_keepalive_probes", "3") }
	inBothModesAfter(t, contrastingPaths, fewProbes, func(t *testing.T, r *rig) {
		c := r.connect()
		r.responder().tapTCP("drop")
		probeEvery(t, c.initiator, time.Second)
		must(t, c.initiator.SetReadDeadline(time.Now().Add(2*waitLimit)))
		if _, err := c.initiator.Read(make([]byte, 1)); !errors.Is(err, unix.ETIMEDOUT) && !errors.Is(err, unix.ECONNRESET) {
			t.Fatalf("read: %v, want a broken connection", err)
		}
	})
}

func TestVanishedPeerWithoutKeepalivesLeaksNothing(t *testing.T) {
	t.Parallel()
	r := newRig(t, homePath)
	for _, setting := range []string{"intvl", "probes"} {
		r.gateway.setSysctl("net.ipv4.tcp_keepalive_"+setting, "1")
	}
	r.startDaemon("--keepalive", "1s")
	c := r.connect()
	c.silence(t)
	r.client.tapTCP("drop")
	expectEnd(t, c.responder, unix.ECONNRESET)
	r.waitForStatus("no connection is open", func(s status.Snapshot) bool { return s.Links[0].Connections.Open == 0 })
	waitUntil(t, "its sockets are closed", func() bool { return r.ss("-Htn") == "" })
}

func TestHalfClosedConnectionMayIdle(t *testing.T) {
	inBothModes(t, []path{homePath}, func(t *testing.T, r *rig) {
		c := r.connect()
		must(t, c.initiator.CloseWrite())
		expectEnd(t, c.responder, io.EOF)
		time.Sleep(restAfter)
		transfer(t, c.responder, c.initiator, megabyte)
	})
}
