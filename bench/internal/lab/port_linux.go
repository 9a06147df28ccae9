package lab

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"headgate/bench/netns"
)

const loopbackIndex = 1

var everywhere, everywhere6 = prefixes("0.0.0.0/0"), netip.MustParsePrefix("::/0")

// port is one end of a veth pair. Its methods run in its namespace.
type port struct {
	in         *netns.Namespace
	name       string
	addresses  []netip.Prefix
	neighbour  *port          // known statically, so that no ARP has to cross the link
	routes     []netip.Prefix // through the neighbour
	owned      []netip.Prefix // all of their addresses are the namespace's own
	wireFrames bool           // it sends checksummed frames of one MTU at most, as a wire carries them
	aggregates bool           // by GRO
	endpoint   bool           // its TCP builds one segment at a time, so it holds little and sends no bursts

	mac    net.HardwareAddr
	device netlink.Link
}

func ipNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}

func deviceNamed(name string) netlink.LinkAttrs {
	attrs := netlink.NewLinkAttrs()
	attrs.Name = name
	return attrs
}

// plug joins each two ports, and sets them up.
func (l *Lab) plug(ports ...*port) error {
	for pair := range slices.Chunk(ports, 2) {
		a, b := pair[0], pair[1]
		l.ports += 2
		a.mac, b.mac = net.HardwareAddr{2, 0, 0, 0, 0, l.ports - 1}, net.HardwareAddr{2, 0, 0, 0, 0, l.ports}
		veth := &netlink.Veth{LinkAttrs: deviceNamed(a.name), PeerName: b.name, PeerHardwareAddr: b.mac, PeerNamespace: netlink.NsFd(b.in.FD()), PeerTxQLen: -1}
		// The kernel takes up to a second to notice the carrier of a veth that has its peer's index.
		veth.HardwareAddr, veth.Index = a.mac, 100*int(l.ports)
		if err := a.in.Do(func() error { return netlink.LinkAdd(veth) }); err != nil {
			return needs(err, "veth")
		}
	}
	for _, step := range []func(*port) error{(*port).configure, (*port).awaitCarrier, (*port).addRoutes} {
		for _, p := range ports {
			if err := p.in.Do(func() error { return step(p) }); err != nil {
				return fmt.Errorf("%s: %w", p.name, err)
			}
		}
	}
	return nil
}

func (p *port) configure() (err error) {
	if p.device, err = netlink.LinkByName(p.name); err != nil {
		return err
	}
	if p.wireFrames {
		err = netns.SetOffloads(p.name, 0, unix.ETHTOOL_STXCSUM, unix.ETHTOOL_STSO, unix.ETHTOOL_SGSO)
	}
	if p.aggregates {
		err = cmp.Or(err, netns.SetOffloads(p.name, 1, unix.ETHTOOL_SGRO))
	}
	if p.endpoint {
		err = cmp.Or(err, netlink.LinkSetGSOMaxSegs(p.device, 1))
	}
	if err != nil {
		return fmt.Errorf("setting its offloads: %w", err)
	}
	err = cmp.Or(netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: loopbackIndex}}), netlink.LinkSetUp(p.device))
	for _, prefix := range p.addresses {
		err = cmp.Or(err, netlink.AddrAdd(p.device, &netlink.Addr{IPNet: ipNet(prefix), Flags: unix.IFA_F_NODAD}))
	}
	return err
}

// awaitCarrier waits for the kernel to notice that both ends are up. Until then it drops what is sent.
func (p *port) awaitCarrier() error {
	for deadline := time.Now().Add(5 * time.Second); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		if state, err := netlink.LinkByName(p.name); err != nil || state.Attrs().RawFlags&unix.IFF_RUNNING != 0 {
			return err
		}
	}
	return errors.New("it has no carrier")
}

func (p *port) addRoutes() (err error) {
	if p.neighbour == nil {
		return nil
	}
	index := p.device.Attrs().Index
	for _, prefix := range p.neighbour.addresses {
		err = cmp.Or(err, netlink.NeighAdd(&netlink.Neigh{LinkIndex: index, State: netlink.NUD_PERMANENT, IP: prefix.Addr().AsSlice(), HardwareAddr: p.neighbour.mac}))
	}
	for _, to := range p.routes {
		via := slices.IndexFunc(p.neighbour.addresses, func(a netip.Prefix) bool { return a.Addr().Is4() == to.Addr().Is4() })
		err = cmp.Or(err, netlink.RouteAdd(&netlink.Route{Dst: ipNet(to), Gw: p.neighbour.addresses[via].Addr().AsSlice(), LinkIndex: index}))
	}
	for _, owned := range p.owned {
		err = cmp.Or(err, netlink.RouteAdd(&netlink.Route{Dst: ipNet(owned), LinkIndex: loopbackIndex, Table: unix.RT_TABLE_LOCAL, Type: unix.RTN_LOCAL, Scope: netlink.SCOPE_HOST}))
	}
	return err
}

// AddTUN makes an interface whose IP packets the file reads and writes. It goes with the file.
func AddTUN(in *netns.Namespace, address netip.Addr, mtu int) (*os.File, error) {
	tun := &netlink.Tuntap{LinkAttrs: deviceNamed("vpn%d"), Mode: netlink.TUNTAP_MODE_TUN, Flags: netlink.TUNTAP_NO_PI, NonPersist: true, Queues: 1}
	if err := in.Do(func() error { return netlink.LinkAdd(tun) }); err != nil {
		return nil, fmt.Errorf("a VPN needs to open /dev/net/tun: %w", err)
	}
	p := &port{name: tun.Name, addresses: subnet(address), endpoint: true}
	if err := in.Do(func() error { return cmp.Or(netlink.LinkSetMTU(tun, mtu), p.configure()) }); err != nil {
		return nil, errors.Join(err, tun.Fds[0].Close())
	}
	return tun.Fds[0], nil
}

// SetEndpointCC chooses the congestion controller of every connection between the hosts and
// the servers. Routes carry the choice, because a namespace may not set the sysctl to most controllers.
func (l *Lab) SetEndpointCC(name string) error {
	err := cmp.Or(
		addMetrics(l.Client, netip.PrefixFrom(ServerAddress(0), 24).Masked(), netlink.Route{Congctl: name}),
		addMetrics(l.Server, netip.PrefixFrom(wanAddress, 32), netlink.Route{Congctl: name}))
	if err != nil {
		return fmt.Errorf("choosing the congestion controller %q (%w): load it with `sudo modprobe tcp_%[1]s`", name, err)
	}
	return nil
}

// AckEveryPacket stops the servers from delaying or merging acknowledgements. The
// socket option lasts for a moment only. It cannot be combined with SetEndpointCC.
func (l *Lab) AckEveryPacket() error {
	return cmp.Or(l.Server.SetSysctl("net.ipv4.tcp_comp_sack_nr", "0"), addMetrics(l.Server, netip.PrefixFrom(wanAddress, 32), netlink.Route{QuickACK: 1}))
}

// addMetrics adds a route that goes the way packets already do.
func addMetrics(in *netns.Namespace, to netip.Prefix, route netlink.Route) error {
	return in.Do(func() error {
		ways, err := netlink.RouteGet(to.Addr().AsSlice())
		if err != nil {
			return err
		}
		route.Dst, route.Gw, route.LinkIndex = ipNet(to), ways[0].Gw, ways[0].LinkIndex
		return netlink.RouteAdd(&route)
	})
}
