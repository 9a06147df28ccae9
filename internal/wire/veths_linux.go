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

	"headgate/internal/iface"
)

const (
	// mostLinks is MOST_LINKS of bpf/maps.h.
	mostLinks = 64
	// largestMTU is that of the gateway's ends, which never limit a packet.
	largestMTU = 65535
	leastMTU6  = 1280
	// envelope is what a frame may have around Ethernet's usual payload (IEEE 802.3as).
	usualMTU, envelope = 1500, 500
)

var (
	// ourMAC is OUR_MAC of bpf/steer.c.
	ourMAC   = net.HardwareAddr{0x02, 0x68, 0x67, 0, 0, 1}
	vethName = regexp.MustCompile(`^headgate(\d+-in|\d+-out|-shape)$`)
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

// veth names both ends of a pair. index is the inner one's.
type veth struct {
	gatewayName, insideName string
	index                   uint32
}

func (p Port) veth() veth { return veth{p.gatewayName(), p.insideName(), p.Index()} }

var shaperVeth = veth{"headgate-shape", "shaper", ShaperIndex}

func (w *Wire) addVeth(v veth) error {
	const flags = unix.IFF_NOARP
	var address net.HardwareAddr
	if v == (Port{}).veth() {
		address = w.token
	}
	// Only the first end of a pair can choose its index.
	peer := &rtnetlink.LinkMessage{Flags: flags, Change: flags, Attributes: &rtnetlink.LinkAttributes{
		Name: v.gatewayName, Address: address, MTU: largestMTU, NetNS: rtnetlink.NetNSForPID(uint32(os.Getpid())),
	}}
	err := w.inside.Link.New(&rtnetlink.LinkMessage{Index: v.index, Flags: flags, Change: flags, Attributes: &rtnetlink.LinkAttributes{
		Name: v.insideName, Address: ourMAC, MTU: largestMTU, Info: &rtnetlink.LinkInfo{Kind: "veth", Data: &driver.Veth{PeerInfo: peer}},
	}})
	if err != nil && !errors.Is(err, unix.EEXIST) {
		return Missing("veth", err)
	}
	return err
}

// bringUp makes a veth if need be, and returns the ifindex of the gateway's end. The alias
// tells a later daemon, and the owner, whose it is.
func (w *Wire) bringUp(v veth, alias string) (uint32, error) {
	if err := unlessThere(w.addVeth(v)); err != nil {
		return 0, err
	}
	end, err := net.InterfaceByName(v.gatewayName)
	if err != nil {
		return 0, err
	}
	// With IPv6 it would bring routes to the gateway.
	if err := setSysctl("ipv6/conf/"+end.Name+"/disable_ipv6", "1"); err != nil {
		return 0, err
	}
	if err := errors.Join(
		w.gateway.Link.Set(&rtnetlink.LinkMessage{Index: uint32(end.Index), Flags: unix.IFF_UP, Change: unix.IFF_UP, Attributes: &rtnetlink.LinkAttributes{Alias: &alias}}),
		w.inside.Link.Set(&rtnetlink.LinkMessage{Index: v.index, Flags: unix.IFF_UP, Change: unix.IFF_UP})); err != nil {
		return 0, fmt.Errorf("cannot bring %s up: %w", end.Name, err)
	}
	return uint32(end.Index), nil
}

// plugShaper may be repeated.
func (w *Wire) plugShaper() (err error) {
	if w.shaper, err = w.bringUp(shaperVeth, "shaper"); err != nil {
		return err
	}
	// An aggregated packet would leave a queue as one burst.
	return iface.LimitToOneSegment(w.shaper)
}

// fitShaper keeps the MTU low, as CoDel drops nothing from a queue that is shorter than it.
func (w *Wire) fitShaper(devices map[string]device) error {
	mtu := uint32(usualMTU)
	for _, s := range w.slots {
		mtu = max(mtu, devices[s.Name].mtu)
	}
	mtu = min(mtu+envelope, largestMTU)
	return cmp.Or(
		w.inside.Link.Set(&rtnetlink.LinkMessage{Index: ShaperIndex, Attributes: &rtnetlink.LinkAttributes{MTU: mtu}}),
		w.attachment.joinShaper(w.shaper, mtu))
}

// plug sets up a slot's two veths, or finishes what a killed daemon began.
func (w *Wire) plug(s *slot) (err error) {
	s.replaced = s.veths
	for _, side := range []Side{Near, Far} {
		port := Port{s.number, side}
		if s.veths[side], err = w.bringUp(port.veth(), s.Name); err != nil {
			return err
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
