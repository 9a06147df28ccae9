package sensor

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/google/gopacket/layers"
)

// Ends name a flow by what it has on the wire. The ports are zero unless it is TCP or UDP.
type Ends struct {
	Leg
	Protocol uint8
}

// The code points of traffic that asks to yield: RFC 8622's, and the older CS1.
const lowerEffort, classSelector1 = 1, 8

// header is what any IP packet says of its flow.
type header struct {
	Ends
	isBackground, isSYN bool
	// datagram is a fragment's number. Only the first has ports.
	datagram                    uint32
	isFragment, isLaterFragment bool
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
		class, h.Protocol, transport = packet[1], packet[9], packet[min(4*int(packet[0]&0xf), len(packet)):]
		place := binary.BigEndian.Uint16(packet[6:])
		h.datagram, h.isFragment, h.isLaterFragment = uint32(binary.BigEndian.Uint16(packet[4:])), place&0x3fff != 0, place&0x1fff != 0
	case len(packet) >= 40 && packet[0]>>4 == 6:
		source, destination = netip.AddrFrom16([16]byte(packet[8:])), netip.AddrFrom16([16]byte(packet[24:]))
		class, h.Protocol, transport = packet[0]<<4|packet[1]>>4, packet[6], packet[40:]
		if fragment := transport; layers.IPProtocol(h.Protocol) == layers.IPProtocolIPv6Fragment && len(fragment) >= fragmentHeader {
			h.Protocol, transport = fragment[0], fragment[fragmentHeader:]
			h.datagram, h.isFragment, h.isLaterFragment = binary.BigEndian.Uint32(fragment[4:]), true, binary.BigEndian.Uint16(fragment[2:])&0xfff8 != 0
		}
	default:
		return h, false
	}
	var ports [2]uint16
	if p := layers.IPProtocol(h.Protocol); (p == layers.IPProtocolTCP || p == layers.IPProtocolUDP) && len(transport) >= 4 && !h.isLaterFragment {
		ports = [2]uint16{binary.BigEndian.Uint16(transport), binary.BigEndian.Uint16(transport[2:])}
	}
	if h.Remote, h.Local = netip.AddrPortFrom(source, ports[0]), netip.AddrPortFrom(destination, ports[1]); outgoing {
		h.Local, h.Remote = h.Remote, h.Local
	}
	const flagsAt, syn = 13, 0x02
	h.isSYN = layers.IPProtocol(h.Protocol) == layers.IPProtocolTCP && ports[0] != 0 && len(transport) > flagsAt && transport[flagsAt]&syn != 0
	h.isBackground = class>>2 == lowerEffort || class>>2 == classSelector1
	return h, true
}

// keepsLinkAlive finds what is never held back: ICMP, multicast and VRRP.
func (e Ends) keepsLinkAlive() bool {
	p := layers.IPProtocol(e.Protocol)
	return p == layers.IPProtocolICMPv4 || p == layers.IPProtocolICMPv6 || p == layers.IPProtocolVRRP || !e.Local.Addr().IsGlobalUnicast() || !e.Remote.Addr().IsGlobalUnicast()
}

// hasControlPort finds DHCP and BFD, or whatever uses their ports.
func (e Ends) hasControlPort() bool {
	isControl := func(end netip.AddrPort) bool {
		return slices.Contains([]uint16{67, 68, 546, 547, 3784, 3785, 4784}, end.Port())
	}
	return layers.IPProtocol(e.Protocol) == layers.IPProtocolUDP && (isControl(e.Local) || isControl(e.Remote))
}
