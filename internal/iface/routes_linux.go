package iface

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/jsimonetti/rtnetlink/v2"
	"golang.org/x/sys/unix"
)

// mainRoutes lists the main table's routes that lead somewhere.
func mainRoutes() ([]rtnetlink.RouteMessage, error) {
	conn, err := rtnetlink.Dial(nil)
	if err != nil {
		return nil, fmt.Errorf("cannot read the routing table: %w", err)
	}
	defer conn.Close()
	routes, err := conn.Route.List()
	if err != nil {
		return nil, fmt.Errorf("cannot read the routing table: %w", err)
	}
	return slices.DeleteFunc(routes, func(r rtnetlink.RouteMessage) bool {
		return r.Type != unix.RTN_UNICAST || r.Table != unix.RT_TABLE_MAIN
	}), nil
}

// OfDefaultRoute names the interface of the main table's best default route, IPv4 before
// IPv6. If that is a VPN's, it names the one that carries the VPN.
func OfDefaultRoute() (string, error) {
	routes, err := mainRoutes()
	if err != nil {
		return "", err
	}
	slices.SortStableFunc(routes, func(a, b rtnetlink.RouteMessage) int {
		return cmp.Or(cmp.Compare(min(a.DstLength, 1), min(b.DstLength, 1)), cmp.Compare(a.Family, b.Family), cmp.Compare(a.Attributes.Priority, b.Attributes.Priority))
	})
	var best *rtnetlink.RouteMessage
	if len(routes) > 0 && routes[0].DstLength == 0 {
		best = cmp.Or(carrierOf(routes), &routes[0])
	}
	if best == nil {
		return "", errors.New("there is no default route: name the interface that leads to the modem with --link")
	}
	link, err := net.InterfaceByIndex(int(best.Attributes.OutIface))
	if err != nil {
		return "", errors.New("the default route has no single interface: name the one that leads to the modem with --link")
	}
	return link.Name, nil
}

// carrierOf returns nil unless the first route is a VPN's. The VPN's own packets take
// another default route, or one to its server alone.
func carrierOf(routes []rtnetlink.RouteMessage) *rtnetlink.RouteMessage {
	isVPN := func(r rtnetlink.RouteMessage) bool {
		info := attributesOf(r.Attributes.OutIface).Info
		return info != nil && slices.Contains([]string{"wireguard", "tun", "ovpn", "ovpn-dco", "xfrm", "vti", "vti6"}, info.Kind)
	}
	if !isVPN(routes[0]) {
		return nil
	}
	for _, r := range routes[1:] {
		isToServer := int(r.DstLength) == 8*len(r.Attributes.Dst) && r.Protocol != unix.RTPROT_KERNEL
		if (r.DstLength == 0 || isToServer) && !isVPN(r) {
			return &r
		}
	}
	return nil
}

// attributesOf gives none for an interface that is missing.
func attributesOf(index uint32) *rtnetlink.LinkAttributes {
	if conn, err := rtnetlink.Dial(nil); err == nil {
		defer conn.Close()
		if link, err := conn.Link.Get(index); err == nil {
			return link.Attributes
		}
	}
	return &rtnetlink.LinkAttributes{}
}

// Routed names the interface by which routes reach a link: the bridge or bond of which it is a port, or itself.
func Routed(name string) string {
	if index, err := Index(name); err == nil {
		if a := attributesOf(uint32(index)); a.Master != nil && a.Info != nil && a.Info.SlaveKind != "vrf" {
			return cmp.Or(attributesOf(*a.Master).Name, name)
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
	routes, err := mainRoutes()
	if err != nil {
		return nil, err
	}
	for _, prefix := range prefixes {
		for _, index := range devicesToward(prefix, routes) {
			if link, err := net.InterfaceByIndex(int(index)); err == nil && link.Flags&net.FlagLoopback == 0 {
				names = append(names, link.Name)
			}
		}
	}
	if len(names) == 0 {
		return nil, errors.New("no route of their own leads to the subscribers: name the interface that does with --link")
	}
	slices.Sort(names)
	return slices.Compact(names), nil
}

// devicesToward takes the routes within a prefix, or else the narrowest around it.
func devicesToward(prefix netip.Prefix, routes []rtnetlink.RouteMessage) (within []uint32) {
	var around []uint32
	narrowest := 0
	for _, route := range routes {
		address, _ := netip.AddrFromSlice(route.Attributes.Dst)
		switch to := netip.PrefixFrom(address.Unmap(), int(route.DstLength)); {
		case to.Bits() <= 0 || !to.Overlaps(prefix):
		case to.Bits() >= prefix.Bits():
			within = append(within, route.Attributes.OutIface)
		case to.Bits() > narrowest:
			around, narrowest = []uint32{route.Attributes.OutIface}, to.Bits()
		}
	}
	if len(within) == 0 {
		return around
	}
	slices.Sort(within)
	return slices.Compact(within)
}
