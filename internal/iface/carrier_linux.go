package iface

import (
	"os"
	"strings"

	"github.com/vishvananda/netlink"
)

// Carrier is the Ethernet interface beneath a VLAN or PPPoE, where a flowtable takes the
// link's packets. The zero value is none.
type Carrier struct {
	Index uint32
	// VLAN is zero for untagged frames.
	VLAN    uint16
	IsPPPoE bool
}

// CarrierOf gives none for a link that is neither, or in doubt.
func CarrierOf(index uint32) (c Carrier) {
	link := byIndex(int(index))
	if link.Type() == "ppp" {
		var err error
		if link, err = netlink.LinkByName(onlyPPPoESession()); err != nil {
			return Carrier{}
		}
		c.Index, c.IsPPPoE = uint32(link.Attrs().Index), true
	}
	// A parent in another namespace has an index that means nothing here.
	if vlan, ok := link.(*netlink.Vlan); ok && vlan.NetNsID < 0 {
		c.Index, c.VLAN = uint32(vlan.ParentIndex), uint16(vlan.VlanId)
	}
	return c
}

// onlyPPPoESession names its interface. With several, the kernel does not say which is whose.
func onlyPPPoESession() string {
	const header, columns = 3, 3
	table, _ := os.ReadFile("/proc/self/net/pppoe") // then there is no session
	if words := strings.Fields(string(table)); len(words) == header+columns {
		return words[len(words)-1]
	}
	return ""
}
