//go:build linux

package e2e

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"headgate/bench/netns"
	"headgate/internal/status"
)

func (f family) setDSCP(fd, dscp int) error {
	if f == ipv6 {
		return unix.SetsockoptInt(fd, unix.SOL_IPV6, unix.IPV6_TCLASS, dscp<<2)
	}
	return unix.SetsockoptInt(fd, unix.SOL_IP, unix.IP_TOS, dscp<<2)
}

func setting(set func(fd int) error) func(string, string, syscall.RawConn) error {
	return func(_, _ string, raw syscall.RawConn) error { return control(raw, set) }
}

func TestDSCPArrivesBothWaysAndFollowsAChange(t *testing.T) {
	inBothModes(t, contrastingPaths, func(t *testing.T, r *rig) {
		f := r.path.family
		marked := func(ns *namespace, dscp int) counter {
			return ns.count(fmt.Sprint("dscp", dscp), fmt.Sprintf("tcp flags & psh == psh %s dscp %d", f.nft(), dscp))
		}
		with := func(dscp int) func(fd int) error { return func(fd int) error { return f.setDSCP(fd, dscp) } }
		up, down := marked(r.responder(), 46), marked(r.initiator(), 10)
		handshake := r.initiator().count("answer", fmt.Sprintf("tcp flags & syn == syn %s dscp 10", f.nft()))
		config := net.ListenConfig{Control: setting(with(10))}
		config.SetMultipathTCP(false)
		listener := r.responder().listenWith(config, r.path.service())
		initiator, err := r.dial(net.Dialer{Control: setting(with(46))})
		must(t, err)
		c := connection{initiator, accept(t, listener)}
		r.expectSplitIfRunning(c.source())
		c.exchange(t)
		if up.packets() == 0 || down.packets() == 0 {
			t.Fatalf("%d packets kept the initiator's class, and %d the responder's", up.packets(), down.packets())
		}
		if handshake.packets() == 0 {
			t.Error("the SYN-ACK lost its class")
		}

		up, down = marked(r.responder(), 8), marked(r.initiator(), 18)
		must(t, withDescriptor(c.initiator, with(8)))
		must(t, withDescriptor(c.responder, with(18)))
		waitUntil(t, "the new classes arrive", func() bool {
			transfer(t, c.initiator, c.responder, 100*kilobyte)
			c.exchange(t)
			return up.packets() > 0 && down.packets() > 0
		})
	})
}

func TestFirewallsMSSClampHolds(t *testing.T) {
	inBothModes(t, contrastingPaths, func(t *testing.T, r *rig) {
		r.addRule("forward", "tcp flags & syn == syn tcp option maxseg size set 1000")
		c := r.connect()
		// A larger packet now vanishes, as on the paths that need a clamp.
		r.gateway.ip("link set wan0 gso_max_segs 1")
		r.client.ip("link set eth0 gso_max_segs 1")
		r.server.ip("link set eth0 mtu 1280")
		near, far := r.nearAndFar(c)
		transfer(t, near, far, megabyte)
		for _, end := range c.ends() {
			if mss := tcpInfo(t, end).Snd_mss; mss > 1000 {
				t.Errorf("the MSS of %v is %d", end.LocalAddr(), mss)
			}
		}
	})
}

func TestPathMTUDiscoveryWorks(t *testing.T) {
	inBothModes(t, []path{homePath, {family: ipv6, translation: routed}}, func(t *testing.T, r *rig) {
		far := r.addFarHost()
		r.server.ip("route add " + beyond.host(r.path.family).String() + " dev far0 mtu lock 1300")
		tooBig := r.server.countAt("output", "too_big", map[family]string{ipv4: "icmp type destination-unreachable", ipv6: "icmpv6 type packet-too-big"}[r.path.family])
		c := r.connectFar(far)
		transfer(t, c.initiator, c.responder, megabyte)
		if tooBig.packets() == 0 {
			t.Error("no packet was too big, so the test proves nothing")
		}
	})
}

func TestECNIsAgreedAtBothEndsIfTheInitiatorAsks(t *testing.T) {
	const agreed = 8 // TCPI_OPT_ECN
	inBothModes(t, contrastingPaths, func(t *testing.T, r *rig) {
		before := r.gateway.sysctl("net.ipv4.tcp_ecn")
		for setting, want := range map[string]uint8{"1": agreed, "2": 0} {
			r.initiator().setSysctl("net.ipv4.tcp_ecn", setting)
			c := r.connect()
			transfer(t, c.initiator, c.responder, megabyte)
			for _, end := range c.ends() {
				if got := tcpInfo(t, end).Options & agreed; got != want {
					t.Errorf("with tcp_ecn=%s, ECN is agreed at %v: %v", setting, end.LocalAddr(), got != 0)
				}
			}
			c.close()
		}
		if now := r.gateway.sysctl("net.ipv4.tcp_ecn"); now != before {
			t.Errorf("the gateway's tcp_ecn went from %s to %s", before, now)
		}
	})
}

func signWithMD5(peer netip.Addr) func(fd int) error {
	return func(fd int) error {
		signature := unix.TCPMD5Sig{Keylen: 3, Key: [80]uint8{'k', 'e', 'y'}}
		signature.Addr.Family = unix.AF_INET
		copy(signature.Addr.Data[2:], peer.AsSlice())
		return unix.SetsockoptTCPMD5Sig(fd, unix.SOL_TCP, unix.TCP_MD5SIG, &signature)
	}
}

func TestMD5PassesUnsplit(t *testing.T) {
	inBothModes(t, []path{{family: ipv4, translation: routed}}, func(t *testing.T, r *rig) {
		config := net.ListenConfig{Control: setting(signWithMD5(r.path.source()))}
		config.SetMultipathTCP(false)
		listener := r.responder().listenWith(config, r.path.service())
		initiator, err := r.dial(net.Dialer{Control: setting(signWithMD5(r.path.target().Addr()))})
		must(t, err)
		c := connection{initiator, accept(t, listener)}
		c.exchange(t)
		r.expectNotSplit(c.source())
	})
}

// hops is the name of the TTL in a rule.
func (f family) hops() string {
	if f == ipv6 {
		return "ip6 hoplimit"
	}
	return "ip ttl"
}

func TestSegmentsCarryTheTTLOfPassthrough(t *testing.T) {
	requireRealRoot(t)
	inBothModes(t, contrastingPaths, func(t *testing.T, r *rig) {
		hops := r.path.family.hops()
		r.addRule("postrouting", fmt.Sprintf("oifname wan0 meta l4proto tcp %s 63 %[1]s set 65", hops))
		r.server.addRule("postrouting", "meta l4proto tcp "+hops+" set 50")
		up, down := r.server.count("up", "meta l4proto tcp "+hops+" != 65"), r.client.count("down", "meta l4proto tcp "+hops+" != 49")
		c := r.connect()
		c.exchange(t)
		closeInTurn(t, c.initiator, c.responder)
		up.expect(0)
		down.expect(0)
	})
}

func TestTTLSecurityPassesUnsplit(t *testing.T) {
	inBothModes(t, contrastingPaths, func(_ *testing.T, r *rig) {
		level, hops, least := unix.SOL_IP, unix.IP_TTL, unix.IP_MINTTL
		if r.path.family == ipv6 {
			level, hops, least = unix.SOL_IPV6, unix.IPV6_UNICAST_HOPS, unix.IPV6_MINHOPCOUNT
		}
		r.expectPassedWith("TTL security", func(fd int) error {
			return errors.Join(unix.SetsockoptInt(fd, level, hops, 255), unix.SetsockoptInt(fd, level, least, 254))
		})
	})
}

// expectPassedWith opens a connection with the same options at both ends.
func (r *rig) expectPassedWith(reason string, options func(fd int) error) {
	r.t.Helper()
	config := net.ListenConfig{Control: setting(options)}
	config.SetMultipathTCP(false)
	listener := r.responder().listenWith(config, r.path.service())
	initiator, err := r.dial(net.Dialer{Control: setting(options)})
	must(r.t, err)
	send(r.t, initiator, "first")
	c := connection{initiator, accept(r.t, listener)}
	expectText(r.t, c.responder, "first")
	c.exchange(r.t)
	r.expectNotSplit(c.source())
	if r.daemon != nil {
		r.waitForStatus("it is counted as "+reason, func(s status.Snapshot) bool { return s.Links[0].Passed[reason] == 1 })
	}
}

func TestClientThatAsksForAFastOpenCookieGetsOne(t *testing.T) {
	inBothModes(t, contrastingPaths, func(_ *testing.T, r *rig) {
		const onEveryListener = "0x403"
		r.client.setSysctl("net.ipv4.tcp_fastopen", onEveryListener)
		r.server.setSysctl("net.ipv4.tcp_fastopen", onEveryListener)
		cookies := r.initiator().count("cookies", "tcp flags == syn|ack tcp option 34 exists")
		r.expectPassedWith("Fast Open", func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_TCP, unix.TCP_FASTOPEN_CONNECT, 1) })
		cookies.expect(1)
	})
}

func TestAccurateECNIsAgreedBetweenTheRealEnds(t *testing.T) {
	inBothModes(t, contrastingPaths, func(_ *testing.T, r *rig) {
		if _, err := os.Stat(netns.SysctlPath("net.ipv4.tcp_ecn_option")); err != nil {
			// An older kernel cannot ask for it, so its SYN is made by hand.
			syn := r.synFrom(30000, ownSequence)
			syn.tcp.NS, syn.tcp.CWR, syn.tcp.ECE = true, true, true
			r.expectUntouched("accurate ECN", func() { r.initiator().sendSegments(syn) })
			return
		}
		r.client.setSysctl("net.ipv4.tcp_ecn", "3")
		r.server.setSysctl("net.ipv4.tcp_ecn", "3")
		// Classic ECN is agreed with ECE instead.
		agreements := r.initiator().count("agreements", "tcp flags == syn|ack|cwr")
		r.expectPassedWith("accurate ECN", func(int) error { return nil })
		agreements.expect(1)
	})
}

func TestInnerLegDoesNotRunTheGatewaysBBR(t *testing.T) {
	requireKernelController(t, "bbr")
	t.Parallel()
	for _, p := range contrastingPaths {
		t.Run(p.String(), func(t *testing.T) {
			t.Parallel()
			r := newRig(t, p)
			r.gateway.setSysctl("net.ipv4.tcp_congestion_control", "bbr")
			r.startDaemon()
			r.connect().exchange(t)
			// The inner leg speaks in the far end's name.
			leg := r.ss("-Htin", "state", "established", "src", fmt.Sprintf("[%s]", wan.host(p.family)))
			if !strings.Contains(leg, "cubic") && !strings.Contains(leg, "reno") {
				t.Errorf("the inner leg is %q", leg)
			}
		})
	}
}
