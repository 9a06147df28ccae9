package load

import (
	"net"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// PreferController gives a socket the named congestion controller, if the user may have it.
func PreferController(raw syscall.RawConn, name string) error {
	return raw.Control(func(fd uintptr) {
		_ = unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, name) // Controller tells the result
	})
}

// Controller names a connection's congestion controller, or is empty.
func Controller(conn *net.TCPConn) (name string) {
	Control(conn, func(fd uintptr) { name, _ = unix.GetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION) })
	return name
}

// AckTime is the shortest time that the kernel has waited for an acknowledgement, if it tells.
func AckTime(conn *net.TCPConn) (took time.Duration, known bool) {
	Control(conn, func(fd uintptr) {
		if info, err := unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO); err == nil {
			took, known = time.Duration(info.Min_rtt)*time.Microsecond, info.Min_rtt != 0
		}
	})
	return took, known
}
