// Package sock wraps the system calls that read and steer a TCP socket.
package sock

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Detach returns a second descriptor of conn's socket, which Go's poller does
// not watch. The caller closes conn.
func Detach(conn syscall.Conn) (int, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return -1, err
	}
	detached := -1
	controlErr := raw.Control(func(fd uintptr) { detached, err = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0) })
	return detached, errors.Join(controlErr, err)
}

// Abort resets a connection and leaves its descriptor open. Whoever waits on it
// gets an error.
func Abort(fd int) {
	unspecified := unix.RawSockaddr{Family: unix.AF_UNSPEC}
	// It fails only on what is not a socket.
	_, _, _ = unix.Syscall(unix.SYS_CONNECT, uintptr(fd), uintptr(unsafe.Pointer(&unspecified)), unsafe.Sizeof(unspecified))
}

// Unacknowledged counts the bytes that were written and that the peer has not
// confirmed, whether sent or not.
func Unacknowledged(fd int) int { return count(fd, unix.SIOCOUTQ) }

// Unsent counts the bytes that were written and that have not left yet.
func Unsent(fd int) int { return count(fd, unix.SIOCOUTQNSD) }

// Unread counts the bytes that were received and that wait for a read.
func Unread(fd int) int { return count(fd, unix.SIOCINQ) }

// AtUrgent says whether the next byte to read is urgent.
func AtUrgent(fd int) bool { return count(fd, unix.SIOCATMARK) != 0 }

// ReceiveMemory is the part of the receive buffer that unread bytes take up,
// with their packets' overhead.
func (s TCP) ReceiveMemory() int {
	var first uint32
	_ = getOption(int(s), unix.SOL_SOCKET, unix.SO_MEMINFO, unsafe.Pointer(&first), unsafe.Sizeof(first)) // a dead socket holds none
	return int(first)
}

// PeerMSS is the largest segment that a connected socket would send, with its options.
func PeerMSS(fd int) int {
	const hasTimestamps, timestampsSize = 1, 12
	var info unix.TCPInfo
	_ = getOption(fd, unix.SOL_TCP, unix.TCP_INFO, unsafe.Pointer(&info), unsafe.Sizeof(info)) // a dead socket takes none
	return int(info.Snd_mss) + timestampsSize*int(info.Options&hasTimestamps)
}

// SetController chooses the kernel's congestion controller for a socket.
func SetController(fd int, name string) error {
	return setOption(fd, unix.SOL_TCP, unix.TCP_CONGESTION, unsafe.Pointer(unsafe.StringData(name)), uintptr(len(name)))
}

// DefaultController names the one that a new socket gets.
func DefaultController() string {
	name, _ := os.ReadFile("/proc/sys/net/ipv4/tcp_congestion_control")
	return cmp.Or(strings.TrimSpace(string(name)), "reno")
}

// CheckController says why the kernel cannot run the named controller.
func CheckController(name string) error {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("cannot open a TCP socket: %w", err)
	}
	defer unix.Close(fd)
	switch err := SetController(fd, name); {
	case err == nil:
		return nil
	case errors.Is(err, unix.EPERM):
		return fmt.Errorf("not permitted to use the kernel's controller %q: run as root, or grant CAP_NET_ADMIN and CAP_NET_RAW", name)
	}
	choices := "reno"
	if loaded, err := os.ReadFile("/proc/sys/net/ipv4/tcp_available_congestion_control"); err == nil {
		choices = strings.Join(strings.Fields(string(loaded)), ", ")
	}
	return fmt.Errorf("the kernel has no controller %q: load the module tcp_%s, or choose one of %s", name, name, choices)
}

// Push sends what the socket's window now has room for. It also turns Nagle's rule off.
func Push(fd int) { _ = unix.SetsockoptInt(fd, unix.SOL_TCP, unix.TCP_NODELAY, 1) }

// NextToSend is a socket's next sequence number. The socket is fit only for closing afterwards.
func NextToSend(fd int) (uint32, error) {
	const sendQueue = 2
	if err := errors.Join(Set(fd, unix.SOL_TCP, unix.TCP_REPAIR, 1), Set(fd, unix.SOL_TCP, unix.TCP_REPAIR_QUEUE, sendQueue)); err != nil {
		return 0, err
	}
	next, err := Get(fd, unix.SOL_TCP, unix.TCP_QUEUE_SEQ)
	// In repair mode, a socket that has just connected would close without a reset.
	return uint32(next), errors.Join(err, Set(fd, unix.SOL_TCP, unix.TCP_REPAIR, unix.TCP_REPAIR_OFF_NO_WP))
}
