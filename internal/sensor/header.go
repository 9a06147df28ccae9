package sensor

import (
	"encoding/binary"
	"net/netip"

	"github.com/google/gopacket/layers"
)

// Ends name a flow by what it has on the wire. The ports are zero unless it is TCP or UDP,
// and in the later fragments of a datagram.
type Ends struct {
	Leg
	Protocol uint8
}

// The code points of traffic that asks to yield: RFC 8622's, and the older CS1.
const lowerEffort, classSelector1 = 1, 8

// header is what any IP packet says of its flow.
type header struct {
	Ends
	isBackground bool
}

// readHeader runs for each packet, and so reads the few fields itself. It must name a flow
// as the steering does.
func readHeader(packet []byte, outgoing bool) (h header, isIP bool) {
	const fragmentHeader = 8
	var source, destination netip.Addr
	var class uint8
	var transport []byte
	switch {
	case len(packet) >= 20 && packet[0]>>4 == 4:
		source, destination = netip.AddrFrom4([4]byte(packet[12:])), netip.AddrFrom4([4]byte(packet[16:]))
		if class, h.Protocol = packet[1], packet[9]; binary.BigEndian.Uint16(packet[6:])&0x1fff == 0 {
			transport = packet[min(4*int(packet[0]&0xf), len(packet)):]
		}
	case len(packet) >= 40 && packet[0]>>4 == 6:
		source, destination = netip.AddrFrom16([16]byte(packet[8:])), netip.AddrFrom16([16]byte(packet[24:]))
		class, h.Protocol, transport = packet[0]<<4|packet[1]>>4, packet[6], packet[40:]
		if fragment := transport; layers.IPProtocol(h.Protocol) == layers.IPProtocolIPv6Fragment && len(fragment) >= fragmentHeader {
			if h.Protocol, transport = fragment[0], fragment[fragmentHeader:]; binary.BigEndian.Uint16(fragment[2:])&0xfff8 != 0 {
				transport = nil
			}
		}
	default:
		return h, false
	}
	var ports [2]uint16
	if p := layers.IPProtocol(h.Protocol); (p == layers.IPProtocolTCP || p == layers.IPProtocolUDP) && len(transport) >= 4 {
		ports = [2]uint16{binary.BigEndian.Uint16(transport), binary.BigEndian.Uint16(transport[2:])}
	}
	if h.Remote, h.Local = netip.AddrPortFrom(source, ports[0]), netip.AddrPortFrom(destination, ports[1]); outgoing {
		h.Local, h.Remote = h.Remote, h.Local
	}
	h.isBackground = class>>2 == lowerEffort || class>>2 == classSelector1
	return h, true
}

// keepsLinkAlive finds what is never held back: ICMP, multicast, VRRP, DHCP and BFD.
func (e Ends) keepsLinkAlive() bool {
	switch layers.IPProtocol(e.Protocol) {
	case layers.IPProtocolICMPv4, layers.IPProtocolICMPv6, layers.IPProtocolVRRP:
		return true
	case layers.IPProtocolUDP:
		for _, port := range [...]uint16{e.Local.Port(), e.Remote.Port()} {
			switch port {
			case 67, 68, 546, 547, 3784, 3785, 4784:
				return true
			}
		}
	default:
	}
	return !e.Local.Addr().IsGlobalUnicast() || !e.Remote.Addr().IsGlobalUnicast()
}
