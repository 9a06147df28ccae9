package wire

import (
	"errors"
	"net"
	"os"

	"github.com/jsimonetti/rtnetlink/v2"
	"golang.org/x/sys/unix"
)

// In our namespace every address is local, so that the kernel answers in any host's
// name. Routing rules alone choose a packet's way:
//
//	from a socket, with a port's mark    out by that port
//	arrived by a port, with its mark     to our sockets
//	arrived by a port, with no mark      out by the link's other port
const (
	ownPriority, deliverPriority, forwardPriority = 10, 20, 30
	loopback                                      = 1
)

// nextHops stand for whoever is beyond a port. Without them each remote address would
// take an entry in the machine's table of neighbours. The first is RFC 7600's dummy.
var nextHops = map[uint8]net.IP{unix.AF_INET: net.IPv4(192, 0, 0, 8).To4(), unix.AF_INET6: net.ParseIP("fe80::1")}

// families lists IPv4, and IPv6 unless the kernel has none.
func families() []uint8 {
	if _, err := os.Stat(sysctls + "ipv6"); err != nil {
		return []uint8{unix.AF_INET}
	}
	return []uint8{unix.AF_INET, unix.AF_INET6}
}

func localRoute(family, kind uint8) *rtnetlink.RouteMessage {
	return &rtnetlink.RouteMessage{Family: family, Table: unix.RT_TABLE_LOCAL, Protocol: unix.RTPROT_STATIC, Scope: unix.RT_SCOPE_HOST, Type: kind}
}

func routeAllLocally(inside *rtnetlink.Conn) error {
	err := inside.Link.Set(&rtnetlink.LinkMessage{Index: loopback, Flags: unix.IFF_UP, Change: unix.IFF_UP})
	for _, family := range families() {
		all := localRoute(family, unix.RTN_LOCAL)
		all.Attributes.OutIface = loopback
		first := &rtnetlink.RuleMessage{Family: family, Table: unix.RT_TABLE_LOCAL, Action: unix.FR_ACT_TO_TBL}
		err = errors.Join(err, inside.Rule.Delete(first), inside.Route.Add(all))
	}
	// The kernel refuses a next hop that is local.
	except := localRoute(unix.AF_INET, unix.RTN_THROW)
	except.DstLength, except.Attributes.Dst = 32, nextHops[unix.AF_INET]
	return policyRouting(errors.Join(err, inside.Route.Add(except)))
}

// routeBy may be repeated.
func routeBy(inside *rtnetlink.Conn, port Port) error {
	own, other, name := port.Index(), Port{port.Slot, port.Side.Other()}.Index(), port.insideName()
	for _, family := range families() {
		steps := []error{inside.Route.Replace(&rtnetlink.RouteMessage{
			Family: family, Protocol: unix.RTPROT_STATIC, Type: unix.RTN_UNICAST, Flags: unix.RTNH_F_ONLINK,
			Attributes: rtnetlink.RouteAttributes{Table: own, OutIface: own, Gateway: nextHops[family]},
		})}
		for _, rule := range []*rtnetlink.RuleAttributes{
			{Priority: new(uint32(ownPriority)), IIFName: new("lo"), FwMark: &own, Table: &own},
			{Priority: new(uint32(deliverPriority)), IIFName: &name, FwMark: &own, Table: new(uint32(unix.RT_TABLE_LOCAL))},
			{Priority: new(uint32(forwardPriority)), IIFName: &name, Table: &other},
		} {
			steps = append(steps, unlessThere(inside.Rule.Add(&rtnetlink.RuleMessage{Family: family, Action: unix.FR_ACT_TO_TBL, Attributes: rule})))
		}
		if err := errors.Join(steps...); err != nil {
			return policyRouting(err)
		}
	}
	return nil
}

func policyRouting(err error) error {
	if err == nil {
		return nil
	}
	return Missing("policy routing (CONFIG_IP_MULTIPLE_TABLES and CONFIG_IPV6_MULTIPLE_TABLES)", err)
}

func unlessThere(err error) error {
	if errors.Is(err, unix.EEXIST) {
		return nil
	}
	return err
}
