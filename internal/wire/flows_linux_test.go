package wire

import (
	"encoding/binary"
	"net/netip"
	"testing"

	"golang.org/x/sys/unix"
)

// rawKey is written by hand. A field of the wrong width or order may still work on a little-endian machine.
func TestKeyIsThatOfTheProgramsInBothByteOrders(t *testing.T) {
	ends := [2]netip.AddrPort{netip.MustParseAddrPort("192.0.2.1:4660"), netip.MustParseAddrPort("198.51.100.2:443")}
	stream := Stream{Key: Key{Ends: ends, Slot: 3}, Protocol: unix.IPPROTO_UDP, From: Far}
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		// The programs load addresses and ports straight from the packet.
		mapped := order.Uint32([]byte{0, 0, 0xff, 0xff})
		want := steerKey{
			Address:  [2][4]uint32{{2: mapped, 3: order.Uint32([]byte{192, 0, 2, 1})}, {2: mapped, 3: order.Uint32([]byte{198, 51, 100, 2})}},
			Port:     [2]uint16{order.Uint16([]byte{0x12, 0x34}), order.Uint16([]byte{0x01, 0xbb})},
			Protocol: unix.IPPROTO_UDP, Slot: 3, StreamFrom: uint16(Far),
		}
		data, err := binary.Append(nil, order, stream.raw())
		if err != nil {
			t.Fatal(err)
		}
		var got steerKey
		if n, err := binary.Decode(data, order, &got); err != nil || n != len(data) || got != want {
			t.Errorf("%v: the programs read %d of %d bytes as %+v, want %+v: %v", order, n, len(data), got, want, err)
		}
	}
}
