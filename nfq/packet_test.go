package nfq

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"reflect"
	"slices"
	"testing"

	"pgregory.net/rapid"

	_ "headgate/internal/testkit/seeded"
)

// wireOptions are TCP options by kind, but for the MSS and the end of the list.
var wireOptions = map[uint8][]byte{
	1: {1}, 3: {3, 3, 7}, 4: {4, 2}, 8: {8, 10, 1, 2, 3, 4, 0, 0, 0, 0}, 30: {30, 4, 1, 1}, 34: {34, 2},
}

func checksum(data []byte) uint16 {
	sum := 0
	for i, b := range data {
		sum += int(b) << (8 * (1 - i%2))
	}
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	return ^uint16(sum)
}

// wireForm writes a SYN without gopacket, checksums included.
func wireForm(s synPacket) []byte {
	big := binary.BigEndian
	var options []byte
	for _, kind := range s.Options {
		if options = append(options, wireOptions[kind]...); kind == 2 {
			options = big.AppendUint16(append(options, 2, 4), s.mss)
		}
	}
	options = append(options, make([]byte, -len(options)&3)...)
	tcp := big.AppendUint32(big.AppendUint16(big.AppendUint16(nil, s.Initiator.Port()), s.Responder.Port()), s.seq)
	offset, flags := byte(5+len(options)/4)<<4, byte(0x02)
	if s.AsksForAccurateECN {
		offset |= 1
	}
	if s.asksForECN {
		flags |= 0xc0
	}
	tcp = append(tcp, 0, 0, 0, 0, offset, flags, 0xfa, 0xf0, 0, 0, 0, 0)
	tcp = slices.Concat(tcp, options, bytes.Repeat([]byte{'x'}, s.Payload))
	addresses := slices.Concat(s.Initiator.Addr().AsSlice(), s.Responder.Addr().AsSlice())
	big.PutUint16(tcp[16:], checksum(slices.Concat(addresses, big.AppendUint16([]byte{0, 6}, uint16(len(tcp))), tcp)))

	if s.Initiator.Addr().Is6() {
		ip := big.AppendUint16(big.AppendUint32(nil, 6<<28|0xabcde), uint16(len(tcp)))
		return slices.Concat(ip, []byte{6, s.Hops}, addresses, tcp)
	}
	ip := slices.Concat(big.AppendUint16([]byte{0x45, 0}, uint16(20+len(tcp))), []byte{1, 2, 0x40, 0, s.Hops, 6, 0, 0}, addresses)
	big.PutUint16(ip[10:], checksum(ip))
	return append(ip, tcp...)
}

func drawEndpoints(t *rapid.T, size int) Endpoints {
	end := func() netip.AddrPort {
		address, _ := netip.AddrFromSlice(rapid.SliceOfN(rapid.Byte(), size, size).Draw(t, "address"))
		if address.Is4In6() {
			t.Skip("not an address on a wire")
		}
		return netip.AddrPortFrom(address, rapid.Uint16Min(1).Draw(t, "port"))
	}
	return Endpoints{end(), end()}
}

func drawSYN(t *rapid.T) synPacket {
	s := synPacket{
		Endpoints: drawEndpoints(t, rapid.SampledFrom([]int{4, 16}).Draw(t, "address size")),
		seq:       rapid.Uint32().Draw(t, "seq"), asksForECN: rapid.Bool().Draw(t, "ECN"),
		Features: Features{Hops: rapid.Byte().Draw(t, "hops"), Payload: rapid.IntRange(0, 99).Draw(t, "payload"), AsksForAccurateECN: rapid.Bool().Draw(t, "accurate ECN")},
	}
	size := 0
	for _, kind := range rapid.SliceOfDistinct(rapid.SampledFrom([]uint8{1, 2, 3, 4, 8, 30, 34}), rapid.ID).Draw(t, "options") {
		s.Options, size = append(s.Options, kind), size+len(wireOptions[kind])
		if kind == 2 {
			s.mss = rapid.Uint16().Draw(t, "mss")
		}
	}
	if size%4 != 0 {
		s.Options = append(s.Options, 0)
	}
	return s
}

func TestParseReadsAWholeSYNAndRefusesACutOne(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := drawSYN(t)
		packet := wireForm(want)
		if got, err := parseSYN(packet); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("parsed %+v (error: %v), want %+v", got, err, want)
		}
		if got, err := parseSYN(packet[:rapid.IntRange(0, len(packet)-1).Draw(t, "cut")]); err == nil {
			t.Fatalf("parsed %+v from part of a SYN", got)
		}
	})
}

func TestChecksumFindsAChangedBit(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		syn := drawSYN(t)
		packet := wireForm(syn)
		if !hasRightChecksum(packet) {
			t.Fatalf("%x is refused", packet)
		}
		headers := 20 + syn.Initiator.Addr().BitLen()/128*20
		packet[rapid.IntRange(headers, len(packet)-1).Draw(t, "byte")] ^= 1 << rapid.IntRange(0, 7).Draw(t, "bit")
		if hasRightChecksum(packet) {
			t.Fatalf("%x is accepted", packet)
		}
	})
}

func TestBareResetHasItsNumbersAndChecksum(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const tcpHeader, flagsAt, reset = 20, 13, 0x04
		syn := drawSYN(t)
		packet, err := bareReset(syn.Initiator, syn.Responder, syn.seq)
		if err != nil {
			t.Fatal(err)
		}
		at := len(packet) - tcpHeader
		addresses, tcp := slices.Concat(syn.Initiator.Addr().AsSlice(), syn.Responder.Addr().AsSlice()), packet[at:]
		if !bytes.HasSuffix(packet[:at], addresses) || !bytes.Equal(tcp[:8], wireForm(syn)[at:][:8]) || tcp[flagsAt] != reset ||
			checksum(slices.Concat(addresses, []byte{0, 6, 0, tcpHeader}, tcp)) != 0 {
			t.Fatalf("the reset is %x", packet)
		}
	})
}

func TestParseDatagramReadsTheEndsOfACutOne(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const udp, udpHeader = 17, 8
		syn := drawSYN(t)
		packet, protocolAt, headers := wireForm(syn), 9, 20
		if _, isUDP := parseDatagram(packet); isUDP {
			t.Fatal("a SYN is taken for a datagram")
		}
		if syn.Initiator.Addr().Is6() {
			protocolAt, headers = 6, 40
		}
		binary.BigEndian.PutUint16(packet[headers+4:], uint16(len(packet)-headers))
		cut := rapid.IntRange(headers+udpHeader, len(packet)).Draw(t, "cut")
		if got, isUDP := parseDatagram(with(packet, protocolAt, udp)[:cut]); !isUDP || got != syn.Endpoints {
			t.Fatalf("parsed %v (UDP: %v), want %v", got, isUDP, syn.Endpoints)
		}
	})
}

func example(initiator, responder string) []byte {
	ends := Endpoints{netip.MustParseAddrPort(initiator), netip.MustParseAddrPort(responder)}
	return wireForm(synPacket{Endpoints: ends, mss: 1460, Features: Features{Hops: 64, Options: []uint8{2, 4, 8, 1, 3}}})
}

func example4() []byte { return example("192.0.2.1:40000", "198.51.100.1:443") }
func example6() []byte { return example("[2001:db8::1]:40000", "[2001:db8::2]:443") }

func with(packet []byte, at int, value byte) []byte {
	packet[at] = value
	return packet
}

// extended6 has an empty extension header of the given kind.
func extended6(kind byte) []byte {
	packet := slices.Insert(with(example6(), 6, kind), 40, 6, 0, 1, 4, 0, 0, 0, 0)
	return with(packet, 5, packet[5]+8)
}

func withIPOptions() []byte {
	packet := slices.Insert(with(example4(), 0, 0x46), 20, 1, 1, 1, 0)
	return with(packet, 3, packet[3]+4)
}

func TestOddPacketsAreRefusedOrFlagged(t *testing.T) {
	const flagsAt, firstOptionAt = 33, 40
	for name, packet := range map[string][]byte{
		"SYN-ACK":             with(example4(), flagsAt, 0x12),
		"SYN-FIN":             with(example4(), flagsAt, 0x03),
		"SYN-RST":             with(example4(), flagsAt, 0x06),
		"no SYN":              with(example4(), flagsAt, 0),
		"UDP":                 with(example4(), 9, 17),
		"first fragment":      with(example4(), 6, 0x20),
		"overlong option":     with(example4(), firstOptionAt+1, 99),
		"port 0":              example("192.0.2.1:0", "198.51.100.1:443"),
		"mapped address":      example("[::ffff:192.0.2.1]:1", "[2001:db8::2]:443"),
		"IPv4 options":        withIPOptions(),
		"hop-by-hop options":  extended6(0),
		"destination options": extended6(60),
	} {
		if syn, err := parseSYN(packet); err == nil && !syn.HasIPOptions {
			t.Errorf("%s: taken for a plain SYN: %+v", name, syn)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range [][]byte{example4(), example6(), with(example4(), 9, 17), withIPOptions(), extended6(0), extended6(60), {}} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, packet []byte) {
		_, isUDP := parseDatagram(packet)
		syn, err := parseSYN(packet)
		if err != nil {
			return
		}
		hasRightChecksum(packet)
		if _, err := bareReset(syn.Initiator, syn.Responder, syn.seq); err != nil || isUDP {
			t.Fatalf("%+v has no reset (error: %v), or is UDP too: %v", syn, err, isUDP)
		}
	})
}
