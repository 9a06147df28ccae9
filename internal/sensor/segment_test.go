package sensor

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"

	"pgregory.net/rapid"

	_ "headgate/internal/testkit/seeded"
)

const flagACK, flagSYN = 0x10, 0x02

// headersOf writes a segment's headers, and returns its whole length.
func headersOf(s Segment) (headers []byte, length int) {
	big := binary.BigEndian
	var options []byte
	if s.HasTimestamps {
		options = big.AppendUint32(big.AppendUint32([]byte{1, 1, 8, 10}, s.Stamp), s.Echo)
	}
	if s.Confirmed != s.Ack {
		options = big.AppendUint32(big.AppendUint32(append(options, 1, 1, 5, 10), s.Confirmed-1), s.Confirmed)
	}
	tcp := big.AppendUint16(big.AppendUint16(nil, s.source.Port()), s.destination.Port())
	tcp = big.AppendUint32(big.AppendUint32(tcp, s.Seq), s.Ack)
	tcp = big.AppendUint16(append(tcp, byte(5+len(options)/4)<<4, flagACK), s.Window)
	tcp = append(append(tcp, 0, 0, 0, 0), options...)

	size := len(tcp) + s.Payload
	ip := append(big.AppendUint16([]byte{0x45, 0}, uint16(20+size)), 0, 0, 0, 0, 64, 6, 0, 0)
	if s.source.Addr().Is6() {
		ip = append(big.AppendUint16([]byte{0x60, 0, 0, 0}, uint16(size)), 6, 64)
	}
	headers = slices.Concat(ip, s.source.Addr().AsSlice(), s.destination.Addr().AsSlice(), tcp)
	return headers, len(headers) + s.Payload
}

func drawSegment(t *rapid.T) Segment {
	size := rapid.SampledFrom([]int{4, 16}).Draw(t, "address size")
	end := func() netip.AddrPort {
		address, _ := netip.AddrFromSlice(rapid.SliceOfN(rapid.Byte(), size, size).Draw(t, "address"))
		return netip.AddrPortFrom(address, rapid.Uint16().Draw(t, "port"))
	}
	s := Segment{
		source: end(), destination: end(), Seq: rapid.Uint32().Draw(t, "seq"), Ack: rapid.Uint32().Draw(t, "ack"),
		Window: rapid.Uint16().Draw(t, "window"), Payload: rapid.IntRange(0, 65000).Draw(t, "payload"),
	}
	s.Confirmed = s.Ack + rapid.Uint32Range(0, 1<<30).Draw(t, "selectively acknowledged")
	if rapid.Bool().Draw(t, "timestamps") {
		s.HasTimestamps, s.Stamp, s.Echo = true, rapid.Uint32().Draw(t, "stamp"), rapid.Uint32().Draw(t, "echo")
	}
	return s
}

func TestDecoderReadsCutAndPaddedPackets(t *testing.T) {
	d := newDecoder() // shared, so that what one packet leaves behind would show
	rapid.Check(t, func(t *rapid.T) {
		want := drawSegment(t)
		headers, length := headersOf(want)
		length += rapid.IntRange(0, 6).Draw(t, "padding")
		captured := slices.Concat(headers, make([]byte, min(length, 128)-len(headers)))
		if got, ok := d.decode(captured, length); !ok || got != want {
			t.Fatalf("decoded %+v (ok: %t), want %+v", got, ok, want)
		}
		if got, ok := d.decode(headers[:rapid.IntRange(0, len(headers)-1).Draw(t, "cut")], length); ok {
			t.Fatalf("decoded %+v from part of the headers", got)
		}
	})
}

var (
	example4 = Segment{source: netip.MustParseAddrPort("192.0.2.1:1"), destination: netip.MustParseAddrPort("192.0.2.2:2"), Ack: 9, Confirmed: 9}
	example6 = Segment{
		source: netip.MustParseAddrPort("[2001:db8::1]:1"), destination: netip.MustParseAddrPort("[2001:db8::2]:2"),
		Ack: 9, Confirmed: 5000, HasTimestamps: true, Stamp: 7, Echo: 8, Payload: 1400,
	}
)

func TestDecoderTakesTheLengthOfAnOffloadedPacketFromTheKernel(t *testing.T) {
	for lengthAt, want := range map[int]Segment{2: example4, 4: example6} {
		want.Payload = 100_000
		headers, length := headersOf(want)
		clear(headers[lengthAt:][:2])
		if got, ok := newDecoder().decode(append(headers, make([]byte, 128-len(headers))...), length); !ok || got != want {
			t.Errorf("decoded %+v (ok: %t), want %+v", got, ok, want)
		}
	}
}

func TestDecoderIgnoresTheReportOfADuplicate(t *testing.T) {
	s := example4
	s.Confirmed = s.Ack - 5
	if got, _ := newDecoder().decode(headersOf(s)); got.Confirmed != s.Ack {
		t.Errorf("confirmed is %d, want %d", got.Confirmed, s.Ack)
	}
}

func TestDecoderRefusesAllButEstablishedTCP(t *testing.T) {
	for name, change := range map[string]struct {
		at    int
		value byte
	}{"SYN-ACK": {33, flagSYN | flagACK}, "no ACK": {33, 0}, "UDP": {9, 17}, "fragment": {7, 1}} {
		headers, length := headersOf(example4)
		headers[change.at] = change.value
		if _, ok := newDecoder().decode(headers, length); ok {
			t.Errorf("%s was decoded", name)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, s := range []Segment{example4, example6} {
		headers, _ := headersOf(s)
		f.Add(headers, uint16(s.Payload))
	}
	f.Fuzz(func(t *testing.T, packet []byte, cut uint16) {
		length, used := len(packet)+int(cut), newDecoder()
		used.decode(headersOf(example6))
		s, ok := newDecoder().decode(packet, length)
		if again, _ := used.decode(packet, length); again != s {
			t.Fatalf("a new decoder reads %+v, and a used one %+v", s, again)
		}
		if ok && (s.Payload < 0 || s.Payload > length-40 || !s.source.IsValid() || after(s.Ack, s.Confirmed)) {
			t.Fatalf("%d bytes decode to %+v", length, s)
		}
	})
}
