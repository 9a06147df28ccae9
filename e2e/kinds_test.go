//go:build linux

package e2e

import (
	"fmt"
	"testing"
)

// A linkKind makes wan0 on the gateway and eth0 on the server, over a veth named cable
// at both ends. It returns the device for --link.
type linkKind func(r *rig) (link string)

// underlay has the ends of tunnels.
var underlay = network{"cable", "198.18.3.", "2001:db8:6::"}

// newRigOver builds a rig whose link is of another kind, with no daemon on it yet.
func newRigOver(t *testing.T, p path, kind linkKind) (r *rig, link string) {
	t.Helper()
	requireRealRoot(t)
	r = newRig(t, p)
	r.gateway.ip("link delete " + wan.device)
	_, _ = r.server.try("ip", "link", "delete", "eth0") // a veth's has gone already
	link = kind(r)
	r.gateway.bringUp(wan.device, wan, "1")
	r.server.bringUp("eth0", wan, "2")
	for _, f := range []family{ipv4, ipv6} {
		r.gateway.ip("route replace default via " + wan.host(f).String())
		r.server.ip("route replace default via " + wan.gateway(f).String())
	}
	return r, link
}

// tunnelOf takes the arguments of `ip link add`, with places for the local and the remote address.
func tunnelOf(arguments string) linkKind {
	return func(r *rig) string {
		r.layUnderlay()
		near, far := underlay.gateway(ipv4), underlay.host(ipv4)
		r.gateway.ip(fmt.Sprintf("link add wan0 mtu 1400 type "+arguments, near, far))
		r.server.ip(fmt.Sprintf("link add eth0 mtu 1400 type "+arguments, far, near))
		return wan.device
	}
}

func (r *rig) layUnderlay() {
	r.gateway.plug(underlay, r.server, underlay.device)
	r.gateway.run("nft", "add rule inet firewall input iifname cable accept")
}

// bridgePort has the gateway route by a bridge, and governs that bridge's port.
func bridgePort(r *rig) string {
	r.gateway.ip("link add cable type veth peer name eth0 netns "+r.server.Path(),
		"link add wan0 type bridge", "link set cable addrgenmode none master wan0 up")
	return underlay.device
}

// expectSplitTransfers moves data each way, on a connection that stays split.
func (r *rig) expectSplitTransfers() {
	r.t.Helper()
	c := r.connect()
	transfer(r.t, c.initiator, c.responder, megabyte)
	transfer(r.t, c.responder, c.initiator, megabyte)
	r.expectSplit(c.source())
	c.close()
}

func testLinkKind(t *testing.T, kind linkKind, paths ...path) {
	t.Helper()
	for _, p := range paths {
		t.Run(p.String(), func(t *testing.T) {
			t.Parallel()
			r, link := newRigOver(t, p, kind)
			r.startDaemon("--link", link)
			r.expectSplitTransfers()
			r.expectWarnings()
		})
	}
}

func TestLinkOfKindVXLAN(t *testing.T) {
	t.Parallel()
	testLinkKind(t, tunnelOf("vxlan id 7 dstport 4789 local %s remote %s"), contrastingPaths...)
}

func TestLinkOfKindBridgePort(t *testing.T) {
	t.Parallel()
	testLinkKind(t, bridgePort, contrastingPaths...)
}
