// Package pppoe gives the lab and the tests a PPPoE link with no pppd.
package pppoe

import (
	"cmp"
	"fmt"
	"net"

	"golang.org/x/sys/unix"
)

// Open starts a session in the kernel as pppd does, but with nothing to negotiate. Its
// interface has the number unit, and lasts until end is called, which follows an error too.
func Open(unit int, carrier string, peer net.HardwareAddr) (end func(), _ error) {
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
