// Package sensor measures the delay of governed flows, from the headers of their
// packets on the link or else by probes.
package sensor

import (
	"encoding/binary"
	"math"
	"net/netip"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
)

// Segment is what matters of a TCP packet's headers.
type Segment struct {
	source, destination netip.AddrPort
	Seq                 uint32
	// Ack is the cumulative acknowledgement, and Confirmed the highest byte that
	// it or a selective one covers.
	Ack, Confirmed uint32
	Window         uint16
	Payload        int
	HasTimestamps  bool
	Stamp, Echo    uint32
}

// decoder reads packets that were cut after their headers. It reuses its memory.
type decoder struct {
	ip4              layers.IPv4
	ip6              layers.IPv6
	tcp              layers.TCP
	parser4, parser6 *gopacket.DecodingLayerParser
	decoded          []gopacket.LayerType
	scratch          []byte
}

func newDecoder() *decoder {
	d := &decoder{}
	d.parser4 = gopacket.NewDecodingLayerParser(layers.LayerTypeIPv4, &d.ip4, &d.tcp)
	d.parser6 = gopacket.NewDecodingLayerParser(layers.LayerTypeIPv6, &d.ip6, &d.tcp)
	d.parser4.IgnoreUnsupported, d.parser6.IgnoreUnsupported = true, true
	return d
}

// decode reads the start of an IP packet whose whole length is given. It refuses
// all but the segments of an established TCP connection.
func (d *decoder) decode(packet []byte, length int) (Segment, bool) {
	if len(packet) == 0 {
		return Segment{}, false
	}
	parser, readable := d.parser4, packet
	if packet[0]>>4 == 6 {
		parser, readable = d.parser6, d.withLength6(packet)
	}
	if parser.DecodeLayers(readable, &d.decoded) != nil || len(d.decoded) != 2 || d.decoded[1] != layers.LayerTypeTCP || !d.tcp.ACK || d.tcp.SYN {
		return Segment{}, false
	}
	source, destination, headers := d.ip4.SrcIP, d.ip4.DstIP, len(d.ip4.Contents)
	stated := int(binary.BigEndian.Uint16(packet[2:]))
	if parser == d.parser6 {
		source, destination, headers = d.ip6.SrcIP, d.ip6.DstIP, len(d.ip6.Contents)
		stated = headers + int(binary.BigEndian.Uint16(packet[4:]))
	}
	// A short frame is padded, and an offloaded one may state no length.
	if stated > headers {
		length = min(length, stated)
	}
	from, _ := netip.AddrFromSlice(source)
	to, _ := netip.AddrFromSlice(destination)
	s := Segment{
		source: netip.AddrPortFrom(from, uint16(d.tcp.SrcPort)), destination: netip.AddrPortFrom(to, uint16(d.tcp.DstPort)),
		Seq: d.tcp.Seq, Ack: d.tcp.Ack, Confirmed: d.tcp.Ack, Window: d.tcp.Window,
		Payload: max(length-headers-len(d.tcp.Contents), 0),
	}
	for _, option := range d.tcp.Options {
		if len(option.OptionData) < 8 {
			continue
		}
		first, second := binary.BigEndian.Uint32(option.OptionData), binary.BigEndian.Uint32(option.OptionData[4:])
		if option.OptionType == layers.TCPOptionKindTimestamps {
			s.HasTimestamps, s.Stamp, s.Echo = true, first, second
		} else if option.OptionType == layers.TCPOptionKindSACK && after(second, s.Ack) {
			s.Confirmed = second
		}
	}
	return s, true
}

// withLength6 gives an IPv6 packet that states no length the largest one, as
// gopacket would refuse it.
func (d *decoder) withLength6(packet []byte) []byte {
	if len(packet) < 6 || binary.BigEndian.Uint16(packet[4:]) != 0 {
		return packet
	}
	d.scratch = append(d.scratch[:0], packet...)
	binary.BigEndian.PutUint16(d.scratch[4:], math.MaxUint16)
	return d.scratch
}

// after compares sequence numbers, which wrap.
func after(a, b uint32) bool { return int32(a-b) > 0 }
