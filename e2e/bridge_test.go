//go:build linux

package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"headgate/internal/status"
)

var (
	// Their priorities make the first byte of a tag look like IPv4's and IPv6's.
	customerTag, serviceTag = vlanTag{unix.ETH_P_8021Q, 2<<13 | 7}, vlanTag{unix.ETH_P_8021AD, 3<<13 | 300}

	taggings = map[string][]vlanTag{
		"untagged": nil, "802.1Q": {customerTag}, "802.1ad": {serviceTag, customerTag}, "802.1Q twice": {{unix.ETH_P_8021Q, 9}, customerTag},
	}
)

func TestBridgeSplitsAndShapesAndChangesNoHeader(t *testing.T) {
	t.Parallel()
	for name, tags := range taggings {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			newInline(t, tags...).expectGovernedAndUnchanged()
		})
	}
}

func (b inline) expectGovernedAndUnchanged() {
	t := b.t
	var changed []counter
	for ns, sender := range map[*namespace]string{b.client: serverMAC, b.server: clientMAC} {
		ns.setSysctl("net.ipv4.ip_default_ttl", "37")
		ns.setSysctl("net.ipv6.conf.eth0.hop_limit", "37")
		for name, match := range map[string]string{"mac": "ether saddr != " + sender, "ttl": "ip ttl != 37", "hops": "ip6 hoplimit != 37"} {
			changed = append(changed, ns.count(name, "meta l4proto { tcp, udp } "+match))
		}
	}
	// A listener of the machine's own must not be taken for the responder.
	b.gateway.listen(netip.AddrPortFrom(netip.IPv6Unspecified(), servicePort))
	file := writeSettings(t, "")
	b.govern("--config", file)
	b.eachOpening(func(c connection) { c.transferBothWays(t) })
	b.waitForStatus("the split bytes are sensed", func(s status.Snapshot) bool {
		return min(s.Links[0].Down.GovernedBytes, s.Links[0].Up.GovernedBytes) > 3*megabyte
	})
	b.expectWarnings()

	b.reloadWith(file, fmt.Sprintf("up = %q\ndown = %[1]q", ceiling))
	expectHeldBack(t, []*flood{&b.udp(ipv4, 7000, true, 8e6).flood, &b.udp(ipv6, 7001, false, 8e6).flood}, true)
	for _, c := range changed {
		c.expect(0)
	}
}

func TestBridgeOutlastsATakeoverAndIsAWireOnceEveryProcessIsKilled(t *testing.T) {
	t.Parallel()
	b := newInline(t, serviceTag, customerTag)
	b.govern()
	var open []connection
	b.eachOpening(func(c connection) { open = append(open, c) })
	b.takeOver("--link", lan.device, "--subscribers", inlineSubscribers)
	for _, c := range open {
		c.exchange(t)
	}
	losses := []tap{b.client.tapTCP("tcp flags rst drop"), b.server.tapTCP("tcp flags rst drop")}
	b.killEverything()
	waitUntil(t, "the namespace has gone", func() bool { _, err := b.gateway.try("ip", "link", "show", "headgate0-in"); return err != nil })
	for _, loss := range losses {
		loss.remove()
	}
	for _, c := range open {
		c.expectResetOnSpeaking(t)
	}
	b.client.connectTo(b.server, lan.gateway(ipv4)).transferBothWays(t)
	b.server.connectTo(b.client, lan.host(ipv6)).transferBothWays(t)
}

func TestBridgeCountsWhatItCannotParseAndLeavesItUntouched(t *testing.T) {
	t.Parallel()
	b := newCable(t)
	b.govern("--http", pageAddress.String())
	syn := synOf(netip.AddrPortFrom(lan.host(ipv4), 5000), serviceAt(lan.gateway(ipv4)), 1)
	packet := syn.packet(syn.transport(), 0, false)
	tag := []byte{0x81, 0, 0x45, 0}
	const macs = 12
	want := map[string]uint64{}
	ends := [2]int{b.client.openFrames(), b.server.openFrames()}
	for kind, header := range map[string][]byte{
		"pppoe": {0x88, 0x64, 0x11, 0, 0, 1, 0, byte(len(packet) + 2), 0, 0x21},
		"mpls":  {0x88, 0x47, 0x45, 0, 0x01, 64},
		"tags":  slices.Concat(tag, tag, tag, []byte{0x08, 0}),
		"other": {0x88, 0xb5},
	} {
		// A packet socket is not given the outermost tag.
		arrives := slices.Concat(bytes.TrimPrefix(header, tag), packet)
		for from := range ends {
			_, err := unix.Write(ends[from], slices.Concat([]byte{2, 0, 0, 0, 0, byte(1 + from), 2, 0, 0, 0, 0, byte(2 - from)}, header, packet))
			must(t, err)
			got, size := make([]byte, 200), 0
			for err = unix.EINTR; errors.Is(err, unix.EINTR) || err == nil && got[0]&1 != 0; {
				size, err = unix.Read(ends[1-from], got)
			}
			if must(t, err); !bytes.Equal(got[macs:size], arrives) {
				t.Errorf("%s arrives as %x, want %x", kind, got[macs:size], arrives)
			}
			want[kind] += uint64(size)
		}
	}
	s := b.status()
	if link := s.Links[0]; !maps.Equal(link.Unparsed, want) || link.Connections != (status.Connections{Limit: link.Connections.Limit}) {
		t.Errorf("the link has %+v and counts %v, want %v", link.Connections, link.Unparsed, want)
	}
	if metrics := b.page("/metrics"); !strings.Contains(metrics, fmt.Sprintf("headgate_unparsed_bytes_total{link=\"lan0\",kind=\"mpls\"} %d\n", want["mpls"])) {
		t.Errorf("the metrics are:\n%s", metrics)
	}
	b.order("status", "not parsed", "pppoe")
}

func TestBridgeKeepsTheSameAddressesInTwoVLANsApart(t *testing.T) {
	t.Parallel()
	b := newCable(t)
	b.client.becomeSwitch()
	b.server.becomeSwitch()
	b.govern()
	var open []connection
	// Only the inner tags differ.
	for vlan := range uint16(2) {
		tenant := inline{&rig{t: t, client: newNamespace(t), server: newNamespace(t)}}
		b.client.addPort(fmt.Sprint("tenant", vlan), tenant.client, fmt.Sprintf("02:00:00:00:0%d:02", vlan+1))
		b.server.addPort(fmt.Sprint("tenant", vlan), tenant.server, fmt.Sprintf("02:00:00:00:0%d:01", vlan+1))
		tenant.joinVLAN(serviceTag, vlanTag{unix.ETH_P_8021Q, 10 + vlan})
		listener := tenant.server.listen(serviceAt(lan.gateway(ipv4)))
		for _, port := range []int{5000, 5001 + int(vlan)} {
			initiator, err := tenant.client.dial(net.Dialer{LocalAddr: &net.TCPAddr{Port: port}}, addrPort(listener.Addr()))
			must(t, err)
			open = append(open, connection{initiator, accept(t, listener)})
			b.expectSplit(addrPort(initiator.LocalAddr()))
		}
	}
	for _, c := range open {
		c.transferBothWays(t)
	}
	if c := b.status().Links[0].Connections; c.Split != 3 {
		t.Errorf("%d were split, want all but the second with the same ports", c.Split)
	}
}

func TestBridgeProbesFromTheManagementAddressOrNotAtAll(t *testing.T) {
	t.Parallel()
	for _, f := range []family{ipv4, ipv6} {
		t.Run(string(f), func(t *testing.T) {
			t.Parallel()
			b := newInline(t, customerTag)
			all := b.client.count("probes", f.probes())
			misnamed := b.client.count("misnamed", fmt.Sprintf("%s saddr != %s %s", f.nft(), otherLAN.host(f), f.probes()))
			// A route alone, as from a router's advertisement, is not enough.
			b.gateway.ip("address add fe80::9/64 dev br0 nodad", "route add default dev br0 metric 2000", "route add ::/0 via fe80::1 dev br0 metric 2000")
			b.govern("--down", ceiling)
			quiet := b.daemon.log()
			expectHeldBack(t, []*flood{&b.udp(f, 7000, true, 8e6).flood}, true)
			time.Sleep(time.Second)
			if all.expect(0); b.daemon.log() != quiet {
				t.Error("the daemon has logged")
			}
			b.addManagement()
			b.waitForStatus("the download's delay is known", func(s status.Snapshot) bool { return s.Links[0].Down.Delay != nil })
			if misnamed.expect(0); all.packets() == 0 {
				t.Error("no probe has arrived")
			}
		})
	}
}

func TestBridgeIsManagedByItsOwnAddress(t *testing.T) {
	t.Parallel()
	b := newInline(t)
	// The bridge has the lesser of its ports' addresses, and only that port takes its frames for the machine's.
	b.gateway.ip("link set lan0 address 02:00:00:00:01:02", "link set wan0 address 02:00:00:00:01:01")
	b.gateway.bringUp("br0", lan, "9")
	b.gateway.ip("route add default via " + lan.gateway(ipv4).String())
	b.govern()
	for _, f := range []family{ipv4, ipv6} {
		b.client.connectTo(b.gateway, lan.address(f, "9")).exchange(t)
		b.gateway.connectTo(b.client, lan.host(f)).exchange(t)
	}
	if c := b.status().Links[0].Connections; c.Split+c.Passed > 0 {
		t.Errorf("the machine's own connections have met the daemon: %+v", c)
	}
	b.eachOpening(func(c connection) { c.exchange(t) })
	b.expectWarnings()
}

func TestBridgePassesAConnectionBetweenSubscribers(t *testing.T) {
	t.Parallel()
	b := newCable(t)
	b.client.becomeSwitch()
	b.server.setSysctl("net.ipv4.ip_forward", "1")
	var homes []*namespace
	for i, n := range []network{lan, otherLAN} {
		home := newNamespace(t)
		b.client.addPort(n.device, home, fmt.Sprintf("02:00:00:00:0%d:02", i+1))
		home.bringUp("eth0", n, "2")
		home.ip("route add default via " + n.gateway(ipv4).String())
		b.server.ip(fmt.Sprintf("address add %s/24 dev eth0", n.gateway(ipv4)))
		homes = append(homes, home)
	}
	b.govern("--subscribers", otherLAN.host(ipv4).String()+"/32")
	c := homes[0].connectTo(homes[1], otherLAN.host(ipv4))
	b.expectNotSplit(c.source())
	c.transferBothWays(t)
	// The homes share a segment, so a redirect from their router may do this at any time.
	homes[1].ip("route add " + lan.host(ipv4).String() + " dev eth0")
	c.transferBothWays(t)
	b.expectWarnings()
}

func TestBridgeIsObserved(t *testing.T) {
	t.Parallel()
	b := newInline(t, serviceTag, customerTag)
	b.govern("--observe", "--down", ceiling)
	c := b.client.connectTo(b.server, lan.gateway(ipv4))
	b.expectNotSplit(c.source())
	expectHeldBack(t, []*flood{startPacedFlood(t, c.responder, c.initiator, time.Millisecond)}, false)
	s := b.waitForStatus("the download's delay is known", func(s status.Snapshot) bool {
		return s.Links[0].Down.Delay != nil && s.Links[0].Down.Throughput > s.Links[0].Up.Throughput
	})
	if s.State != status.Observing || len(s.Warnings) > 0 {
		t.Errorf("the status is:\n%s", s.Text())
	}
}

func TestBridgeWithAFirewallAndOffloads(t *testing.T) {
	t.Parallel()
	requirePrograms(t, "ethtool")
	for name, tags := range map[string][]vlanTag{"untagged": nil, "802.1ad": {serviceTag, customerTag}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := newInline(t, tags...)
			b.requireBridgeNetfilter()
			for _, setting := range []string{"call-iptables", "call-ip6tables", "filter-vlan-tagged"} {
				b.gateway.setSysctl("net.bridge.bridge-nf-"+setting, "1")
			}
			b.gateway.addRule("forward", "meta l4proto tcp ct state invalid drop")
			// A veth aggregates only what its peer has had to cut up.
			for port, peer := range map[string]*namespace{lan.device: b.client, wan.device: b.server} {
				b.gateway.run("ethtool", "-K", port, "gro", "on", "tso", "on")
				peer.run("ethtool", "-K", "eth0", "tso", "off")
			}
			b.govern()
			b.eachOpening(func(c connection) { c.transferBothWays(t) })
			b.expectWarnings()
		})
	}
}

func TestBridgeNamesTheRightPort(t *testing.T) {
	t.Parallel()
	for link, fix := range map[string]string{"br0": "of lan0, wan0", wan.device: "give --link lan0"} {
		t.Run(link, func(t *testing.T) {
			t.Parallel()
			b := newInline(t)
			b.addManagement()
			b.startDaemon("--link", link, "--subscribers", inlineSubscribers)
			for port := range uint16(4) {
				b.udp(ipv4, 7000+port, true, 100e3)
			}
			if s := b.expectWarnings("wrong-link"); !strings.Contains(s.Warnings[0].Detail, fix) || s.State != status.Passing {
				t.Errorf("the status is:\n%s", s.Text())
			}
		})
	}
}

func TestCheckKnowsABridge(t *testing.T) {
	t.Parallel()
	b := newInline(t)
	b.addManagement()
	if found := b.complaints("--link", lan.device); found != nil {
		t.Errorf("check complains: %q", found)
	}
	if found := b.complaints("--link", "br0"); len(found) != 1 || !strings.Contains(found[0], "of lan0, wan0") {
		t.Errorf("of the bridge itself, check says: %q", found)
	}
	b.gateway.ip("link set br0 down")
	if found := b.complaints("--link", lan.device); len(found) != 1 || !strings.Contains(found[0], "ip link set br0 up") {
		t.Errorf("of a bridge that is down, check says: %q", found)
	}
}
