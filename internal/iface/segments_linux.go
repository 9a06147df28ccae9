package iface

import (
	"github.com/jsimonetti/rtnetlink/v2"
	"github.com/mdlayher/netlink"
	"github.com/mdlayher/netlink/nlenc"
	"golang.org/x/sys/unix"
)

// LimitToOneSegment sets gso_max_segs, for which rtnetlink has no field.
func LimitToOneSegment(index uint32) error {
	header, err := (&rtnetlink.LinkMessage{Index: index}).MarshalBinary()
	if err != nil {
		return err
	}
	limit, err := netlink.MarshalAttributes([]netlink.Attribute{{Type: unix.IFLA_GSO_MAX_SEGS, Data: nlenc.Uint32Bytes(1)}})
	if err != nil {
		return err
	}
	conn, err := netlink.Dial(unix.NETLINK_ROUTE, nil)
	if err != nil {
		return err
	}
	defer conn.Close()
	_, err = conn.Execute(netlink.Message{
		Header: netlink.Header{Type: unix.RTM_SETLINK, Flags: netlink.Request | netlink.Acknowledge},
		Data:   append(header, limit...),
	})
	return err
}
