package wire

import (
	"errors"
	"net"
	"os"

	"github.com/vishvananda/netlink"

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
var nextHops = map[int]net.IP{unix.AF_INET: net.IPv4(192, 0, 0, 8).To4(), unix.AF_INET6: net.ParseIP("fe80::1")}

// families lists IPv4, and IPv6 unless the kernel has none.
func families() []int {
	if _, err := os.Stat(sysctls + "ipv6"); err != nil {
		return []int{unix.AF_INET}
	}
	return []int{unix.AF_INET, unix.AF_INET6}
}

func everywhere(family int) *net.IPNet {
	size := len(nextHops[family])
	return &net.IPNet{IP: make(net.IP, size), Mask: make(net.IPMask, size)}
}

func rule(family, priority int, from string, mark uint32, table uint32) *netlink.Rule {
	r := netlink.NewRule()
	r.Family, r.Priority, r.IifName, r.Mark, r.Table = family, priority, from, mark, int(table)
	return r
}

func routeAllLocally(inside *netlink.Handle) error {
	local := func(kind int, to *net.IPNet, by int) error {
		return inside.RouteAdd(&netlink.Route{Table: unix.RT_TABLE_LOCAL, Protocol: unix.RTPROT_STATIC, Scope: netlink.SCOPE_HOST, Type: kind, Dst: to, LinkIndex: by})
	}
	err := inside.LinkSetUp(linkAt(loopback))
	for _, family := range families() {
		err = errors.Join(err, inside.RuleDel(rule(family, 0, "", 0, unix.RT_TABLE_LOCAL)), local(unix.RTN_LOCAL, everywhere(family), loopback))
	}
	// The kernel refuses a next hop that is local.
	return policyRouting(errors.Join(err, local(unix.RTN_THROW, netlink.NewIPNet(nextHops[unix.AF_INET]), 0)))
}

// routeBy may be repeated.
func routeBy(inside *netlink.Handle, port Port) (err error) {
	own, other, name := port.Index(), Port{port.Slot, port.Side.Other()}.Index(), port.insideName()
	for _, family := range families() {
		err = errors.Join(err,
			inside.RouteReplace(&netlink.Route{
				Table: int(own), Protocol: unix.RTPROT_STATIC, Dst: everywhere(family), LinkIndex: int(own), Gw: nextHops[family], Flags: unix.RTNH_F_ONLINK,
			}),
			unlessThere(inside.RuleAdd(rule(family, ownPriority, "lo", own, own))),
			unlessThere(inside.RuleAdd(rule(family, deliverPriority, name, own, unix.RT_TABLE_LOCAL))),
			unlessThere(inside.RuleAdd(rule(family, forwardPriority, name, 0, other))))
	}
	return policyRouting(err)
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
