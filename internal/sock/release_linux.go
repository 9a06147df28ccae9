package sock

import (
	"errors"

	"golang.org/x/sys/unix"
)

// fixedFreeBuffer stands in for the kernel's tuning where that cannot be turned on again.
const fixedFreeBuffer = 2 << 20

// FreeReceiveBuffer undoes SetReceiveBuffer and ClampWindow.
func FreeReceiveBuffer(fd int) (err error) {
	if Set(fd, unix.SOL_SOCKET, unix.SO_BUF_LOCK, 0) != nil {
		err = TCP(fd).SetReceiveBuffer(fixedFreeBuffer)
	}
	return errors.Join(err, ClampWindow(fd, LargestWindow))
}

// Reset ends a connection with a reset and closes its socket. Closing alone would
// do nothing while another process has the socket too.
func Reset(fd int) {
	Abort(fd)
	Close(fd)
}
