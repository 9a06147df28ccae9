package lab

import (
	"fmt"
	"net"
	"net/netip"
	"os"

	"github.com/jsimonetti/rtnetlink/v2"
	"golang.org/x/sys/unix"

	"headgate/internal/iface"
)

// AddTUN makes an interface whose IP packets the file reads and writes. It goes with the file.
func (n *Namespace) AddTUN(address netip.Prefix, mtu uint32) (file *os.File, _ error) {
	err := n.Do(func() error {
		fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
		if err != nil {
			return fmt.Errorf("a VPN needs to open /dev/net/tun: %w", err)
		}
		request, _ := unix.NewIfreq("vpn%d") // the name is short enough
		request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
		err = unix.IoctlIfreq(fd, unix.TUNSETIFF, request)
		if file = os.NewFile(uintptr(fd), "tun"); err != nil {
			return err
		}
		device, err := net.InterfaceByName(request.Name())
		if err != nil {
			return err
		}
		index, ip := uint32(device.Index), address.Addr().AsSlice()
		if err := iface.LimitToOneSegment(index); err != nil {
			return err
		}
		return withRoutes(func(conn *rtnetlink.Conn) error {
			if err := conn.Link.Set(&rtnetlink.LinkMessage{Index: index, Flags: unix.IFF_UP, Change: unix.IFF_UP, Attributes: &rtnetlink.LinkAttributes{MTU: mtu}}); err != nil {
				return err
			}
			return conn.Address.New(&rtnetlink.AddressMessage{
				Family: unix.AF_INET, PrefixLength: uint8(address.Bits()), Index: index, Attributes: &rtnetlink.AddressAttributes{Address: ip, Local: ip},
			})
		})
	})
	if err != nil {
		_ = file.Close()
		return nil, err
	}
	return file, nil
}
