package nfq

import (
	"errors"
	"net/netip"
	"slices"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
)

func ipHeader(source, destination netip.Addr, protocol layers.IPProtocol) ipLayer {
	const hops = 64
	if source.Is6() {
		return &layers.IPv6{Version: 6, HopLimit: hops, NextHeader: protocol, SrcIP: source.AsSlice(), DstIP: destination.AsSlice()}
	}
	return &layers.IPv4{Version: 4, TTL: hops, Protocol: protocol, SrcIP: source.AsSlice(), DstIP: destination.AsSlice()}
}

func serialize(parts ...gopacket.SerializableLayer) ([]byte, error) {
	out := gopacket.NewSerializeBuffer()
	err := gopacket.SerializeLayers(out, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, parts...)
	return out.Bytes(), err
}

// bareReset is what a kernel sends for a socket that it does not have.
func bareReset(source, destination netip.AddrPort, seq uint32) ([]byte, error) {
	ip := ipHeader(source.Addr(), destination.Addr(), layers.IPProtocolTCP)
	tcp := &layers.TCP{SrcPort: layers.TCPPort(source.Port()), DstPort: layers.TCPPort(destination.Port()), Seq: seq, RST: true}
	unsummed := tcp.SetNetworkLayerForChecksum(ip)
	packet, err := serialize(ip, tcp)
	return packet, errors.Join(unsummed, err)
}

// portUnreachable answers a datagram in its receiver's name. The kernel's own ICMPv6
// errors would need an address of our namespace, which has none.
func portUnreachable(ends Endpoints, datagram []byte) ([]byte, error) {
	source, destination := ends.Responder.Addr(), ends.Initiator.Addr()
	if source.Is4() {
		return serialize(ipHeader(source, destination, layers.IPProtocolICMPv4),
			&layers.ICMPv4{TypeCode: layers.CreateICMPv4TypeCode(layers.ICMPv4TypeDestinationUnreachable, layers.ICMPv4CodePort)}, gopacket.Payload(datagram))
	}
	const unused = 4
	ip := ipHeader(source, destination, layers.IPProtocolICMPv6)
	icmp := &layers.ICMPv6{TypeCode: layers.CreateICMPv6TypeCode(layers.ICMPv6TypeDestinationUnreachable, layers.ICMPv6CodePortUnreachable)}
	unsummed := icmp.SetNetworkLayerForChecksum(ip)
	packet, err := serialize(ip, icmp, gopacket.Payload(slices.Concat(make([]byte, unused), datagram)))
	return packet, errors.Join(unsummed, err)
}
