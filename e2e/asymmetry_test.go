//go:build linux

package e2e

import (
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"headgate/internal/status"
)

// trialAllowance covers the probing of a connection that is in doubt.
const trialAllowance = time.Minute

// bypass joins the server to the client, as another node would.
var bypass = network{"by0", "198.18.3.", "2001:db8:6::"}

func newBypassedProvider(t *testing.T, f family) provider {
	p := newProvider(t)
	p.path.family = f
	p.server.plug(bypass, p.client, bypass.device)
	for _, end := range []*namespace{p.server, p.client} {
		for _, device := range []string{"all", bypass.device, "eth0"} {
			end.setSysctl("net.ipv4.conf."+device+".rp_filter", "0")
		}
	}
	p.startDaemon("--link", lan.device, "--subscribers", "192.0.2.0/24,2001:db8:1::/48", "--grace", "0s")
	return p
}

// routeAnswers adds or deletes the server's route around the gateway.
func (p provider) routeAnswers(verb string) {
	p.server.ip("route " + verb + " " + lan.host(p.path.family).String() + " via " + bypass.gateway(p.path.family).Next().String())
}

func expectReset(t *testing.T, ends ...*net.TCPConn) {
	t.Helper()
	for _, end := range ends {
		must(t, end.SetReadDeadline(time.Now().Add(trialAllowance)))
		if _, err := io.Copy(io.Discard, end); !errors.Is(err, unix.ECONNRESET) {
			t.Errorf("the connection at %v ends with %v, want a reset", end.LocalAddr(), err)
		}
	}
}

func TestConnectionsWhoseAnswersMissTheNodePassThrough(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		family
		// A home router drops an answer that it does not expect, and resets nothing.
		behindAFirewall bool
	}{"ipv4": {ipv4, false}, "ipv6": {ipv6, false}, "ipv4-firewall": {ipv4, true}, "ipv6-firewall": {ipv6, true}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := newBypassedProvider(t, test.family)
			if test.behindAFirewall {
				p.client.run("nft", "table inet home {\nchain output {\ntype filter hook output priority filter\ntcp flags & (rst|ack) == rst drop\n}\n}")
			}
			p.routeAnswers("add")
			pass := func() {
				began := time.Now()
				c := p.open(net.Dialer{})
				t.Logf("opened in %v", time.Since(began))
				transfer(t, c.responder, c.initiator, 100*kilobyte)
				p.expectNotSplit(c.source())
			}
			// A daemon that is kept from running may miss the proof.
			waitUntil(t, "the daemon warns", func() bool { pass(); return len(p.status().Warnings) > 0 })
			p.expectWarnings("asymmetric-route")
			dials := p.server.count("syns", "tcp flags == syn")
			if pass(); dials.packets() != 1 || p.status().Links[0].Passed["asymmetric route"] == 0 {
				t.Errorf("once the route is known, the server gets %d SYNs, and the reasons are %v", dials.packets(), p.status().Links[0].Passed)
			}

			p.routeAnswers("delete")
			waitUntil(t, "connections are split again", func() bool { return p.isSplit(p.open(net.Dialer{}).source()) })
		})
	}
}

func TestInnerLegMayUseAnyInterfaceOfTheNode(t *testing.T) {
	t.Parallel()
	for _, f := range []family{ipv4, ipv6} {
		t.Run(string(f), func(t *testing.T) {
			t.Parallel()
			p := newProvider(t)
			p.path.family = f
			p.addSecondUplink()
			p.startDaemon("--link", lan.device, "--subscribers", "192.0.2.0/24,2001:db8:1::/48", "--grace", "0s")
			before := p.connect()
			p.server.ip("route add " + lan.host(f).String() + " via " + secondWAN.gateway(f).String())
			open := []connection{before, p.connect(), p.server.connectTo(p.client, lan.host(f))}
			// What the node sends moves too.
			p.gateway.ip("route add " + wan.host(f).String() + " via " + secondWAN.host(f).String())
			p.takeOver("--link", lan.device, "--subscribers", "192.0.2.0/24,2001:db8:1::/48", "--grace", "0s")
			time.Sleep(2 * time.Second) // for each connection's first look
			for _, c := range open {
				transfer(t, c.responder, c.initiator, 100*kilobyte)
			}
			if link := p.status().Links[0]; link.Connections.Open != 3 {
				t.Errorf("%d connections are split, and these have passed: %v", link.Connections.Open, link.Passed)
			}
		})
	}
}

func TestOpenConnectionIsResetWhenItsAnswersMoveAway(t *testing.T) {
	t.Parallel()
	p := newBypassedProvider(t, ipv4)
	stranded := p.connect()
	stranded.exchange(t)
	p.routeAnswers("add")
	waitUntil(t, "the daemon warns", func() bool { p.open(net.Dialer{}); return len(p.status().Warnings) > 0 })
	expectReset(t, stranded.initiator)
}

// keepLinkBusy has another subscriber send, as BFD would.
func (p provider) keepLinkBusy() {
	chatter := p.connectFrom("192.0.2.3", 0)
	var talker sync.WaitGroup
	p.t.Cleanup(talker.Wait)
	talker.Go(func() {
		for ; p.t.Context().Err() == nil; time.Sleep(100 * time.Millisecond) {
			_, _ = chatter.initiator.Write([]byte{0}) // its fate is not the test's concern
		}
	})
}

func TestConnectionsAreResetOnlyWhenBothEndsFallSilentOnALiveLink(t *testing.T) {
	t.Parallel()
	p := newProvider(t, "192.0.2.3", "192.0.2.4")
	p.startDaemon("--link", lan.device, "--subscribers", subscriberPools, "--grace", "0s")
	p.keepLinkBusy()
	busy, idle, outage := p.connectFrom("192.0.2.2", 0), p.connectFrom("192.0.2.2", 0), p.connectFrom("192.0.2.4", 0)
	// A third has a server that is away.
	upstream := p.connectFrom("192.0.2.3", 0)
	asleep := p.connectFrom("192.0.2.4", 0)
	probes := p.client.count("probes", fmt.Sprint("tcp dport ", asleep.source().Port()))
	p.addRule("prerouting", fmt.Sprint("tcp dport ", upstream.source().Port(), " drop"))
	send(t, upstream.initiator, "unacknowledged")

	// One subscriber's modem is down. The other's packets, and its server's, go elsewhere.
	p.client.addRule("postrouting", "ip saddr { 192.0.2.2, 192.0.2.4 } drop")
	for _, c := range []connection{busy, outage} {
		send(t, c.responder, "unacknowledged")
		expectText(t, c.initiator, "unacknowledged")
	}
	p.addRule("prerouting", "ip daddr 192.0.2.2 iifname wan0 drop")
	expectReset(t, busy.initiator, busy.responder, idle.initiator, idle.responder)
	p.expectWarnings("routes-moved")

	if probes.packets() > 0 {
		t.Error("another subscriber's idle connection was probed")
	}

	p.client.run("nft", "delete table inet extra")
	p.gateway.run("nft", "delete table inet extra")
	expectText(t, upstream.responder, "unacknowledged")
	say(t, outage.initiator, outage.responder, "back")
	p.waitForStatus("the others are left", func(s status.Snapshot) bool { return s.Links[0].Connections.Open == 4 })
}

func TestTrialSparesAnIdleServerThatIsAwayAndASubscriberWhoStays(t *testing.T) {
	t.Parallel()
	p := newProvider(t, "192.0.2.3")
	p.gateway.setSysctl("net.ipv4.tcp_keepalive_probes", "2")
	p.startDaemon("--link", lan.device, "--subscribers", subscriberPools, "--grace", "0s")
	p.keepLinkBusy()
	stranded, spared := p.connectFrom("192.0.2.2", 0), p.connectFrom("192.0.2.2", 0)
	port := stranded.source().Port()
	probes := p.server.count("probes", fmt.Sprint("tcp sport ", spared.source().Port()))
	p.client.addRule("postrouting", fmt.Sprintf("tcp sport %d drop", port))
	p.addRule("prerouting", fmt.Sprintf("tcp dport %d drop", spared.source().Port()))
	send(t, stranded.responder, "unacknowledged")
	expectText(t, stranded.initiator, "unacknowledged")
	p.addRule("prerouting", fmt.Sprintf("tcp dport %d drop", port))
	expectReset(t, stranded.initiator)

	waitUntil(t, "the server has had more probes than the kernel allows", func() bool { return probes.packets() > 2 })
	p.gateway.run("nft", "delete table inet extra")
	spared.exchange(t)
	p.expectWarnings()
}
