package lab

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/jsimonetti/rtnetlink/v2"
	"github.com/jsimonetti/rtnetlink/v2/driver"
	"golang.org/x/sys/unix"

	"headgate/internal/iface"
)

const loopbackIndex = 1

var everywhere = []netip.Prefix{netip.PrefixFrom(netip.IPv4Unspecified(), 0)}

// port is one end of a veth pair. Its methods run in its namespace.
type port struct {
	in         *Namespace
	name       string
	id         byte // unique in the lab
	addresses  []netip.Prefix
	neighbour  *port          // known statically, so that no ARP has to cross the link
	routes     []netip.Prefix // through the neighbour
	owned      netip.Prefix   // all of its addresses are the namespace's own
	wireFrames bool           // it sends checksummed frames of one MTU at most, as a wire carries them
	aggregates bool           // by GRO
	endpoint   bool           // its TCP builds one segment at a time, so it holds little and sends no bursts
}

func (p *port) index() uint32 { return 100 + uint32(p.id) }

func (p *port) mac() net.HardwareAddr { return net.HardwareAddr{2, 0, 0, 0, 0, p.id} }

func (p *port) message() *rtnetlink.LinkMessage {
	return &rtnetlink.LinkMessage{Index: p.index(), Attributes: &rtnetlink.LinkAttributes{
		Name: p.name, Address: p.mac(), NetNS: rtnetlink.NetNSForFD(uint32(p.in.fd())),
	}}
}

func withRoutes(f func(*rtnetlink.Conn) error) error {
	conn, err := rtnetlink.Dial(nil)
	if err != nil {
		return err
	}
	defer conn.Close()
	return f(conn)
}

func addVeth(a, b *port) error {
	message := a.message()
	message.Attributes.Info = &rtnetlink.LinkInfo{Kind: "veth", Data: &driver.Veth{PeerInfo: b.message()}}
	return withRoutes(func(conn *rtnetlink.Conn) error { return conn.Link.New(message) })
}

func (p *port) configure() error {
	if p.wireFrames {
		if err := disableOffloads(p.name); err != nil {
			return fmt.Errorf("turning offloads off: %w", err)
		}
	}
	if p.aggregates {
		if err := setOffloads(p.name, 1, unix.ETHTOOL_SGRO); err != nil {
			return fmt.Errorf("turning GRO on: %w", err)
		}
	}
	if p.endpoint {
		if err := iface.LimitToOneSegment(p.index()); err != nil {
			return fmt.Errorf("limiting bursts: %w", err)
		}
	}
	return withRoutes(func(conn *rtnetlink.Conn) error {
		for _, index := range []uint32{loopbackIndex, p.index()} {
			if err := conn.Link.Set(&rtnetlink.LinkMessage{Index: index, Flags: unix.IFF_UP, Change: unix.IFF_UP}); err != nil {
				return fmt.Errorf("bringing it up: %w", err)
			}
		}
		for _, prefix := range p.addresses {
			ip := prefix.Addr().AsSlice()
			err := conn.Address.New(&rtnetlink.AddressMessage{
				Family: unix.AF_INET, PrefixLength: uint8(prefix.Bits()), Index: p.index(),
				Attributes: &rtnetlink.AddressAttributes{Address: ip, Local: ip},
			})
			if err != nil {
				return fmt.Errorf("adding %s: %w", prefix, err)
			}
		}
		return nil
	})
}

// awaitCarrier waits for the kernel to notice that both ends are up. Until then it drops what is sent.
func (p *port) awaitCarrier() error {
	return withRoutes(func(conn *rtnetlink.Conn) error {
		for deadline := time.Now().Add(5 * time.Second); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
			state, err := conn.Link.Get(p.index())
			if err != nil || state.Flags&unix.IFF_RUNNING != 0 {
				return err
			}
		}
		return errors.New("it has no carrier")
	})
}

func (p *port) addNeighbours() error {
	if p.neighbour == nil {
		return nil
	}
	return withRoutes(func(conn *rtnetlink.Conn) error {
		for _, prefix := range p.neighbour.addresses {
			err := conn.Neigh.New(&rtnetlink.NeighMessage{
				Family: unix.AF_INET, Index: p.index(), State: unix.NUD_PERMANENT,
				Attributes: &rtnetlink.NeighAttributes{Address: prefix.Addr().AsSlice(), LLAddress: p.neighbour.mac()},
			})
			if err != nil {
				return fmt.Errorf("adding the neighbour %s: %w", prefix.Addr(), err)
			}
		}
		return p.addRoutes(conn)
	})
}

func (p *port) addRoutes(conn *rtnetlink.Conn) error {
	for _, to := range p.routes {
		err := conn.Route.Add(&rtnetlink.RouteMessage{
			Family: unix.AF_INET, DstLength: uint8(to.Bits()), Table: unix.RT_TABLE_MAIN, Protocol: unix.RTPROT_STATIC, Type: unix.RTN_UNICAST,
			Attributes: rtnetlink.RouteAttributes{Dst: to.Addr().AsSlice(), Gateway: p.neighbour.addresses[0].Addr().AsSlice(), OutIface: p.index()},
		})
		if err != nil {
			return fmt.Errorf("adding a route to %s: %w", to, err)
		}
	}
	if !p.owned.IsValid() {
		return nil
	}
	return conn.Route.Add(&rtnetlink.RouteMessage{
		Family: unix.AF_INET, DstLength: uint8(p.owned.Bits()), Table: unix.RT_TABLE_LOCAL, Protocol: unix.RTPROT_STATIC,
		Type: unix.RTN_LOCAL, Scope: unix.RT_SCOPE_HOST,
		Attributes: rtnetlink.RouteAttributes{Dst: p.owned.Addr().AsSlice(), OutIface: loopbackIndex},
	})
}
