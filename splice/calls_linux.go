package splice

import (
	"golang.org/x/sys/unix"

	"headgate/internal/sock"
)

// These calls never block, and bypass Go's scheduler as those of package sock do.

func move(from, to, most int) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall6(unix.SYS_SPLICE, uintptr(from), 0, uintptr(to), 0, uintptr(most), unix.SPLICE_F_NONBLOCK|unix.SPLICE_F_MOVE)
	return int(n), errno
}

// consume drops the bytes that one peek gave, and says whether they were there.
func consume(fd int, peeked []byte) bool {
	for {
		// A pending signal turns a read at urgent data away.
		if n, errno := sock.Receive(fd, peeked, unix.MSG_TRUNC); errno != unix.EAGAIN || sock.Unread(fd) == 0 {
			return n == len(peeked)
		}
	}
}

func halfClose(fd int) unix.Errno {
	_, _, errno := unix.RawSyscall(unix.SYS_SHUTDOWN, uintptr(fd), unix.SHUT_WR, 0)
	return errno
}
