//go:build linux

package e2e

import (
	"cmp"
	"fmt"
	"net"
	"os"
	"strings"
	"sync/atomic"

	"headgate/bench/netns"
)

// linkVariable says what the rigs' link is made of: veth unless set, vlan or pppoe.
const linkVariable = "HEADGATE_E2E_LINK"

// carriers numbers the devices beneath links, which outlive a deleted one.
var carriers atomic.Int32

// lay makes the two ends of a network's cable.
func (ns *namespace) lay(n network, other *namespace, otherDevice string) {
	ns.t.Helper()
	kind := cmp.Or(os.Getenv(linkVariable), "veth")
	if n != wan || kind == "veth" {
		ns.ip(fmt.Sprintf("link add %s type veth peer name %s netns %s", n.device, otherDevice, other.Path()))
		return
	}
	ns.layOver(kind, fmt.Sprint("carrier", carriers.Add(1)), n, other, otherDevice)
}

// layOver makes a VLAN or a PPPoE session, on a veth whose ends are both named carrier.
func (ns *namespace) layOver(kind, carrier string, n network, other *namespace, otherDevice string) {
	ns.t.Helper()
	number := int(carriers.Add(1))
	near, far := net.HardwareAddr{2, 0, 0, 0, 0, 1}, net.HardwareAddr{2, 0, 0, 0, 0, 2}
	ns.ip(fmt.Sprintf("link add %s address %s type veth peer name %[1]s address %[3]s netns %s", carrier, near, far, other.Path()))
	// Unlike a veth's, the far end of a deleted link is still there.
	_, _ = other.try("ip", "link", "delete", otherDevice)
	for _, end := range []struct {
		ns     *namespace
		device string
		peer   net.HardwareAddr
	}{{ns, n.device, far}, {other, otherDevice, near}} {
		end.ns.ip("link set " + carrier + " addrgenmode none up")
		switch kind {
		case "vlan":
			end.ns.ip("link add " + end.device + " link " + carrier + " type vlan id 7")
		case "pppoe":
			must(ns.t, end.ns.Do(func() error { return ns.openPPPoE(number, carrier, end.peer) }))
			end.ns.ip(fmt.Sprintf("link set ppp%d name %s mtu 1492", number, end.device))
		default:
			ns.t.Fatalf("%s is %q: set it to veth, vlan or pppoe", linkVariable, kind)
		}
	}
}

// hasCarrier knows that PPP never says that its state is up.
func (ns *namespace) hasCarrier(device string) bool {
	link := ns.run("ip", "link", "show", device)
	return strings.Contains(link, "state UP") || strings.Contains(link, "link/ppp") && strings.Contains(link, "LOWER_UP")
}

func (ns *namespace) openPPPoE(unit int, carrier string, peer net.HardwareAddr) error {
	end, err := netns.OpenPPPoE(unit, carrier, peer)
	ns.t.Cleanup(end)
	return err
}
