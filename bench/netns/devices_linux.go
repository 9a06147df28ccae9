package netns

import (
	"cmp"
	"fmt"
	"net"
	"unsafe"

	"golang.org/x/sys/unix"
)

// SetOffloads sets features of a device in the calling thread's namespace, by commands like ETHTOOL_SGRO.
func SetOffloads(name string, value uint32, commands ...uint32) error {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	for _, command := range commands {
		request := struct {
			name  [unix.IFNAMSIZ]byte
			value *[2]uint32 // struct ethtool_value: the command, and 0 for off
			_     [24]byte
		}{value: &[2]uint32{command, value}}
		copy(request.name[:], name)
		if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request))); errno != 0 {
			return errno
		}
	}
	return nil
}

// OpenPPPoE starts a session in the kernel as pppd does, but with nothing to negotiate. Its
// interface has the number unit, and lasts until end is called, which follows an error too.
func OpenPPPoE(unit int, carrier string, peer net.HardwareAddr) (end func(), _ error) {
	const overEthernet, session = 0, 1
	socket, errSocket := unix.Socket(unix.AF_PPPOX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, overEthernet)
	channel, errChannel := unix.Open("/dev/ppp", unix.O_RDWR|unix.O_CLOEXEC, 0)
	device, errDevice := unix.Open("/dev/ppp", unix.O_RDWR|unix.O_CLOEXEC, 0)
	end = func() { _, _, _ = unix.Close(device), unix.Close(channel), unix.Close(socket) }
	if err := cmp.Or(errSocket, errChannel, errDevice); err != nil {
		return end, fmt.Errorf("open PPPoE, which needs root and the module pppoe: %w", err)
	}
	if err := unix.Connect(socket, &unix.SockaddrPPPoE{SID: session, Remote: peer, Dev: carrier}); err != nil {
		return end, fmt.Errorf("start a PPPoE session: %w", err)
	}
	number, err := unix.IoctlGetUint32(socket, unix.PPPIOCGCHAN)
	return end, cmp.Or(err,
		unix.IoctlSetPointerInt(channel, unix.PPPIOCATTCHAN, int(number)),
		unix.IoctlSetPointerInt(device, unix.PPPIOCNEWUNIT, unit),
		unix.IoctlSetPointerInt(channel, unix.PPPIOCCONNECT, unit))
}
