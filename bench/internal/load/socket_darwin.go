package load

import (
	"net"
	"time"

	"golang.org/x/sys/unix"
)

// AckTime is how long the kernel waited for the latest acknowledgement, in whole milliseconds, if it tells.
func AckTime(conn *net.TCPConn) (took time.Duration, known bool) {
	Control(conn, func(fd uintptr) {
		if info, err := unix.GetsockoptTCPConnectionInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_CONNECTION_INFO); err == nil {
			took, known = time.Duration(info.Rttcur)*time.Millisecond, true
		}
	})
	return took, known
}
