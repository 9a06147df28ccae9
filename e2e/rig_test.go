//go:build linux

package e2e

import (
	"fmt"
	"net/netip"
	"testing"
)

// A rig is a small network around one gateway, which has a default-drop
// firewall and strict reverse-path filtering:
//
//	client ──── lan0 ┐
//	                 gateway ── wan0 ──── server
//	neighbor ── lan1 ┘
//
// The gateway is host 1 on each network, and the other machine host 2.
type rig struct {
	t                                 *testing.T
	path                              path
	client, neighbor, gateway, server *namespace
	// rules are added to the firewall, each led by its chain.
	rules []string
	// daemon is the headgate started last; nil in passthrough.
	daemon *daemon
	// history is the folder of its daemons.
	history string
}

// A network is one of the gateway's interfaces with its documentation prefixes.
type network struct{ device, prefix4, prefix6 string }

var (
	lan      = network{"lan0", "192.0.2.", "2001:db8:1::"}
	otherLAN = network{"lan1", "203.0.113.", "2001:db8:3::"}
	wan      = network{"wan0", "198.51.100.", "2001:db8:2::"}
)

func (n network) gateway(f family) netip.Addr { return n.address(f, "1") }
func (n network) host(f family) netip.Addr    { return n.address(f, "2") }

func (n network) address(f family, host string) netip.Addr {
	if f == ipv6 {
		return netip.MustParseAddr(n.prefix6 + host)
	}
	return netip.MustParseAddr(n.prefix4 + host)
}

const firewall = `table inet firewall {
	chain input {
		type filter hook input priority filter; policy drop
		iifname lo accept
		ct state established,related accept
		icmpv6 type { nd-neighbor-solicit, nd-neighbor-advert } accept
	}
	chain forward {
		type filter hook forward priority filter; policy drop
		ct state established,related accept
		ct state new iifname "lan*" accept
	}
	chain clamp { type filter hook forward priority mangle; }
	chain prerouting { type nat hook prerouting priority dstnat; }
	chain postrouting { type nat hook postrouting priority srcnat; }
}`

// newRig builds a rig whose gateway lets p through, with no daemon on it yet.
func newRig(t *testing.T, p path) *rig {
	t.Helper()
	requireRig(t)
	r := &rig{t: t, history: t.TempDir(), path: p, rules: p.firewallRules(), gateway: newNamespace(t)}
	r.gateway.ip("link set lo up")
	r.gateway.setSysctl("net.ipv4.ip_forward", "1")
	r.gateway.setSysctl("net.ipv6.conf.all.forwarding", "1")
	r.gateway.setSysctl("net.ipv4.conf.all.rp_filter", "1")
	r.gateway.setSysctl("net.ipv4.conf.default.rp_filter", "1")
	r.client, r.neighbor, r.server = r.attach(lan), r.attach(otherLAN), r.attach(wan)
	r.gateway.ip("route add default via "+wan.host(ipv4).String(), "route add default via "+wan.host(ipv6).String())
	r.reloadFirewall()
	return r
}

// attach plugs a new machine into the gateway.
func (r *rig) attach(n network) *namespace {
	r.t.Helper()
	host := newNamespace(r.t)
	r.gateway.plug(n, host, "eth0")
	host.ip("link set lo up",
		"route add default via "+n.gateway(ipv4).String(),
		"route add default via "+n.gateway(ipv6).String())
	return host
}

// bringUp sets every address by hand, so that none appears later and changes
// the routing tables under a test.
func (ns *namespace) bringUp(device string, n network, host string) {
	ns.t.Helper()
	ns.ip("link set "+device+" addrgenmode none",
		"link set "+device+" up",
		fmt.Sprintf("address add %s/24 dev %s", n.address(ipv4, host), device),
		fmt.Sprintf("address add %s/64 dev %s nodad", n.address(ipv6, host), device),
		fmt.Sprintf("address add fe80::%s/64 dev %s nodad", host, device))
}

// newSplittingRig builds a rig with headgate ready on its link.
func newSplittingRig(t *testing.T, p path, flags ...string) *rig {
	t.Helper()
	r := newRig(t, p)
	r.startDaemon(append([]string{"--link", wan.device}, flags...)...)
	return r
}

// inBothModes runs a scenario on each path, in passthrough and through
// headgate. Passthrough proves that the scenario expects what a plain router does.
func inBothModes(t *testing.T, paths []path, scenario func(*testing.T, *rig)) {
	t.Helper()
	inBothModesAfter(t, paths, func(*rig) {}, scenario)
}

// inBothModesAfter prepares each rig before its daemon starts.
func inBothModesAfter(t *testing.T, paths []path, prepare func(*rig), scenario func(*testing.T, *rig)) {
	t.Helper()
	t.Parallel()
	for _, p := range paths {
		for _, mode := range []string{"passthrough", "headgate"} {
			t.Run(p.String()+"/"+mode, func(t *testing.T) {
				t.Parallel()
				r := newRig(t, p)
				if prepare(r); mode == "headgate" {
					r.startDaemon("--link", wan.device)
				}
				scenario(t, r)
			})
		}
	}
}

// initiator is the machine that opens connections on the rig's path.
func (r *rig) initiator() *namespace {
	if r.path.inbound {
		return r.server
	}
	return r.client
}

// responder is the machine that accepts connections on the rig's path.
func (r *rig) responder() *namespace {
	if r.path.inbound {
		return r.client
	}
	return r.server
}
