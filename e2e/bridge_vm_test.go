//go:build linux && vm

package e2e

import (
	"fmt"
	"testing"
)

// stackVLANs gives each machine an eth0 on top of real VLAN devices, the outer first.
func (b inline) stackVLANs(vlans ...string) {
	for _, ns := range []*namespace{b.client, b.server} {
		for depth, vlan := range vlans {
			below := fmt.Sprint("below", depth)
			ns.ip("link set eth0 down", "link set eth0 name "+below, "link set "+below+" addrgenmode none", "link set "+below+" up", "link add eth0 link "+below+" type vlan "+vlan)
		}
	}
	b.joinVLAN()
}

func TestBridgeCarriesRealVLANs(t *testing.T) {
	for name, vlans := range map[string][]string{"802.1Q": {"id 7"}, "802.1ad": {"protocol 802.1ad id 300", "id 7"}} {
		t.Run(name, func(t *testing.T) {
			b := newCable(t)
			b.stackVLANs(vlans...)
			b.expectGovernedAndUnchanged()
		})
	}
}

// Such ports have both tags in the frame by the time that the sensor sees it.
func TestBridgeCarriesRealVLANsOnPortsThatCannotTag(t *testing.T) {
	requirePrograms(t, "ethtool")
	b := newCable(t)
	for _, port := range []string{lan.device, wan.device} {
		b.gateway.run("ethtool", "-K", port, "txvlan", "off", "tx-vlan-stag-hw-insert", "off", "tx", "off")
	}
	b.stackVLANs("id 9", "id 7")
	// A veth leaves room for only one tag in a frame.
	b.client.ip("link set below0 mtu 1504")
	b.server.ip("link set below0 mtu 1504")
	b.expectGovernedAndUnchanged()
}
