//go:build linux && vm

package e2e

import (
	"crypto/ecdh"
	"crypto/rand"
	"encoding/base64"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// portForward changes the address and the port.
var portForward = path{family: ipv4, translation: masquerade, inbound: true, changedPort: true}

// carried is a VLAN or PPPoE.
func carried(kind string) linkKind {
	return func(r *rig) string {
		r.gateway.layOver(kind, "cable", wan, r.server, "eth0")
		return wan.device
	}
}

// taggedBridgePort has the link's frames cross the governed port with a VLAN tag.
func taggedBridgePort(r *rig) string {
	r.gateway.ip("link add cable type veth peer name cable netns "+r.server.Path(),
		"link add br0 type bridge", "link set br0 addrgenmode none up", "link set cable addrgenmode none master br0 up",
		"link add wan0 link br0 type vlan id 7")
	r.server.ip("link set cable addrgenmode none up", "link add eth0 link cable type vlan id 7")
	return underlay.device
}

func wireGuard(r *rig) string {
	r.layUnderlay()
	var keys [2]*ecdh.PrivateKey
	for i := range keys {
		keys[i], _ = ecdh.X25519().GenerateKey(rand.Reader) // never fails
	}
	for i, end := range []struct {
		ns           *namespace
		device, peer string
	}{{r.gateway, wan.device, "2"}, {r.server, "eth0", "1"}} {
		file := filepath.Join(r.t.TempDir(), "key")
		must(r.t, os.WriteFile(file, []byte(base64.StdEncoding.EncodeToString(keys[i].Bytes())), 0o600))
		end.ns.ip("link add " + end.device + " type wireguard")
		end.ns.run("wg", "set", end.device, "listen-port", "51820", "private-key", file,
			"peer", base64.StdEncoding.EncodeToString(keys[1-i].PublicKey().Bytes()),
			"endpoint", underlay.prefix4+end.peer+":51820", "allowed-ips", "0.0.0.0/0,::/0")
	}
	return wan.device
}

func TestLinkOfKindVLAN(t *testing.T) {
	testLinkKind(t, carried("vlan"), append(contrastingPaths, portForward)...)
}

func TestLinkOfKindPPPoE(t *testing.T) {
	testLinkKind(t, carried("pppoe"), append(contrastingPaths, portForward)...)
}

func TestLinkOfKindTaggedBridgePort(t *testing.T) {
	testLinkKind(t, taggedBridgePort, contrastingPaths...)
}

func TestLinkOfKindIPIP(t *testing.T) {
	testLinkKind(t, tunnelOf("ipip local %s remote %s"), homePath)
}

func TestLinkOfKindGRE(t *testing.T) {
	testLinkKind(t, tunnelOf("gre local %s remote %s"), contrastingPaths...)
}

func TestLinkOfKindWireGuard(t *testing.T) {
	requirePrograms(t, "wg")
	testLinkKind(t, wireGuard, contrastingPaths...)
}

func TestOwnersFiltersOfEveryKindSurviveARun(t *testing.T) {
	r := newRigWithIFB(t)
	r.gateway.trafficControl("qdisc add dev wan0 ingress",
		"filter add dev wan0 parent ffff: prio 1 protocol ip flower ip_proto udp dst_port 9 action drop",
		"filter add dev wan0 parent ffff: prio 2 protocol ipv6 u32 match u32 0 0 police rate 1gbit burst 1mb conform-exceed drop/continue",
		"filter add dev wan0 parent ffff: prio 3 handle 7 fw action skbedit priority 3",
		"filter add dev wan0 parent ffff: prio 5 matchall action connmark action mirred egress redirect dev ifb0",
		"filter add dev wan0 parent ffff: chain 3 prio 1 basic action drop")
	before := r.linkQdiscsAndFilters()
	r.startDaemon("--link", wan.device)
	c := r.connect()
	r.expectQueuedOnce("ifb0", c.responder, c.initiator)
	c.close()
	r.interruptDaemon()
	r.expectQdiscsAndFilters(before)
}

// With tcx the link is steered all the same.
func TestOwnersFiltersThatCannotBeCopiedAreLeftAlone(t *testing.T) {
	r := newRigWithIFB(t)
	r.startDaemon("--link", "wan0,wan1", "--wait")
	r.gateway.ip("link add spare type veth")
	r.gateway.trafficControl("qdisc add dev spare ingress", "filter add dev spare ingress prio 5 handle 1: protocol ip u32 divisor 16")
	before := r.gateway.trafficControl("filter show dev spare ingress")
	r.gateway.ip("link set spare name wan1")
	if strings.Contains(r.gateway.trafficControl("qdisc show dev wan0"), "clsact") {
		r.expectLog("cannot be copied")
	}
	r.expectQuietTC()
	r.connect().exchange(t)
	if after := r.gateway.trafficControl("filter show dev wan1 ingress"); after != before {
		t.Errorf("the link has\n%s\nand had\n%s", after, before)
	}
}
