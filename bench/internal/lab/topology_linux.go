package lab

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"

	"headgate/bench/internal/link"
	"headgate/bench/netns"
)

// The gateway's cable has room for PPPoE's header, as in RFC 4638, so that packets keep their size.
const cableInterface, cableMTU = "cable", link.MTU + 8

// pppNetwork has the access router as host 1, and the gateway as host 2.
var pppNetwork = netip.MustParsePrefix("100.64.0.0/24")

func (l *Lab) addNamespaces(places ...**netns.Namespace) error {
	for _, place := range places {
		n, err := netns.New()
		if err != nil {
			return forbidden(err, readSysctl)
		}
		*place, l.cleanups = n, append(l.cleanups, n.Close)
	}
	return nil
}

// addWire returns the ports toward the LAN and toward the servers.
func (l *Lab) addWire(config emulatorConfig) (near, far *port, err error) {
	w := emulatedWire{config: config}
	err = l.addNamespaces(&w.in)
	l.wires = append(l.wires, w)
	return &port{in: w.in, name: nearInterface}, &port{in: w.in, name: farInterface}, err
}

func (l *Lab) build(config Config) error {
	if err := l.addNamespaces(&l.Client, &l.Gateway, &l.Server); err != nil {
		return err
	}
	var err error
	if config.Provider != nil {
		err = l.connectProvider(config.Provider)
	} else {
		err = cmp.Or(l.connectHome(config), l.Gateway.SetSysctl("net.ipv4.ip_forward", "1"))
	}
	if err != nil {
		return fmt.Errorf("wiring the lab: %w", err)
	}
	for _, host := range []*netns.Namespace{l.Client, l.Server, l.Neighbour, l.SlowHost} {
		if host != nil {
			// The link must limit a flow, whatever the machine's own buffer limits are.
			err = cmp.Or(err, host.SetSysctl("net.ipv4.tcp_rmem", "4096 131072 33554432"), host.SetSysctl("net.ipv4.tcp_wmem", "4096 16384 33554432"))
		}
	}
	if config.NoServerTimestamps {
		err = cmp.Or(err, l.Server.SetSysctl("net.ipv4.tcp_timestamps", "0"))
	}
	if config.NoServerICMP {
		err = cmp.Or(err, dropICMP(l.Server))
	}
	if err != nil || config.Provider != nil {
		return err
	}
	if err := installFirewall(l.Gateway); err != nil {
		return fmt.Errorf("installing the lab's firewall: %w", needs(err, "nf_tables nft_ct nft_chain_nat nft_masq"))
	}
	if config.Flowtable {
		err = addFlowtable(l.Gateway, map[bool]string{false: wanInterface, true: cableInterface}[config.PPPoE])
	}
	if err == nil && config.Shaper != nil {
		err = l.Gateway.Do(config.Shaper.install)
	}
	return err
}

func subnet(address netip.Addr) []netip.Prefix { return []netip.Prefix{netip.PrefixFrom(address, 24)} }

func prefixes(text string) []netip.Prefix { return []netip.Prefix{netip.MustParsePrefix(text)} }

// hostPort is a host's only interface, with its default route.
func hostPort(in *netns.Namespace, addresses []netip.Prefix, router *port) *port {
	return &port{in: in, name: "eth0", addresses: addresses, neighbour: router, routes: everywhere, wireFrames: true, endpoint: true}
}

// connectHome makes the topology of the package's comment.
func (l *Lab) connectHome(config Config) error {
	lan := &port{in: l.Gateway, name: lanInterface, addresses: subnet(GatewayAddress())}
	wan := &port{in: l.Gateway, name: wanInterface, addresses: subnet(wanAddress), routes: everywhere, wireFrames: true}
	client, server := hostPort(l.Client, nil, lan), hostPort(l.Server, prefixes("198.51.100.1/24"), wan)
	lan.neighbour, wan.neighbour, server.routes = client, server, nil
	for n := range max(1, config.Hosts) {
		client.addresses = append(client.addresses, netip.PrefixFrom(HostAddress(n), 24))
	}
	for n := range max(1, config.Servers) {
		server.addresses = append(server.addresses, netip.PrefixFrom(ServerAddress(n), 32))
	}
	if config.Link == nil {
		client.wireFrames, client.endpoint, wan.wireFrames, server.wireFrames, server.endpoint = false, false, false, false, false
		return l.plug(client, lan, wan, server)
	}
	near, far, err := l.addWire(emulatorConfig{Link: *config.Link, CountFrom: config.CountFrom, Capture: config.Capture})
	if err != nil {
		return err
	}
	if config.Offloads {
		client.wireFrames, client.endpoint, server.endpoint, wan.aggregates, far.wireFrames, near.wireFrames = false, false, false, true, true, true
	}
	if config.SlowHop != nil {
		if err := l.connectSlowHop(*config.SlowHop); err != nil {
			return err
		}
	}
	ports := []*port{client, lan, far, server, wan, near}
	switch {
	case config.Neighbour:
		return l.plugWithNeighbour(ports, server)
	case config.PPPoE:
		// An access router stands on the wire in the gateway's place.
		server.routes = []netip.Prefix{pppNetwork}
		if err := l.addNamespaces(&wan.in); err != nil {
			return err
		}
		return cmp.Or(l.plug(ports...), l.connectPPPoE(wan.in))
	}
	return l.plug(ports...)
}

func (l *Lab) connectSlowHop(hop link.Config) error {
	near, far, err := l.addWire(emulatorConfig{Link: hop})
	if err := cmp.Or(err, l.addNamespaces(&l.SlowHost)); err != nil {
		return err
	}
	lan := &port{in: l.Gateway, name: lanInterface + "2", wireFrames: true, addresses: prefixes("192.168.2.1/24")}
	lan.neighbour = hostPort(l.SlowHost, subnet(SlowHostAddress), lan)
	return l.plug(lan.neighbour, near, far, lan)
}

// plugWithNeighbour puts a switch between the last two ports.
func (l *Lab) plugWithNeighbour(ports []*port, server *port) error {
	var hub *netns.Namespace
	if err := l.addNamespaces(&l.Neighbour, &hub); err != nil {
		return err
	}
	sockets := []*port{{in: hub, name: "gateway"}, {in: hub, name: "modem"}, {in: hub, name: "neighbour"}}
	neighbour := hostPort(l.Neighbour, subnet(NeighbourAddress), server)
	if err := l.plug(append(slices.Insert(ports, len(ports)-1, sockets[0], sockets[1]), sockets[2], neighbour)...); err != nil {
		return err
	}
	seenFromServer := port{device: server.device, neighbour: neighbour}
	return cmp.Or(l.Server.Do(seenFromServer.addRoutes), addBridge(hub, "switch", sockets))
}

func (l *Lab) connectPPPoE(router *netns.Namespace) error {
	near, far := &port{in: l.Gateway, name: cableInterface}, &port{in: router, name: cableInterface}
	if err := cmp.Or(l.plug(near, far), router.SetSysctl("net.ipv4.ip_forward", "1")); err != nil {
		return err
	}
	address := pppNetwork.Addr().Next()
	return cmp.Or(l.startSession(far, near, "ppp", address), l.startSession(near, far, wanInterface, address.Next()))
}

func (l *Lab) startSession(cable, peer *port, name string, address netip.Addr) error {
	return cable.in.Do(func() error {
		if err := netlink.LinkSetMTU(cable.device, cableMTU); err != nil {
			return err
		}
		end, err := netns.OpenPPPoE(0, cable.name, peer.mac)
		if l.cleanups = append(l.cleanups, end); err != nil {
			return err
		}
		session := &port{name: name, addresses: subnet(address)}
		ppp, err := netlink.LinkByName("ppp0")
		if err != nil {
			return err
		}
		if err := cmp.Or(netlink.LinkSetName(ppp, name), netlink.LinkSetMTU(ppp, link.MTU), session.configure()); err != nil || cable.in != l.Gateway {
			return err
		}
		return netlink.RouteAdd(&netlink.Route{Dst: ipNet(everywhere[0]), LinkIndex: ppp.Attrs().Index, Scope: netlink.SCOPE_LINK})
	})
}
