package sensor

import (
	"encoding/binary"

	"github.com/google/gopacket/layers"
)

const (
	ethernetHeader, tagSize, pppoeHeader = 14, 4, 8
	// mostTags is MOST_TAGS of the steering, which cannot act on what has more.
	mostTags = 2
	vlanID   = 0x0fff
)

// frame is what an Ethernet header and its VLAN tags say.
type frame struct {
	// vlan is the outermost tag's, or zero.
	vlan      uint16
	tags      int
	payloadAt int
	payload   layers.EthernetType
}

// read adds the tags in a frame to the one that the kernel may have kept beside it.
func (f *frame) read(data []byte) {
	if f.payloadAt = min(ethernetHeader, len(data)); len(data) < ethernetHeader {
		return
	}
	for {
		f.payload = layers.EthernetType(binary.BigEndian.Uint16(data[f.payloadAt-2:]))
		if f.payload != layers.EthernetTypeDot1Q && f.payload != layers.EthernetTypeQinQ || f.tags == mostTags || len(data) < f.payloadAt+tagSize {
			return
		}
		if f.tags++; f.tags == 1 {
			f.vlan = binary.BigEndian.Uint16(data[f.payloadAt:]) & vlanID
		}
		f.payloadAt += tagSize
	}
}

func (f *frame) isIP() bool {
	return f.payload == layers.EthernetTypeIPv4 || f.payload == layers.EthernetTypeIPv6
}
