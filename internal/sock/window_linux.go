package sock

import (
	"errors"

	"golang.org/x/sys/unix"
)

const (
	// LargestWindow keeps the window scale at 8 or less, so that a window can be
	// set to within 256 bytes. It carries 1 Gbit/s over 130 ms.
	LargestWindow = 1<<24 - 1<<9
	// receiveLock is SOCK_RCVBUF_LOCK, which stops the kernel's own tuning.
	receiveLock = 2
)

// SetFirstWindow bounds the window that a socket offers in its handshake. A
// small buffer does that. It must then be unlocked, or it would also lower the
// window scale for good. Kernels before 5.15 cannot, and keep their 64 kB.
func SetFirstWindow(fd, window int) error {
	if Set(fd, unix.SOL_SOCKET, unix.SO_BUF_LOCK, 0) != nil {
		return nil //nolint:nilerr // an old kernel, on which the socket works as it is
	}
	sizeErr := Set(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, window)
	// Some kernels from 6.6 on offer only a quarter of a new socket's buffer.
	_, err := growToHold(fd, window)
	return errors.Join(sizeErr, err, ClampWindow(fd, LargestWindow))
}

// ClampWindow bounds the window that a socket advertises from now on. The kernel
// overwrites the clamp from time to time.
func ClampWindow(fd, window int) error {
	return Set(fd, unix.SOL_TCP, unix.TCP_WINDOW_CLAMP, window)
}

// SetReceiveBuffer fixes a socket's buffer at a size that holds the given bytes of
// data, unless it has a Shortfall. It overwrites the clamp.
func (s TCP) SetReceiveBuffer(bytes int) error {
	fd := int(s)
	if Set(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, bytes) == nil {
		return nil
	}
	// Inside a user namespace SO_RCVBUF stops at net.core.rmem_max.
	if err := Set(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, bytes); err != nil {
		return err
	}
	if got, err := Get(fd, unix.SOL_SOCKET, unix.SO_RCVBUF); err != nil || got >= 2*bytes {
		return err
	}
	_, err := growToHold(fd, bytes)
	return errors.Join(err, lockBuffer(fd))
}

// Shortfall is the factor by which SetReceiveBuffer must be asked for more than the
// socket is to offer. It is 1 while data is at least half of its packets' memory, and
// before Linux 6.6, which takes that for granted. Any other answer leaves the buffer
// and the clamp too large, to be set again.
func (s TCP) Shortfall() (factor float64, known bool) {
	fd := int(s)
	// No option reports the kernel's ratio, but a buffer grows by it.
	before, err := Get(fd, unix.SOL_SOCKET, unix.SO_RCVBUF)
	if err != nil {
		return 0, false
	}
	held, growErr := growToHold(fd, before/2)
	lockErr := lockBuffer(fd)
	after, err := Get(fd, unix.SOL_SOCKET, unix.SO_RCVBUF)
	if errors.Join(growErr, lockErr, err) != nil {
		return 0, false
	}
	if after > before {
		return max(float64(after)/float64(2*held), 1), true
	}
	return 1, held == before/2
}

// growToHold unlocks a buffer, which then grows to fit its low-water mark. It returns
// how many of the bytes tcp_rmem allowed.
func growToHold(fd, bytes int) (int, error) {
	if err := Set(fd, unix.SOL_SOCKET, unix.SO_BUF_LOCK, 0); err != nil {
		return 0, err
	}
	markErr := Set(fd, unix.SOL_SOCKET, unix.SO_RCVLOWAT, bytes)
	held, err := Get(fd, unix.SOL_SOCKET, unix.SO_RCVLOWAT)
	return held, errors.Join(markErr, err, Set(fd, unix.SOL_SOCKET, unix.SO_RCVLOWAT, 1))
}

func lockBuffer(fd int) error { return Set(fd, unix.SOL_SOCKET, unix.SO_BUF_LOCK, receiveLock) }
