//go:build linux

package e2e

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
)

// Networks that some tests add to a rig.
var (
	secondWAN = network{"wan1", "198.18.1.", "2001:db8:4::"}
	beyond    = network{"far0", "198.18.2.", "2001:db8:5::"}
)

// plug joins two machines, of which ns becomes host 1.
func (ns *namespace) plug(n network, other *namespace, otherDevice string) {
	ns.t.Helper()
	ns.lay(n, other, otherDevice)
	ns.bringUp(n.device, n, "1")
	other.bringUp(otherDevice, n, "2")
	waitUntil(ns.t, n.device+" has a carrier", func() bool { return ns.hasCarrier(n.device) && other.hasCarrier(otherDevice) })
	if isRootless() {
		// The lab's steering takes the next hop's address from there.
		mac := strings.Fields(other.run("ip", "-brief", "link", "show", otherDevice))[2]
		ns.ip(fmt.Sprintf("neighbour replace %s lladdr %s dev %s", n.host(ipv4), mac, n.device))
	}
}

// addFarHost turns the server into the provider's router, with a machine beyond it.
func (r *rig) addFarHost() *namespace {
	r.t.Helper()
	far := newNamespace(r.t)
	r.server.plug(beyond, far, "eth0")
	r.server.setSysctl("net.ipv4.ip_forward", "1")
	r.server.setSysctl("net.ipv6.conf.all.forwarding", "1")
	far.ip("route add default via "+beyond.gateway(ipv4).String(), "route add default via "+beyond.gateway(ipv6).String())
	return far
}

// connectFar is connect for the machine of addFarHost.
func (r *rig) connectFar(far *namespace) connection {
	r.t.Helper()
	c := r.client.connectTo(far, beyond.host(r.path.family))
	if split := r.isSplit(c.source()); split != (r.daemon != nil) {
		r.t.Fatalf("the connection is split: %v", split)
	}
	return c
}

// addSecondUplink gives the gateway another way to the server, in routing table 100.
func (r *rig) addSecondUplink() {
	r.t.Helper()
	r.gateway.setSysctl("net.ipv4.conf.all.rp_filter", "2")
	r.server.setSysctl("net.ipv4.conf.all.rp_filter", "2")
	r.gateway.plug(secondWAN, r.server, "eth1")
	r.gateway.run("nft", "add rule inet firewall postrouting oifname wan1 masquerade")
	for _, f := range []family{ipv4, ipv6} {
		r.gateway.ip("route add table 100 default via " + secondWAN.host(f).String())
	}
}

// ipRule is the start of an ip(8) command for the rig's family.
func (r *rig) ipRule() string {
	if r.path.family == ipv6 {
		return "-6 rule add "
	}
	return "-4 rule add "
}

// addRule adds a rule to the gateway's firewall, in a chain on the given hook.
func (r *rig) addRule(hook, rule string) {
	r.t.Helper()
	r.gateway.addRule(hook, rule)
}

func (ns *namespace) addRule(hook, rule string) {
	ns.t.Helper()
	ns.run("nft", fmt.Sprintf("table inet extra {\nchain %s {\ntype filter hook %[1]s priority mangle\n%s\n}\n}", hook, rule))
}

// A counter counts the packets that arrive at a machine and match.
type counter struct {
	ns   *namespace
	name string
}

func (ns *namespace) count(name, match string) counter {
	ns.t.Helper()
	return ns.countAt("prerouting", name, match)
}

func (ns *namespace) countAt(hook, name, match string) counter {
	ns.t.Helper()
	ns.run("nft", fmt.Sprintf("table inet tally {\nchain %s {\ntype filter hook %s priority raw\n%s counter\n}\n}", name, hook, match))
	return counter{ns, name}
}

func (c counter) read() (packets, bytes int) {
	c.ns.t.Helper()
	_, after, _ := strings.Cut(c.ns.run("nft", "list chain inet tally "+c.name), "counter packets ")
	_, err := fmt.Sscanf(after, "%d bytes %d", &packets, &bytes)
	must(c.ns.t, err)
	return packets, bytes
}

func (c counter) packets() int {
	c.ns.t.Helper()
	n, _ := c.read()
	return n
}

func (c counter) expect(want int) {
	c.ns.t.Helper()
	if got := c.packets(); got != want {
		c.ns.t.Errorf("%s: %d packets, want %d", c.name, got, want)
	}
}

// nearAndFar are the ends on the LAN, and beyond the link.
func (r *rig) nearAndFar(c connection) (near, far *net.TCPConn) {
	if r.path.inbound {
		return c.responder, c.initiator
	}
	return c.initiator, c.responder
}

// serviceAt is the usual port at another address.
func serviceAt(address netip.Addr) netip.AddrPort { return netip.AddrPortFrom(address, servicePort) }

func (c connection) ends() []*net.TCPConn { return []*net.TCPConn{c.initiator, c.responder} }
