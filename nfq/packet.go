package nfq

import (
	"encoding/binary"
	"errors"
	"net/netip"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
)

// Endpoints are the two ends of a connection as one of its packets names them.
type Endpoints struct {
	Initiator, Responder netip.AddrPort
}

// synPacket is what matters of a SYN's headers.
type synPacket struct {
	Endpoints
	seq          uint32
	hops, class  uint8
	mss          uint16
	options      []uint8
	payload      int
	hasIPOptions bool
}

var errNotSYN = errors.New("not a whole TCP SYN")

// parseSYN reads an IP packet. Fragments and IPv6 extension headers are errors,
// as a socket of ours could not reproduce them.
func parseSYN(packet []byte) (synPacket, error) {
	if len(packet) == 0 {
		return synPacket{}, errNotSYN
	}
	var (
		ip4     layers.IPv4
		ip6     layers.IPv6
		tcp     layers.TCP
		decoded []gopacket.LayerType
	)
	first := layers.LayerTypeIPv4
	if packet[0]>>4 == 6 {
		first = layers.LayerTypeIPv6
	}
	parser := gopacket.NewDecodingLayerParser(first, &ip4, &ip6, &tcp)
	parser.IgnoreUnsupported = true
	if err := parser.DecodeLayers(packet, &decoded); err != nil {
		return synPacket{}, err
	}
	if parser.Truncated || len(decoded) != 2 || decoded[1] != layers.LayerTypeTCP || !tcp.SYN || tcp.ACK || tcp.RST || tcp.FIN {
		return synPacket{}, errNotSYN
	}

	syn := synPacket{seq: tcp.Seq, payload: len(tcp.Payload)}
	source, destination := ip4.SrcIP, ip4.DstIP
	syn.hops, syn.class, syn.hasIPOptions = ip4.TTL, ip4.TOS, ip4.IHL > 5
	if first == layers.LayerTypeIPv6 {
		source, destination = ip6.SrcIP, ip6.DstIP
		syn.hops, syn.class, syn.hasIPOptions = ip6.HopLimit, ip6.TrafficClass, ip6.HopByHop != nil
	}
	from, _ := netip.AddrFromSlice(source)
	to, _ := netip.AddrFromSlice(destination)
	syn.Initiator = netip.AddrPortFrom(from, uint16(tcp.SrcPort))
	syn.Responder = netip.AddrPortFrom(to, uint16(tcp.DstPort))
	if from.Is4In6() || to.Is4In6() || tcp.SrcPort == 0 || tcp.DstPort == 0 {
		return synPacket{}, errNotSYN
	}
	for _, option := range tcp.Options {
		syn.options = append(syn.options, uint8(option.OptionType))
		if option.OptionType == layers.TCPOptionKindMSS && len(option.OptionData) == 2 {
			syn.mss = binary.BigEndian.Uint16(option.OptionData)
		}
	}
	return syn, nil
}
