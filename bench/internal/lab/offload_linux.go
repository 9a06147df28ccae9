package lab

import (
	"unsafe"

	"github.com/jsimonetti/rtnetlink/v2"
	"github.com/mdlayher/netlink"
	"github.com/mdlayher/netlink/nlenc"
	"golang.org/x/sys/unix"
)

// disableOffloads makes the kernel cut and checksum packets before the interface sees them.
func disableOffloads(name string) error {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	for _, command := range []uint32{unix.ETHTOOL_STXCSUM, unix.ETHTOOL_STSO, unix.ETHTOOL_SGSO} {
		request := struct {
			name  [unix.IFNAMSIZ]byte
			value *[2]uint32 // struct ethtool_value: the command, and 0 for off
			_     [24]byte
		}{value: &[2]uint32{command, 0}}
		copy(request.name[:], name)
		if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request))); errno != 0 {
			return errno
		}
	}
	return nil
}

// limitToOneSegment sets gso_max_segs, for which rtnetlink has no field.
func limitToOneSegment(index uint32) error {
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
