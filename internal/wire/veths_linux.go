package wire

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"regexp"

	"github.com/vishvananda/netlink"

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
	address     net.HardwareAddr
	alias       string
	isUp        bool
	isLoopback  bool
	hasEthernet bool
	// bridge is the address of the bridge whose port it is, or nil.
	bridge net.HardwareAddr
}

func listDevices() (map[string]device, error) {
	links, err := netlink.LinkList()
	if err = iface.IgnoreInterrupted(err); err != nil {
		return nil, fmt.Errorf("cannot list the network interfaces: %w", err)
	}
	devices, bridges := map[string]device{}, map[int]net.HardwareAddr{}
	for _, link := range links {
		if link.Type() == "bridge" {
			bridges[link.Attrs().Index] = link.Attrs().HardwareAddr
		}
	}
	for _, link := range links {
		a := link.Attrs()
		devices[a.Name] = device{
			index: uint32(a.Index), mtu: uint32(a.MTU), address: a.HardwareAddr, alias: a.Alias, bridge: bridges[a.MasterIndex],
			isLoopback: a.EncapType == "loopback", hasEthernet: a.EncapType == "ether", isUp: a.Flags&net.FlagUp != 0,
		}
	}
	return devices, nil
}

// linkAt names a device in a netlink request.
func linkAt(index uint32) netlink.Link {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: int(index)}}
}

// veth names both ends of a pair. index is the inner one's.
type veth struct {
	gatewayName, insideName string
	index                   uint32
}

func (p Port) veth() veth { return veth{p.gatewayName(), p.insideName(), p.Index()} }

var shaperVeth = veth{"headgate-shape", "shaper", ShaperIndex}

func (w *Wire) addVeth(v veth) error {
	// Only the first end of a pair can choose its index.
	pair := netlink.NewVeth(netlink.NewLinkAttrs())
	pair.Index, pair.Name, pair.HardwareAddr, pair.MTU = int(v.index), v.insideName, ourMAC, largestMTU
	pair.PeerName, pair.PeerMTU, pair.PeerNamespace = v.gatewayName, largestMTU, netlink.NsPid(os.Getpid())
	if v == (Port{}).veth() {
		pair.PeerHardwareAddr = w.token
	}
	err := w.inside.LinkAdd(pair)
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
	outer, inner := linkAt(uint32(end.Index)), linkAt(v.index)
	if err := errors.Join(netlink.LinkSetAlias(outer, alias), netlink.LinkSetARPOff(outer), w.inside.LinkSetARPOff(inner), netlink.LinkSetUp(outer), w.inside.LinkSetUp(inner)); err != nil {
		return 0, fmt.Errorf("cannot bring %s up: %w", end.Name, err)
	}
	return uint32(end.Index), nil
}

// setUpShaper may be repeated.
func (w *Wire) setUpShaper() (err error) {
	if w.shaper, err = w.bringUp(shaperVeth, "shaper"); err != nil {
		return err
	}
	// An aggregated packet would leave a queue as one burst.
	return netlink.LinkSetGSOMaxSegs(linkAt(w.shaper), 1)
}

// fitShaper keeps the MTU low, as CoDel drops nothing from a queue that is shorter than it.
func (w *Wire) fitShaper(devices map[string]device) error {
	mtu := uint32(usualMTU)
	for _, s := range w.slots {
		mtu = max(mtu, devices[s.Name].mtu)
	}
	mtu = min(mtu+envelope, largestMTU)
	return cmp.Or(w.inside.LinkSetMTU(linkAt(ShaperIndex), int(mtu)), w.attachment.joinShaper(w.shaper, mtu))
}

// setUpVeths sets up a slot's two veths, or finishes what a killed daemon began.
func (w *Wire) setUpVeths(s *slot) (err error) {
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

// repairVeths undoes the work of a network manager, or of a hand, that has set a veth down or deleted it.
func (w *Wire) repairVeths(s *slot, devices map[string]device) error {
	for side, index := range s.veths {
		if veth := devices[Port{s.number, Side(side)}.gatewayName()]; !veth.isUp || veth.index != index {
			return cmp.Or(w.setUpVeths(s), w.fitMTU(s))
		}
	}
	return nil
}

// fitMTU has our sockets send what the link carries. Below IPv6's least, a device
// would lose its routes.
func (w *Wire) fitMTU(s *slot) (err error) {
	for _, side := range []Side{Near, Far} {
		err = errors.Join(err, w.inside.LinkSetMTU(linkAt(Port{s.number, side}.Index()), int(min(max(s.device.mtu, leastMTU6), largestMTU))))
	}
	return err
}

func deleteVeths(devices map[string]device) (found bool, err error) {
	for name, d := range devices {
		if vethName.MatchString(name) {
			// One whose namespace has ended goes by itself.
			if failure := netlink.LinkDel(linkAt(d.index)); !errors.Is(failure, unix.ENODEV) {
				found, err = true, errors.Join(err, failure)
			}
		}
	}
	return found, err
}
