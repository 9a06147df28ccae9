package wire

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"regexp"

	"github.com/jsimonetti/rtnetlink/v2"
	"github.com/jsimonetti/rtnetlink/v2/driver"
	"golang.org/x/sys/unix"
)

const (
	// mostLinks is MOST_LINKS of bpf/maps.h.
	mostLinks = 64
	// largestMTU is that of the gateway's ends, which never limit a packet.
	largestMTU = 65535
	leastMTU6  = 1280
)

var (
	// ourMAC is OUR_MAC of bpf/steer.c.
	ourMAC   = net.HardwareAddr{0x02, 0x68, 0x67, 0, 0, 1}
	vethName = regexp.MustCompile(`^headgate\d+-(in|out)$`)
)

func (p Port) gatewayName() string {
	return fmt.Sprintf("headgate%d-%s", p.Slot, [...]string{"in", "out"}[p.Side])
}
func (p Port) insideName() string { return fmt.Sprint([...]string{"inner", "outer"}[p.Side], p.Slot) }

// device is one of the gateway's interfaces. The zero value is one that is missing.
type device struct {
	index, mtu  uint32
	kind        uint16
	address     net.HardwareAddr
	alias       string
	isUp        bool
	isBridged   bool
	isLoopback  bool
	hasEthernet bool
}

func listDevices(gateway *rtnetlink.Conn) (map[string]device, error) {
	links, err := gateway.Link.List()
	if err != nil {
		return nil, fmt.Errorf("cannot list the network interfaces: %w", err)
	}
	devices := map[string]device{}
	for _, link := range links {
		a := link.Attributes
		d := device{
			index: link.Index, mtu: a.MTU, kind: link.Type, address: a.Address, isBridged: a.Info != nil && a.Info.SlaveKind == "bridge",
			isLoopback: link.Type == unix.ARPHRD_LOOPBACK, hasEthernet: link.Type == unix.ARPHRD_ETHER, isUp: link.Flags&unix.IFF_UP != 0,
		}
		if a.Alias != nil {
			d.alias = *a.Alias
		}
		devices[a.Name] = d
	}
	return devices, nil
}

func (w *Wire) addVeth(port Port) error {
	const flags = unix.IFF_NOARP
	var address net.HardwareAddr
	if port == (Port{}) {
		address = w.token
	}
	// Only the first end of a pair can choose its index.
	peer := &rtnetlink.LinkMessage{Flags: flags, Change: flags, Attributes: &rtnetlink.LinkAttributes{
		Name: port.gatewayName(), Address: address, MTU: largestMTU, NetNS: rtnetlink.NetNSForPID(uint32(os.Getpid())),
	}}
	err := w.inside.Link.New(&rtnetlink.LinkMessage{Index: port.Index(), Flags: flags, Change: flags, Attributes: &rtnetlink.LinkAttributes{
		Name: port.insideName(), Address: ourMAC, Info: &rtnetlink.LinkInfo{Kind: "veth", Data: &driver.Veth{PeerInfo: peer}},
	}})
	if err != nil && !errors.Is(err, unix.EEXIST) {
		return Missing("veth", err)
	}
	return err
}

// plug sets up a slot's two veths, or finishes what a killed daemon began.
func (w *Wire) plug(s *slot) error {
	s.replaced = s.veths
	for _, side := range []Side{Near, Far} {
		port := Port{s.number, side}
		if err := unlessThere(w.addVeth(port)); err != nil {
			return err
		}
		veth, err := net.InterfaceByName(port.gatewayName())
		if err != nil {
			return err
		}
		s.veths[side] = uint32(veth.Index)
		// With IPv6 it would bring routes to the gateway.
		if err := setSysctl("ipv6/conf/"+veth.Name+"/disable_ipv6", "1"); err != nil {
			return err
		}
		// The alias tells a later daemon, and the owner, whose veth it is.
		named := &rtnetlink.LinkAttributes{Alias: &s.Name}
		if err := errors.Join(
			w.gateway.Link.Set(&rtnetlink.LinkMessage{Index: s.veths[side], Flags: unix.IFF_UP, Change: unix.IFF_UP, Attributes: named}),
			w.inside.Link.Set(&rtnetlink.LinkMessage{Index: port.Index(), Flags: unix.IFF_UP, Change: unix.IFF_UP})); err != nil {
			return fmt.Errorf("cannot bring %s up: %w", veth.Name, err)
		}
		if err := routeBy(w.inside, port); err != nil {
			return err
		}
	}
	return w.attachment.join(s)
}

// replug undoes the work of a network manager, or of a hand, that has set a veth down or deleted it.
func (w *Wire) replug(s *slot, devices map[string]device) error {
	for side, index := range s.veths {
		if veth := devices[Port{s.number, Side(side)}.gatewayName()]; !veth.isUp || veth.index != index {
			return cmp.Or(w.plug(s), w.fitMTU(s))
		}
	}
	return nil
}

// fitMTU has our sockets send what the link carries. Below IPv6's least, a device
// would lose its routes.
func (w *Wire) fitMTU(s *slot) (err error) {
	for _, side := range []Side{Near, Far} {
		mtu := &rtnetlink.LinkAttributes{MTU: min(max(s.device.mtu, leastMTU6), largestMTU)}
		err = errors.Join(err, w.inside.Link.Set(&rtnetlink.LinkMessage{Index: Port{s.number, side}.Index(), Attributes: mtu}))
	}
	return err
}

func deleteVeths(gateway *rtnetlink.Conn, devices map[string]device) (found bool, err error) {
	for name, d := range devices {
		if vethName.MatchString(name) {
			// One whose namespace has ended goes by itself.
			if failure := gateway.Link.Delete(d.index); !errors.Is(failure, unix.ENODEV) {
				found, err = true, errors.Join(err, failure)
			}
		}
	}
	return found, err
}
