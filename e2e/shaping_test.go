//go:build linux

package e2e

import (
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"headgate/internal/status"
)

var bothCeilings = []string{"--up", ceiling, "--down", ceiling}

// connectUnsplit needs --pass-ports, or a daemon that is yet to start.
func (r *rig) connectUnsplit() connection {
	r.t.Helper()
	c := r.open(net.Dialer{})
	r.expectNotSplit(c.source())
	return c
}

func (r *rig) udpBothWays() (flows []*udpFlow, floods []*flood) {
	for i, down := range []bool{false, true} {
		f := r.udpTo(uint16(7000+i), down, 10e6).start()
		flows, floods = append(flows, f), append(floods, &f.flood)
	}
	return flows, floods
}

func TestCeilingsBindAllTraffic(t *testing.T) {
	t.Parallel()
	for _, p := range []path{homePath, {family: ipv6, translation: routed}} {
		t.Run(p.String(), func(t *testing.T) {
			t.Parallel()
			r := newSplittingRig(t, p, bothCeilings...)
			flows, floods := r.udpBothWays()
			expectHeldBack(t, floods, true)
			r.waitForStatus("both directions are shaped", func(s status.Snapshot) bool {
				down, up := s.Links[0].Down.Shares, s.Links[0].Up.Shares
				return down != nil && up != nil && down.Shaped > 0.8 && up.Shaped > 0.8 && down.Split == 0
			})
			r.order("pause")
			expectHeldBack(t, floods, false)
			r.order("resume")
			expectHeldBack(t, floods, true)
			for _, f := range flows {
				// A veth keeps order only for each core, and so does passthrough.
				if f.stop(); f.misordered.Load() > f.sent.Load()/100 {
					t.Errorf("%d of %d datagrams were out of order", f.misordered.Load(), f.sent.Load())
				}
			}
		})
	}
}

func TestWhatTheSettingsLeaveAloneIsNotHeldBack(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		flags      string
		sourcePort int
		size       int
		held       bool
	}{
		"excluded, under a ceiling":      {"--exclude 7000", 0, datagramSize, true},
		"small packets, under a ceiling": {"", 0, 400, true},
		"a port of BFD's":                {"", 4784, datagramSize, true},
		"outside --only":                 {"--only 192.0.2.99", 0, datagramSize, false},
		"inside --only":                  {"--only 192.0.2.2", 0, datagramSize, true},
		"a reserved port":                {"", 9810, datagramSize, false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newSplittingRig(t, homePath, append(strings.Fields(c.flags), bothCeilings...)...)
			load := r.udpTo(7000, false, 8e6)
			load.sourcePort, load.size = c.sourcePort, c.size
			f := load.start()
			time.Sleep(500 * time.Millisecond)
			expectHeldBack(t, []*flood{&f.flood}, c.held)
		})
	}
}

func TestFragmentsOfShapedDatagramsStayTogether(t *testing.T) {
	requireRealRoot(t)
	t.Parallel()
	for _, p := range []path{homePath, {family: ipv6, translation: routed}} {
		t.Run(p.String(), func(t *testing.T) {
			t.Parallel()
			r := newSplittingRig(t, p, "--down", "20Mbit", "--up", "20Mbit")
			// The kernel gives up on a datagram after this many other fragments.
			r.server.setSysctl("net.ipv4.ipfrag_max_dist", "4")
			load := r.udpTo(7000, false, 22e6)
			load.size = 1600
			f := load.start()
			r.waitForStatus("it is shaped, tails and all", func(s status.Snapshot) bool {
				return s.Links[0].Up.ShapedBytes > 3*megabyte && s.Links[0].Up.Shares.Shaped > 0.95
			})
			expectHeldBack(t, []*flood{&f.flood}, false)
		})
	}
}

func TestPapersControllersShapeNothing(t *testing.T) {
	t.Parallel()
	r := newSplittingRig(t, homePath, "--cc", "bfa")
	r.udpBothWays()
	s := r.waitForStatus("a megabyte has crossed", func(s status.Snapshot) bool { return s.Links[0].Up.Bytes > megabyte })
	if s.Links[0].Up.ShapedBytes+s.Links[0].Down.ShapedBytes > 0 {
		t.Error("bytes count as shaped")
	}
}

func TestShapedPacketsKeepTheirLabelsAndMeetTheFirewallOnce(t *testing.T) {
	requireRealRoot(t)
	t.Parallel()
	r := newSplittingRig(t, homePath, bothCeilings...)
	r.addRule("forward", "udp dport 7000 meta mark set 0x17 meta priority set 1:7 ip dscp set af21")
	r.gateway.run("nft", `table netdev wire {
		chain out { type filter hook egress device wan0 priority 0; udp dport 7000 meta mark != 0x17 drop; udp dport 7000 meta priority != 1:7 drop; }
	}`)
	changed := r.server.count("changed", "udp dport 7000 ip ttl . ip dscp != { 63 . af21 }")
	forwarded, marked := r.gateway.countAt("postrouting", "forwarded", "udp sport 7001"), r.gateway.count("marked", "udp sport 7001 meta mark != 0")
	arrived := r.client.count("arrived", "udp sport 7001")
	flows, floods := r.udpBothWays()
	expectHeldBack(t, floods, true)
	flows[1].stop()
	time.Sleep(500 * time.Millisecond)
	changed.expect(0)
	marked.expect(0)
	forwarded.expect(arrived.packets())
}

func TestWeightsAndBackgroundMarksChangeShares(t *testing.T) {
	t.Parallel()
	file := writeSettings(t, "up = '4Mbit'\nweight = ['192.0.2.0/24=3']\n")
	r := newSplittingRig(t, homePath, "--config", file)
	first := r.udpTo(7000, false, 6e6).start()
	load := r.udpTo(7001, false, 6e6)
	load.client = r.neighbor
	second := load.start()
	expectRatio := func(least, most float64) {
		t.Helper()
		var ratio float64
		if !eventually(func() bool {
			before := second.received.Load()
			bytes := first.rateOver(500*time.Millisecond) / 16
			ratio = bytes / float64(second.received.Load()-before)
			return ratio > least && ratio < most
		}) {
			t.Fatalf("the hosts' rates are as %.2f to 1, want %v to %v", ratio, least, most)
		}
	}
	expectRatio(2.4, 3.6)
	r.reloadWith(file, "up = '4Mbit'\nweight = ['192.0.2.0/24=3', '192.0.2.2=0.5']\n")
	expectRatio(0.4, 0.6)
	r.reloadWith(file, "up = '4Mbit'\n")
	r.addRule("forward", "udp dport 7001 ip dscp set cs1")
	expectRatio(7, 14)
}

// setBottleneck has the server, as the provider's router, queue what goes down.
func (r *rig) setBottleneck(rate string) {
	r.t.Helper()
	requirePrograms(r.t, "tc")
	r.server.trafficControl("qdisc replace dev eth0 root tbf burst 4kb limit 300kb rate " + rate)
}

func TestFrozenDaemonLeavesNoStaleRate(t *testing.T) {
	t.Parallel()
	r := newRig(t, homePath)
	far := r.addFarHost()
	r.setBottleneck("3mbit")
	// It is older than the daemon, too.
	c := r.client.connectTo(far, beyond.host(ipv4))
	f := startFlood(t, c.responder, c.initiator)
	r.startDaemon("--link", wan.device)
	r.waitForStatus("the link's rate is found", func(s status.Snapshot) bool {
		down := s.Links[0].Down
		return down.Rate != nil && *down.Rate < 4e6 && (down.State == "hold" || down.State == "track") // a busy machine makes the link uneven
	})
	r.inWire(func(wire *namespace) {
		waitUntil(t, "the shaper has a class", func() bool { return strings.Contains(wire.trafficControl("class show dev shaper"), "htb") })
	})
	r.daemon.signal(unix.SIGSTOP)
	r.setBottleneck("20mbit")
	time.Sleep(time.Second)
	expectHeldBack(t, []*flood{f}, false)
	r.daemon.signal(unix.SIGCONT)
	time.Sleep(time.Second)
	expectHeldBack(t, []*flood{f}, false)
}

func TestShapingEndsWithTheDaemonAndReturnsWithTheNext(t *testing.T) {
	t.Parallel()
	r := newRig(t, homePath)
	before := r.systemState()
	r.startDaemon(bothCeilings...)
	_, floods := r.udpBothWays()
	expectHeldBack(t, floods, true)
	r.takeOver(bothCeilings...)
	time.Sleep(time.Second)
	expectHeldBack(t, floods, true)
	r.killEverything()
	expectHeldBack(t, floods, false)
	r.startDaemon(bothCeilings...)
	expectHeldBack(t, floods, true)
	r.daemon.stop()
	expectHeldBack(t, floods, false)
	r.expectSystemState(before)
}

func TestManyFlowsOfOneHostAreAllShaped(t *testing.T) {
	t.Parallel()
	r := newSplittingRig(t, homePath, bothCeilings...)
	var flows []*udpFlow
	for port := range uint16(40) {
		flows = append(flows, r.udpTo(7000+port, false, 200e3).start())
	}
	total := func() (bytes int64) {
		for _, f := range flows {
			bytes += f.received.Load()
		}
		return bytes
	}
	waitUntil(t, "their sum is near the ceiling", func() bool {
		before := total()
		time.Sleep(500 * time.Millisecond)
		rate := 16 * (total() - before)
		return rate > 1e6 && rate < 2.6e6
	})
}

func TestDefaultRouteByAVPNHasItsCarrierGoverned(t *testing.T) {
	t.Parallel()
	r := newRig(t, homePath)
	r.gateway.openTunnel("vpn0")
	r.gateway.ip("link set vpn0 up", fmt.Sprintf("route add %s via %s", beyond.host(ipv4), wan.host(ipv4)), "route replace default dev vpn0", "-6 route del default")
	r.startDaemon()
	if link := r.status().Links[0].Name; link != wan.device {
		t.Errorf("the link is %s", link)
	}
	r.expectWarnings()
}

func TestJumboFramesAreShaped(t *testing.T) {
	t.Parallel()
	r := newSplittingRig(t, homePath, bothCeilings...)
	r.gateway.ip("link set wan0 mtu 9000", "link set lan0 mtu 9000")
	r.client.ip("link set eth0 mtu 9000")
	r.server.ip("link set eth0 mtu 9000")
	load := r.udpTo(7000, false, 10e6)
	load.size = 8000
	f := load.start()
	time.Sleep(time.Second)
	expectHeldBack(t, []*flood{&f.flood}, true)
}
