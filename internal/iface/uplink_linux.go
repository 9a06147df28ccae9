package iface

import (
	"fmt"
	"slices"

	"github.com/jsimonetti/rtnetlink/v2"
	"golang.org/x/sys/unix"
)

// CheckUplink says that an interface leads to no router while another has the default
// route, as with the LAN's bridge or the port beneath PPPoE. In doubt it says nothing.
func CheckUplink(name string) error {
	conn, err := rtnetlink.Dial(nil)
	if err != nil {
		return nil // in doubt
	}
	defer conn.Close()
	links, _ := conn.Link.List()
	routes, _ := conn.Route.List()
	i := slices.IndexFunc(links, func(l rtnetlink.LinkMessage) bool { return l.Attributes.Name == name })
	right, offline := OfDefaultRoute()
	if i < 0 || offline != nil || right == name || links[i].Flags&unix.IFF_RUNNING == 0 {
		return nil // in doubt
	}
	// Routes go by the bridge or bond of which the link is a port.
	routed := links[i].Index
	if master := links[i].Attributes.Master; master != nil && *master != 0 {
		routed = *master
		// A VLAN may be that bridge's. rtnetlink does not read its parent.
		if slices.ContainsFunc(links, func(l rtnetlink.LinkMessage) bool {
			return l.Attributes.Name == right && l.Attributes.Info != nil && l.Attributes.Info.Kind == "vlan"
		}) {
			return nil
		}
	}
	isBridge := links[i].Attributes.Info != nil && links[i].Attributes.Info.Kind == "bridge"
	if slices.ContainsFunc(routes, func(r rtnetlink.RouteMessage) bool {
		// A tunnel's two halves of the address space are a default route too.
		return leadsBy(r, routed) && (r.DstLength <= 1 || r.Attributes.Gateway != nil && !isBridge)
	}) {
		return nil
	}
	return fmt.Errorf("no route leads to a router by %q, and the default route is by %q: give --link %[2]s", name, right)
}

func leadsBy(r rtnetlink.RouteMessage, device uint32) bool {
	return r.Type == unix.RTN_UNICAST && (r.Attributes.OutIface == device ||
		slices.ContainsFunc(r.Attributes.Multipath, func(hop rtnetlink.NextHop) bool { return hop.Hop.IfIndex == device }))
}
