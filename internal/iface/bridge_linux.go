package iface

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"
)

// Bridge carries frames between its ports, which are several, and routes none of them.
type Bridge struct {
	Name  string
	Ports []string
}

// InlineBridge finds the one of which a link is a port.
func InlineBridge(link string) (_ Bridge, found bool) {
	port, err := netlink.LinkByName(link)
	if err != nil || port.Attrs().MasterIndex == 0 {
		return Bridge{}, false
	}
	return asInline(byIndex(port.Attrs().MasterIndex))
}

func asInline(device netlink.Link) (b Bridge, is bool) {
	if device.Type() != "bridge" || isRouting(device) {
		return b, false
	}
	b.Name = device.Attrs().Name
	all, _ := netlink.LinkList() // then it has no ports
	for _, other := range all {
		if other.Attrs().MasterIndex == device.Attrs().Index {
			b.Ports = append(b.Ports, other.Attrs().Name)
		}
	}
	return b, len(b.Ports) > 1
}

// isRouting says that a device has an address of a family that it forwards. Any other is for management.
func isRouting(device netlink.Link) bool {
	addresses, _ := netlink.AddrList(device, netlink.FAMILY_ALL) // then it has none
	return slices.ContainsFunc(addresses, func(a netlink.Addr) bool {
		of := "ipv6/conf/all"
		if a.IP.To4() != nil {
			of = "ipv4/conf/" + device.Attrs().Name
		}
		setting, _ := os.ReadFile("/proc/sys/net/" + of + "/forwarding") // then it is off
		return a.IP.IsGlobalUnicast() && string(setting) == "1\n"
	})
}

// CheckNotBridge says that a link is an inline bridge itself, whose own hooks see nothing of what crosses it.
func CheckNotBridge(link string) error {
	device, err := netlink.LinkByName(link)
	if err != nil {
		return nil //nolint:nilerr // a missing link has its own warning
	}
	b, is := asInline(device)
	if !is {
		return nil
	}
	return fmt.Errorf("%q is a bridge, and what crosses it is seen only on its ports: give --link the one toward the modems, of %s", link, strings.Join(b.Ports, ", "))
}

// Others names the ports but one.
func (b Bridge) Others(port string) string {
	return strings.Join(slices.DeleteFunc(slices.Clone(b.Ports), func(p string) bool { return p == port }), " or ")
}
