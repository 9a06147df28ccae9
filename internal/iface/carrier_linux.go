package iface

import (
	"encoding/binary"
	"net"
	"os"
	"strings"

	"github.com/jsimonetti/rtnetlink/v2"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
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
func CarrierOf(link uint32) (c Carrier) {
	if info := attributesOf(link).Info; info != nil && info.Kind == "ppp" {
		if c.Index, c.IsPPPoE = onlyPPPoESession(), true; c.Index == 0 {
			return Carrier{}
		}
		link = c.Index
	}
	if parent, id := vlanOf(link); parent != 0 {
		c.Index, c.VLAN = parent, id
	}
	return c
}

// onlyPPPoESession gives its interface. With several, the kernel does not say which is whose.
func onlyPPPoESession() uint32 {
	const header, columns = 3, 3
	table, _ := os.ReadFile("/proc/self/net/pppoe") // then there is no session
	if words := strings.Fields(string(table)); len(words) == header+columns {
		if device, err := net.InterfaceByName(words[len(words)-1]); err == nil {
			return uint32(device.Index)
		}
	}
	return 0
}

// vlanOf reads the attributes itself, as rtnetlink drops those that follow a VLAN's own.
func vlanOf(link uint32) (parent uint32, id uint16) {
	conn, err := netlink.Dial(unix.NETLINK_ROUTE, nil)
	if err != nil {
		return 0, 0
	}
	defer conn.Close()
	request, _ := (&rtnetlink.LinkMessage{Index: link}).MarshalBinary() // it has no attributes
	answers, err := conn.Execute(netlink.Message{Header: netlink.Header{Type: unix.RTM_GETLINK, Flags: netlink.Request}, Data: request})
	if err != nil || len(answers) == 0 {
		return 0, 0
	}
	find := func(data []byte, kind uint16) []byte {
		attributes, _ := netlink.UnmarshalAttributes(data) // the kernel wrote them
		for _, a := range attributes {
			if a.Type&^unix.NLA_F_NESTED == kind {
				return a.Data
			}
		}
		return nil
	}
	all := answers[0].Data[unix.SizeofIfInfomsg:]
	info, lower := find(all, unix.IFLA_LINKINFO), find(all, unix.IFLA_LINK)
	if unix.ByteSliceToString(find(info, unix.IFLA_INFO_KIND)) != "vlan" || lower == nil || find(all, unix.IFLA_LINK_NETNSID) != nil {
		return 0, 0
	}
	return binary.NativeEndian.Uint32(lower), binary.NativeEndian.Uint16(find(find(info, unix.IFLA_INFO_DATA), unix.IFLA_VLAN_ID))
}
