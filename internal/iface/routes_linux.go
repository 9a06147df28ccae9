package iface

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// route is a unicast route of IPv4 or IPv6.
type route struct {
	netlink.Route
	to netip.Prefix
}

// routesOf lists a table, or every table for RT_TABLE_UNSPEC.
func routesOf(table int) (routes []route, _ error) {
	err := netlink.RouteListFilteredIter(netlink.FAMILY_ALL, &netlink.Route{Table: table, Type: unix.RTN_UNICAST}, netlink.RT_FILTER_TABLE|netlink.RT_FILTER_TYPE, func(r netlink.Route) bool {
		if to, err := netip.ParsePrefix(r.Dst.String()); err == nil {
			routes = append(routes, route{r, to})
		}
		return true
	})
	if err = IgnoreInterrupted(err); err != nil {
		return nil, fmt.Errorf("cannot read the routing table: %w", err)
	}
	return routes, nil
}

// OfDefaultRoute names the interface of the main table's best default route, IPv4 before
// IPv6. If that is a VPN's, it names the one that carries the VPN.
func OfDefaultRoute() (string, error) {
	routes, err := routesOf(unix.RT_TABLE_MAIN)
	if err != nil {
		return "", err
	}
	slices.SortStableFunc(routes, func(a, b route) int {
		return cmp.Or(cmp.Compare(min(a.to.Bits(), 1), min(b.to.Bits(), 1)), cmp.Compare(a.Family, b.Family), cmp.Compare(uint32(a.Priority), uint32(b.Priority)))
	})
	if len(routes) == 0 || routes[0].to.Bits() > 0 {
		return "", errors.New("there is no default route: name the interface that leads to the modem with --link")
	}
	if name := byIndex(beneathVPN(routes).LinkIndex).Attrs().Name; name != "" {
		return name, nil
	}
	return "", errors.New("the default route has no single interface: name the one that leads to the modem with --link")
}

// IsVPN says whether an interface is a tunnel whose own packets leave by another.
func IsVPN(name string) bool {
	link, err := netlink.LinkByName(name)
	return err == nil && slices.Contains([]string{"wireguard", "tuntap", "ovpn", "ovpn-dco", "xfrm", "vti", "vti6"}, link.Type())
}

// beneathVPN returns the first route, unless that is a VPN's. The VPN's own packets take
// another default route, or one to its server alone.
func beneathVPN(routes []route) route {
	isVPN := func(r route) bool { return IsVPN(byIndex(r.LinkIndex).Attrs().Name) }
	if !isVPN(routes[0]) {
		return routes[0]
	}
	return routes[max(0, slices.IndexFunc(routes, func(r route) bool {
		isToServer := r.to.IsSingleIP() && r.Protocol != unix.RTPROT_KERNEL
		return (r.to.Bits() == 0 || isToServer) && !isVPN(r)
	}))]
}

// Routed names the interface by which routes reach a link: the bridge or bond of which it is a port, or itself.
func Routed(name string) string {
	if link, err := netlink.LinkByName(name); err == nil {
		if master := byIndex(link.Attrs().MasterIndex); master.Type() != "vrf" {
			return cmp.Or(master.Attrs().Name, name)
		}
	}
	return name
}

// OfRoutes names the interfaces that lead to some prefixes, or with none that of the
// default route. That route never counts for a prefix, as it leads away from subscribers.
func OfRoutes(prefixes []netip.Prefix) (names []string, _ error) {
	if len(prefixes) == 0 {
		name, err := OfDefaultRoute()
		if err != nil {
			return nil, err
		}
		return []string{name}, nil
	}
	routes, err := routesOf(unix.RT_TABLE_MAIN)
	if err != nil {
		return nil, err
	}
	for _, prefix := range prefixes {
		for _, index := range devicesToward(prefix, routes) {
			if link := byIndex(index).Attrs(); link.Name != "" && link.Flags&net.FlagLoopback == 0 {
				names = append(names, link.Name)
			}
		}
	}
	if len(names) == 0 {
		return nil, errors.New("no route of their own leads to the subscribers: give --link the interface, or the bridge's port, that does")
	}
	slices.Sort(names)
	return slices.Compact(names), nil
}

// devicesToward takes the routes within a prefix, or else the narrowest around it.
func devicesToward(prefix netip.Prefix, routes []route) (within []int) {
	var around []int
	narrowest := 0
	for _, r := range routes {
		switch {
		case r.to.Bits() == 0 || !r.to.Overlaps(prefix):
		case r.to.Bits() >= prefix.Bits():
			within = append(within, r.LinkIndex)
		case r.to.Bits() > narrowest:
			around, narrowest = []int{r.LinkIndex}, r.to.Bits()
		}
	}
	if len(within) == 0 {
		return around
	}
	slices.Sort(within)
	return slices.Compact(within)
}

// CheckUplink says that an interface leads to no router while another has the default
// route, as with the LAN's bridge or the port beneath PPPoE. In doubt it says nothing.
func CheckUplink(name string) error {
	if _, isInline := InlineBridge(name); isInline {
		return nil
	}
	link, missing := netlink.LinkByName(name)
	right, offline := OfDefaultRoute()
	routes, unreadable := routesOf(unix.RT_TABLE_UNSPEC)
	if errors.Join(missing, offline, unreadable) != nil || right == name || link.Attrs().Flags&net.FlagRunning == 0 {
		return nil //nolint:nilerr // in doubt
	}
	// Routes go by the bridge or bond of which the link is a port, or by a VLAN on that.
	master := link.Attrs().MasterIndex
	if above, err := netlink.LinkByName(right); err == nil && master != 0 && above.Attrs().ParentIndex == master {
		return nil
	}
	if slices.ContainsFunc(routes, func(r route) bool {
		// A tunnel's two halves of the address space are a default route too.
		return r.leadsBy(cmp.Or(master, link.Attrs().Index)) && (r.to.Bits() <= 1 || r.Gw != nil && link.Type() != "bridge")
	}) {
		return nil
	}
	return fmt.Errorf("no route leads to a router by %q, and the default route is by %q: give --link %[2]s", name, right)
}

func (r route) leadsBy(device int) bool {
	return r.LinkIndex == device || slices.ContainsFunc(r.MultiPath, func(hop *netlink.NexthopInfo) bool { return hop.LinkIndex == device })
}

// CheckSubscribers says that prefixes are a home's hosts: each is on a network that another
// interface is attached to, while the link has the default route. In doubt it says nothing.
func CheckSubscribers(link string, prefixes []netip.Prefix) error {
	var lan string
	for _, prefix := range prefixes {
		// The first address of a network may be its name, and the next the gateway's own.
		host := prefix.Addr()
		if prefix.Bits() < host.BitLen()-1 {
			host = host.Next().Next()
		}
		routes, err := netlink.RouteGet(host.AsSlice())
		if err != nil || len(routes) == 0 || routes[0].Gw != nil {
			return nil //nolint:nilerr // in doubt
		}
		if by := byIndex(routes[0].LinkIndex).Attrs().Name; by == Routed(link) {
			return nil
		} else if routes[0].Type == unix.RTN_UNICAST {
			lan = by
		}
	}
	if lan == "" {
		return nil
	}
	if uplink, _ := OfDefaultRoute(); uplink != link {
		return nil
	}
	return fmt.Errorf("the subscribers are hosts on %[1]q, while %[2]q leads to the internet, so nothing would be governed: "+
		"on a home gateway, name no subscribers and use --weight or --only; at a provider, give --link %[1]s", lan, link)
}
