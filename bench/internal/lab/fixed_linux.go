package lab

import (
	"cmp"
	"math"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"headgate/bench/internal/link"
)

// FixedRates is a provider's usual shaper: HTB with a class for each subscriber, on the port by
// which one direction leaves. A hash of the address's last byte finds the class, so at most 255 fit.
type FixedRates struct {
	Subscribers int
	Rate        float64 // of each, in bits per second
	Direction   link.Direction
}

func (f *FixedRates) install() error {
	const sourceOffset, destinationOffset, table = 12, 16, 1 << 20
	name, offset := AccessInterface, int32(destinationOffset)
	if f.Direction == link.Up {
		name, offset = coreInterface, sourceOffset
	}
	device, err := netlink.LinkByName(name)
	if err != nil {
		return err
	}
	index, root := device.Attrs().Index, netlink.MakeHandle(1, 0)
	if err := addHTB(index, root, 0); err != nil {
		return err
	}
	filter := func(u netlink.U32, handle uint32) error {
		u.FilterAttrs = netlink.FilterAttrs{LinkIndex: index, Parent: root, Priority: 1, Protocol: unix.ETH_P_IP, Handle: handle}
		return absent("cls_u32", netlink.FilterAdd(&u))
	}
	err = cmp.Or(filter(netlink.U32{Divisor: 256}, table),
		filter(netlink.U32{Link: table, Sel: &netlink.TcU32Sel{Hmask: math.MaxUint8, Hoff: int16(offset), Keys: make([]netlink.TcU32Key, 1)}}, 0))
	for n := 1; n <= f.Subscribers && err == nil; n++ {
		class := netlink.MakeHandle(1, uint16(n))
		err = cmp.Or(addHTBClass(index, class, root, f.Rate), filter(netlink.U32{Hash: table | uint32(n)<<12, ClassId: class}, 0))
	}
	return err
}
