//go:build linux || darwin

package load

import (
	"encoding/binary"
	"net"
	"time"

	"golang.org/x/sys/unix"
)

// The options of this file only sharpen a measurement, so a refusal is no error.

// limitUnsent keeps the sender's own buffer out of the in-stream delay.
func limitUnsent(conn *net.TCPConn, bytes int) {
	Control(conn, func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, bytes) })
}

func stampArrivals(conn *net.UDPConn) {
	Control(conn, func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_TIMESTAMP, 1) })
}

// arrival is when the kernel received a datagram, by Now.
func arrival(message []byte) time.Duration {
	now := time.Now()
	var stamp unix.Timeval
	if len(message) >= unix.CmsgLen(0) {
		if _, data, _, err := unix.ParseOneSocketControlMessage(message); err == nil {
			_, _ = binary.Decode(data, binary.NativeEndian, &stamp) // a zero stamp is too old
		}
	}
	// The stamp is on the wall clock, which may have been set since.
	if age := now.Sub(time.Unix(stamp.Unix())); age > 0 && age < time.Second {
		now = now.Add(-age)
	}
	return now.Sub(origin)
}
