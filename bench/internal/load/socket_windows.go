package load

import (
	"encoding/binary"
	"net"
	"time"
	"unsafe"

	"golang.org/x/sys/windows"
)

// SIO_TCP_INFO, which Windows has since 10 version 1703, and the layout of its TCP_INFO_v0.
const (
	sioTCPInfo   = windows.IOC_INOUT | windows.IOC_VENDOR | 39
	tcpInfoSize  = 88
	minRTTOffset = 24
)

// AckTime is the shortest time that the kernel has waited for an acknowledgement, if it tells.
func AckTime(conn *net.TCPConn) (took time.Duration, known bool) {
	Control(conn, func(fd uintptr) {
		var version [4]byte
		var info [tcpInfoSize]byte
		var size uint32
		if windows.WSAIoctl(windows.Handle(fd), sioTCPInfo, &version[0], uint32(len(version)), &info[0], tcpInfoSize, &size, nil, 0) == nil {
			took, known = time.Duration(binary.LittleEndian.Uint32(info[minRTTOffset:]))*time.Microsecond, true
		}
	})
	return took, known
}

var (
	kernel32 = windows.NewLazySystemDLL("kernel32.dll")
	counter  = kernel32.NewProc("QueryPerformanceCounter")

	frequency = query(kernel32.NewProc("QueryPerformanceFrequency"))
	origin    = query(counter)
)

func query(proc *windows.LazyProc) (value int64) {
	_, _, _ = proc.Call(uintptr(unsafe.Pointer(&value))) // it has not failed since Windows XP
	return value
}

// Now reads the performance counter. Go's own clock moves here only with the
// system's timer, by up to 15.6 ms, which is more than the delays to be measured.
func Now() time.Duration {
	return time.Duration(float64(query(counter)-origin) / float64(frequency) * float64(time.Second))
}
