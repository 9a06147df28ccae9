//go:build linux

package e2e

import (
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"
)

// A site is the network of docs/nodes.md, run from the files in deploy/provider:
//
//	a.subscriber ┐        ┌ a ┐
//	             ├ access ┤   ├ core ── server
//	b.subscriber ┘        └ b ┘
type site struct {
	t            *testing.T
	access, core *router
	a, b         *node
	server       *namespace
}

// A node is a machine with headgate, and the subscriber whose primary it is.
type node struct {
	*router
	gateway              *rig
	name                 string
	fromAccess, fromCore network
	subscriber           *namespace
	home                 network
}

var bothFamilies = []family{ipv4, ipv6}

func transitNetwork(device string, number int) network {
	return network{device, fmt.Sprintf("10.0.%d.", number), fmt.Sprintf("2001:db8:ff:%d::", number)}
}

// bootSite starts every machine, which leaves both nodes on standby.
func bootSite(t *testing.T) *site {
	t.Helper()
	requireRig(t)
	requirePrograms(t, "bird", "birdc", "mount", "tc", "unshare")
	s := &site{
		t: t, access: newRouter(t, "access", "access"), core: newRouter(t, "core", "core"),
		a: &node{name: "node-a", home: lan, fromAccess: transitNetwork("node-a", 1), fromCore: transitNetwork("node-a", 3)},
		b: &node{name: "node-b", home: otherLAN, fromAccess: transitNetwork("node-b", 2), fromCore: transitNetwork("node-b", 4)},
	}
	s.server = (&rig{t: t, history: t.TempDir(), gateway: s.core.namespace}).attach(wan)
	s.core.ip("route add default via "+wan.host(ipv4).String(), "route add default via "+wan.host(ipv6).String())
	s.access.startBird()
	s.core.startBird()
	for _, n := range s.nodes() {
		n.subscriber = (&rig{t: t, history: t.TempDir(), gateway: s.access.namespace}).attach(n.home)
		s.boot(n)
	}
	s.access.start("access-rules")()
	return s
}

// newSite returns once both nodes are active.
func newSite(t *testing.T) *site {
	t.Helper()
	s := bootSite(t)
	joinedA, joinedB := s.a.start("headgate-node", "join"), s.b.start("headgate-node", "join")
	joinedA()
	joinedB()
	s.waitUntilShared()
	return s
}

func (s *site) nodes() []*node { return []*node{s.a, s.b} }

func (s *site) other(n *node) *node {
	if n == s.a {
		return s.b
	}
	return s.a
}

// boot gives a node a new machine, which remembers nothing of an earlier one.
func (s *site) boot(n *node) {
	s.t.Helper()
	if n.router != nil {
		n.ip("link delete access0", "link delete core0")
	}
	n.router = newRouter(s.t, "node", n.name)
	s.access.plug(n.fromAccess, n.namespace, "access0")
	s.core.plug(n.fromCore, n.namespace, "core0")
	for _, r := range []*router{s.access, s.core} {
		r.setSysctl("net.ipv4.conf."+n.name+".rp_filter", "2")
	}
	n.startBird()
	n.gateway = &rig{t: s.t, gateway: n.namespace}
	n.gateway.startDaemon("--config", filepath.Join(providerFiles, "headgate.toml"), "--grace", "0s")
}

// waitForRoutes waits until both directions of owner's subscriber go by a node.
func (s *site) waitForRoutes(owner, by *node) {
	s.t.Helper()
	for _, f := range bothFamilies {
		subscriber, server := owner.home.host(f).String(), wan.host(f).String()
		waitUntil(s.t, fmt.Sprint(subscriber, " is routed by ", by.name), func() bool {
			up, _ := s.access.try("ip", "route", "get", server, "from", subscriber, "iif", owner.home.device)
			down, _ := s.core.try("ip", "route", "get", subscriber)
			return strings.Contains(up, "dev "+by.name) && strings.Contains(down, "dev "+by.name)
		})
	}
}

// waitForOffers waits until both routers have a node's routes, or none of them.
func (s *site) waitForOffers(n *node, offered bool) {
	s.t.Helper()
	for _, r := range []*router{s.access, s.core} {
		waitUntil(s.t, fmt.Sprintf("the %s router has routes by %s: %v", r.role, n.name, offered), func() bool {
			routes := r.ask("show route table master4 table master6")
			return strings.Contains(routes, "via "+n.fromRouter(r).prefix4) == offered &&
				strings.Contains(routes, "via "+n.fromRouter(r).prefix6) == offered
		})
	}
}

func (n *node) fromRouter(r *router) network {
	if r.role == "core" {
		return n.fromCore
	}
	return n.fromAccess
}

// waitUntilShared waits until each node carries its own subscriber, and is ready for the other's.
func (s *site) waitUntilShared() {
	s.t.Helper()
	for _, n := range s.nodes() {
		s.waitForOffers(n, true)
	}
	for _, r := range []*router{s.access, s.core, s.a.router, s.b.router} {
		r.waitForBFD()
	}
	for _, n := range s.nodes() {
		s.waitForRoutes(n, n)
	}
}

// legs counts the node's sockets of a connection: two if it splits it. A port alone
// would also match an earlier connection to another address.
func (n *node) legs(c connection) int {
	n.t.Helper()
	return len(n.gateway.gatewaySockets(fmt.Sprintf("( src %s and dst %s ) or ( src %[2]s and dst %[1]s )", c.source(), addrPort(c.initiator.RemoteAddr()))))
}

// connectBy opens a connection of each family from owner's subscriber, split on one node only.
func (s *site) connectBy(owner, by *node) (open []connection) {
	s.t.Helper()
	for _, f := range bothFamilies {
		open = append(open, s.splitOn(by, owner.subscriber, s.server, wan.host(f)))
	}
	return open
}

func (s *site) splitOn(by *node, initiator, responder *namespace, address netip.Addr) (c connection) {
	s.t.Helper()
	// A node may let connections pass just after it has resumed, or its routes have changed.
	waitUntil(s.t, fmt.Sprint(by.name, " splits a connection to ", address), func() bool {
		c = initiator.connectTo(responder, address)
		if other := s.other(by); other.legs(c) != 0 {
			s.t.Fatalf("%s splits the connection from %v to %v, which is %s's", other.name, c.source(), address, by.name)
		}
		if by.legs(c) != 2 {
			c.close()
			return false
		}
		return true
	})
	return c
}

// connectUnsplit opens a connection of each family from owner's subscriber, which must pass.
func (s *site) connectUnsplit(owner *node) (open []connection) {
	s.t.Helper()
	for _, f := range bothFamilies {
		c := owner.subscriber.connectTo(s.server, wan.host(f))
		for _, n := range s.nodes() {
			n.gateway.expectNotSplit(c.source())
		}
		open = append(open, c)
	}
	return open
}

// addModem slows a subscriber's line, which then drops packets under load.
func (s *site) addModem(owner *node) {
	s.t.Helper()
	const shaper = " root tbf rate 30mbit burst 16kb latency 50ms"
	s.access.run("tc", strings.Fields("qdisc add dev "+owner.home.device+shaper)...)
	owner.subscriber.run("tc", strings.Fields("qdisc add dev eth0"+shaper)...)
}

// keepBusy floods connections both ways. finish checks that they still move, and every byte.
func keepBusy(t *testing.T, open []connection) (finish func()) {
	t.Helper()
	var floods []*flood
	for _, c := range open {
		for _, ends := range [][2]*net.TCPConn{{c.initiator, c.responder}, {c.responder, c.initiator}} {
			floods = append(floods, startFlood(t, ends[0], ends[1]))
		}
	}
	expectProgress := func() {
		t.Helper()
		for _, f := range floods {
			before := f.received.Load()
			waitUntil(t, "a transfer moves", func() bool { return f.received.Load() > before })
		}
	}
	expectProgress()
	return func() {
		t.Helper()
		expectProgress()
		for _, f := range floods {
			f.stop()
		}
	}
}
