package lab

import (
	"cmp"
	"net/netip"
	"slices"
	"syscall"

	"github.com/vishvananda/netlink"

	"headgate/bench/internal/link"
	"headgate/bench/netns"
)

// Provider describes a provider's lab, which has no NAT and no firewall.
//
//	   client           wire        gateway        wire        server
//	    eth0 ───────── near far ─── access core ─── near far ─── eth0
//	100.64.0.0/16   modems, sectors                the paths   198.18.0.0/16
type Provider struct {
	// Modems and Paths have one for each subscriber. With none there are no emulators, and offloads are on.
	Modems, Paths []link.Config
	Sectors       []link.Sector
	// Bridge puts a router in the gateway's place, and the gateway in the cable from there to the modems.
	// Its only address and route are on a third interface, which leads to the router.
	Bridge bool
	IPv6   bool
	// Fixed, if set, is installed on the gateway.
	Fixed *FixedRates
}

const coreInterface, bridgeInterface, managementInterface = "core", "inline", "management"

func (l *Lab) connectProvider(p *Provider) error {
	router := l.Gateway
	if p.Bridge {
		if err := l.addNamespaces(&router); err != nil {
			return err
		}
	}
	access := &port{in: router, name: AccessInterface, addresses: prefixes("192.0.2.1/24"), routes: []netip.Prefix{SubscriberPrefix()}}
	core := &port{in: router, name: coreInterface, addresses: subnet(wanAddress), routes: everywhere}
	client, server := hostPort(l.Client, prefixes("192.0.2.2/24"), access), hostPort(l.Server, prefixes("198.51.100.1/24"), core)
	access.neighbour, core.neighbour, client.owned, server.owned = client, server, []netip.Prefix{SubscriberPrefix()}, []netip.Prefix{remotePrefix}
	err := router.SetSysctl("net.ipv4.ip_forward", "1")
	if p.IPv6 {
		err = cmp.Or(err, addIPv6(client, access, core, server))
	}
	var inline []*port
	if p.Bridge {
		inline = []*port{{in: l.Gateway, name: AccessInterface}, {in: l.Gateway, name: coreInterface}}
	}
	toModems, toServer := slices.Concat(inline, []*port{access}), []*port{server}
	for _, end := range append([]*port{client, core, server}, toModems...) {
		end.wireFrames, end.endpoint = p.Modems != nil, end.endpoint && p.Modems != nil
	}
	if p.Modems != nil {
		modemsNear, modemsFar, modemsErr := l.addWire(emulatorConfig{Lines: p.Modems, Sectors: p.Sectors})
		pathsNear, pathsFar, pathsErr := l.addWire(emulatorConfig{Lines: p.Paths})
		toModems, toServer = append([]*port{modemsNear, modemsFar}, toModems...), []*port{pathsNear, pathsFar, server}
		err = cmp.Or(err, modemsErr, pathsErr)
	}
	if err != nil {
		return err
	}
	if err := l.plug(slices.Concat([]*port{client}, toModems, []*port{core}, toServer)...); err != nil {
		return err
	}
	if p.Bridge {
		err = l.bridge(inline, router, p.IPv6)
	}
	if err == nil && p.Fixed != nil {
		err = l.Gateway.Do(p.Fixed.install)
	}
	return err
}

func addIPv6(client, access, core, server *port) error {
	for end, address := range map[*port]string{access: "fd00:1::1/64", client: "fd00:1::2/64", core: "fd00:2::2/64", server: "fd00:2::1/64"} {
		route := everywhere6
		if end == access {
			route = SubscriberPrefix6()
		}
		end.addresses, end.routes = append(end.addresses, prefixes(address)...), append(end.routes, route)
	}
	client.owned, server.owned = append(client.owned, SubscriberPrefix6()), append(server.owned, remotePrefix6)
	// Unlike IPv4, a local route does not let a socket bind.
	return cmp.Or(access.in.SetSysctl("net.ipv6.conf.all.forwarding", "1"),
		client.in.SetSysctl("net.ipv6.ip_nonlocal_bind", "1"), server.in.SetSysctl("net.ipv6.ip_nonlocal_bind", "1"))
}

// bridge joins the gateway's two ports, and plugs its management interface into the router.
func (l *Lab) bridge(ports []*port, router *netns.Namespace, ipv6 bool) error {
	own := &port{in: l.Gateway, name: managementInterface, addresses: prefixes("203.0.113.2/24"), routes: everywhere, wireFrames: true}
	own.neighbour = &port{in: router, name: managementInterface, addresses: prefixes("203.0.113.1/24"), neighbour: own}
	if ipv6 {
		own.addresses, own.routes = append(own.addresses, prefixes("fd00:3::2/64")...), append(own.routes, everywhere6)
		own.neighbour.addresses = append(own.neighbour.addresses, prefixes("fd00:3::1/64")...)
	}
	// A new namespace inherits forwarding from the machine's.
	return cmp.Or(l.Gateway.SetSysctl("net.ipv4.ip_forward", "0"), l.plug(own, own.neighbour), addBridge(l.Gateway, bridgeInterface, ports))
}

func addBridge(in *netns.Namespace, name string, ports []*port) error {
	return in.Do(func() error {
		bridge := &netlink.Bridge{LinkAttrs: deviceNamed(name)}
		err := cmp.Or(needs(netlink.LinkAdd(bridge), "bridge"), netlink.LinkSetUp(bridge))
		for _, p := range ports {
			err = cmp.Or(err, netlink.LinkSetMaster(p.device, bridge))
		}
		return err
	})
}

// Subscriber is a provider's lab as one subscriber sees it, with one host and one server.
func (l *Lab) Subscriber(n int) *Lab {
	return &Lab{Client: l.Client, Gateway: l.Gateway, Server: l.Server, subscriber: &n}
}

// SubscriberOverIPv6 is Subscriber with its other addresses.
func (l *Lab) SubscriberOverIPv6(n int) *Lab {
	own := l.Subscriber(n)
	own.ipv6 = true
	return own
}

// IsSubscriber says that this is a subscriber's view.
func (l *Lab) IsSubscriber() bool { return l.subscriber != nil }

// HostAddress is the address of a host in this lab.
func (l *Lab) HostAddress(n int) netip.Addr {
	return l.addressIn(SubscriberPrefix(), SubscriberPrefix6(), HostAddress(n))
}

// ServerAddress is the address of a server in this lab.
func (l *Lab) ServerAddress(n int) netip.Addr {
	return l.addressIn(remotePrefix, remotePrefix6, ServerAddress(n))
}

func (l *Lab) addressIn(ipv4, ipv6 netip.Prefix, atHome netip.Addr) netip.Addr {
	switch {
	case l.ipv6:
		return numbered(ipv6, *l.subscriber)
	case l.IsSubscriber():
		return numbered(ipv4, *l.subscriber)
	}
	return atHome
}

// TunnelAddresses are those inside a load's VPN. A subscriber has only one.
func (l *Lab) TunnelAddresses(load int) (client, server netip.Addr) {
	if l.IsSubscriber() {
		load = *l.subscriber
	}
	server = netip.AddrFrom4([4]byte{10, byte(load >> 8), byte(load), 1})
	return server.Next(), server
}

// Reload has the daemon read its files again.
func (l *Lab) Reload() error { return l.daemon.cmd.Process.Signal(syscall.SIGHUP) }
