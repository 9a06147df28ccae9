package nfq

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"
	"sync"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
)

// Endpoints are the two ends of a connection as one of its packets names them.
type Endpoints struct {
	Initiator netip.AddrPort `json:"from"`
	Responder netip.AddrPort `json:"to"`
}

// Features are what a SYN asks of its connection, beyond the usual.
type Features struct {
	// Options lists the kinds of the TCP options.
	Options []uint8
	// Payload counts the bytes of data.
	Payload int
	// Hops is its TTL on the link.
	Hops uint8
	// HasIPOptions says that the IP header is more than the plain one.
	HasIPOptions       bool
	AsksForAccurateECN bool
}

// synPacket is what matters of a SYN's headers.
type synPacket struct {
	Endpoints
	Features
	seq        uint32
	mss        uint16
	asksForECN bool
}

var (
	errNotSYN   = errors.New("not a whole TCP SYN")
	errChecksum = errors.New("its checksum is wrong")
)

// synLayers is a decoded SYN. One of ip4 and ip6 is in use.
type synLayers struct {
	is6 bool
	ip4 layers.IPv4
	ip6 layers.IPv6
	tcp layers.TCP
}

type ipLayer interface {
	gopacket.NetworkLayer
	gopacket.SerializableLayer
}

func (l *synLayers) ip() ipLayer {
	if l.is6 {
		return &l.ip6
	}
	return &l.ip4
}

// synDecoder is reused, as its parsers cost more to make than a SYN does to read.
type synDecoder struct {
	synLayers
	parser4, parser6 *gopacket.DecodingLayerParser
	decoded          []gopacket.LayerType
}

var synDecoders = sync.Pool{New: func() any {
	d := &synDecoder{}
	d.parser4 = gopacket.NewDecodingLayerParser(layers.LayerTypeIPv4, &d.ip4, &d.tcp)
	d.parser6 = gopacket.NewDecodingLayerParser(layers.LayerTypeIPv6, &d.ip6, &d.tcp)
	d.parser4.IgnoreUnsupported, d.parser6.IgnoreUnsupported = true, true
	return d
}}

func borrowDecoder() *synDecoder {
	d, _ := synDecoders.Get().(*synDecoder)
	return d
}

// decode refuses fragments and IPv6 extension headers, as a socket of ours
// could not reproduce them.
func (d *synDecoder) decode(packet []byte) error {
	if len(packet) == 0 {
		return errNotSYN
	}
	d.synLayers = synLayers{is6: packet[0]>>4 == 6}
	parser := d.parser4
	if d.is6 {
		parser = d.parser6
	}
	if err := parser.DecodeLayers(packet, &d.decoded); err != nil {
		return err
	}
	if parser.Truncated || len(d.decoded) != 2 || d.decoded[1] != layers.LayerTypeTCP || !d.tcp.SYN || d.tcp.ACK || d.tcp.RST || d.tcp.FIN {
		return errNotSYN
	}
	return nil
}

// parseSYN reads an IP packet.
func parseSYN(packet []byte) (synPacket, error) {
	l := borrowDecoder()
	defer synDecoders.Put(l)
	if err := l.decode(packet); err != nil {
		return synPacket{}, err
	}
	ip4, ip6, tcp := &l.ip4, &l.ip6, &l.tcp
	syn := synPacket{seq: tcp.Seq, asksForECN: tcp.ECE && tcp.CWR, Features: Features{Payload: len(tcp.Payload), AsksForAccurateECN: tcp.NS}}
	source, destination := ip4.SrcIP, ip4.DstIP
	syn.Hops, syn.HasIPOptions = ip4.TTL, ip4.IHL > 5
	if l.is6 {
		source, destination = ip6.SrcIP, ip6.DstIP
		syn.Hops, syn.HasIPOptions = ip6.HopLimit, ip6.HopByHop != nil
	}
	from, _ := netip.AddrFromSlice(source)
	to, _ := netip.AddrFromSlice(destination)
	syn.Initiator = netip.AddrPortFrom(from, uint16(tcp.SrcPort))
	syn.Responder = netip.AddrPortFrom(to, uint16(tcp.DstPort))
	if from.Is4In6() || to.Is4In6() || tcp.SrcPort == 0 || tcp.DstPort == 0 {
		return synPacket{}, errNotSYN
	}
	syn.Options = slices.Grow(syn.Options, len(tcp.Options))
	for _, option := range tcp.Options {
		syn.Options = append(syn.Options, uint8(option.OptionType))
		if option.OptionType == layers.TCPOptionKindMSS && len(option.OptionData) == 2 {
			syn.mss = binary.BigEndian.Uint16(option.OptionData)
		}
	}
	return syn, nil
}

// hasRightChecksum takes a SYN that parses.
func hasRightChecksum(packet []byte) bool {
	l := borrowDecoder()
	defer synDecoders.Put(l)
	if l.decode(packet) != nil || l.tcp.SetNetworkLayerForChecksum(l.ip()) != nil {
		return false
	}
	// The sum includes the checksum itself.
	rest, err := l.tcp.ComputeChecksum()
	return err == nil && rest == 0
}

// parseDatagram reads the ends of a UDP packet, which may be cut short.
func parseDatagram(packet []byte) (ends Endpoints, isUDP bool) {
	const protocolAt4, protocolAt6 = 9, 6
	first, protocolAt := layers.LayerTypeIPv4, protocolAt4
	if len(packet) > 0 && packet[0]>>4 == 6 {
		first, protocolAt = layers.LayerTypeIPv6, protocolAt6
	}
	if len(packet) <= protocolAt || layers.IPProtocol(packet[protocolAt]) != layers.IPProtocolUDP {
		return ends, false
	}
	var ip4 layers.IPv4
	var ip6 layers.IPv6
	var udp layers.UDP
	var decoded []gopacket.LayerType
	_ = gopacket.NewDecodingLayerParser(first, &ip4, &ip6, &udp).DecodeLayers(packet, &decoded) // it stops at the payload
	from, _ := netip.AddrFromSlice(slices.Concat(ip4.SrcIP, ip6.SrcIP))
	to, _ := netip.AddrFromSlice(slices.Concat(ip4.DstIP, ip6.DstIP))
	return Endpoints{netip.AddrPortFrom(from, uint16(udp.SrcPort)), netip.AddrPortFrom(to, uint16(udp.DstPort))}, slices.Contains(decoded, layers.LayerTypeUDP)
}
