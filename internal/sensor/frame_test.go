package sensor

import (
	"encoding/binary"
	"testing"

	"github.com/google/gopacket/layers"
	"pgregory.net/rapid"
)

func TestOnlyIPWithinTwoTagsIsRead(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		tags := rapid.SliceOfN(rapid.Uint16(), 0, 4).Draw(t, "tags")
		payload := rapid.SampledFrom([]layers.EthernetType{
			layers.EthernetTypeIPv4, layers.EthernetTypeIPv6, layers.EthernetTypeMPLSUnicast, layers.EthernetTypePPPoESession,
		}).Draw(t, "payload")
		var f frame
		data := make([]byte, ethernetHeader-2)
		for i, tag := range tags {
			if i == 0 && rapid.Bool().Draw(t, "beside the frame") {
				f = frame{vlan: tag & vlanID, tags: 1}
				continue
			}
			data = binary.BigEndian.AppendUint16(data, rapid.SampledFrom([]uint16{0x8100, 0x88a8}).Draw(t, "kind"))
			data = binary.BigEndian.AppendUint16(data, tag)
		}
		data = binary.BigEndian.AppendUint16(data, uint16(payload))

		cut, short := rapid.IntRange(0, len(data)-1).Draw(t, "cut"), f
		if short.read(data[:cut:cut]); short.isIP() || short.payloadAt > cut {
			t.Fatalf("%x reads as %+v", data[:cut], short)
		}
		isIP := len(tags) <= 2 && (payload == layers.EthernetTypeIPv4 || payload == layers.EthernetTypeIPv6)
		if f.read(data); f.isIP() != isIP || isIP && f.payloadAt != len(data) || f.vlan != append(tags, 0)[0]&vlanID {
			t.Fatalf("%x reads as %+v", data, f)
		}
	})
}
