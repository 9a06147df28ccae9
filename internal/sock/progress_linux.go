package sock

import (
	"encoding/binary"
	"errors"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Progress is how far both directions of a connection had come at one instant.
type Progress struct {
	// Queued counts all that was written, acknowledged or not. A FIN counts as one
	// byte, and so does the SYN of a socket that dialled.
	Queued         int64
	Unacknowledged int
	// Received counts the bytes of data that have arrived, and Unread those that still wait.
	Received int64
	Unread   int
	// GotFIN says that the peer has half-closed.
	GotFIN bool
	// SentFIN says that we have. A closed socket no longer tells.
	SentFIN bool
	Closed  bool
	// Aborted says that Abort has wiped the counts.
	Aborted bool
	// Err is a closed socket's pending error, which the kernel will not report again.
	Err error
}

// ReadProgress asks about a socket that has SO_OOBINLINE, and that nobody reads or
// writes meanwhile.
func ReadProgress(fd int) (Progress, error) {
	var p Progress
	var info, before unix.TCPInfo
	// Segments may arrive between the calls, but only until the buffers are full or empty.
	for {
		if err := getOption(fd, unix.SOL_TCP, unix.TCP_INFO, unsafe.Pointer(&info), unsafe.Sizeof(info)); err != nil {
			return p, err
		}
		if info.State == before.State && info.Bytes_acked == before.Bytes_acked && info.Bytes_received == before.Bytes_received {
			break
		}
		before, p.Unacknowledged, p.Unread = info, Unacknowledged(fd), Unread(fd)
	}
	switch info.State {
	case unix.BPF_TCP_FIN_WAIT1, unix.BPF_TCP_FIN_WAIT2:
		p.SentFIN = true
	case unix.BPF_TCP_CLOSE_WAIT:
		p.GotFIN = true
	case unix.BPF_TCP_CLOSING, unix.BPF_TCP_LAST_ACK:
		p.SentFIN, p.GotFIN = true, true
	case unix.BPF_TCP_CLOSE:
		p.Closed, p.Aborted = true, info.Segs_in == 0
		if errno, _ := Get(fd, unix.SOL_SOCKET, unix.SO_ERROR); errno != 0 {
			p.Err = unix.Errno(errno)
		}
		hint, err := unreadWithFIN(fd)
		if err != nil {
			return p, err
		}
		p.GotFIN = hint > p.Unread
	}
	p.Queued, p.Received = int64(info.Bytes_acked)+int64(p.Unacknowledged), int64(info.Bytes_received)
	if p.GotFIN {
		p.Received--
	}
	return p, nil
}

// unreadWithFIN is Unread, plus one if a FIN has come, whether it was read or not.
// Nothing else tells whether a closed socket had one.
func unreadWithFIN(fd int) (int, error) {
	if err := Set(fd, unix.SOL_TCP, unix.TCP_INQ, 1); err != nil {
		return 0, err
	}
	// There is room for other messages that the socket may have been set to give.
	control := make([]byte, 256)
	length, peekErr := 0, error(unix.EAGAIN)
	// A closed socket says EAGAIN only if a signal meets urgent data.
	for errors.Is(peekErr, unix.EAGAIN) {
		_, length, _, _, peekErr = unix.Recvmsg(fd, make([]byte, 1), control, unix.MSG_PEEK|unix.MSG_DONTWAIT)
	}
	err := Set(fd, unix.SOL_TCP, unix.TCP_INQ, 0)
	if peekErr != nil {
		// A read succeeds if there is data or a FIN.
		return 0, err
	}
	messages, parseErr := unix.ParseSocketControlMessage(control[:length])
	for _, m := range messages {
		if m.Header.Level == unix.SOL_TCP && m.Header.Type == unix.TCP_CM_INQ {
			return int(binary.NativeEndian.Uint32(m.Data)), err
		}
	}
	return 0, errors.Join(errors.New("the kernel gave no count of unread bytes"), parseErr)
}
