package control

import (
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// Timeout is how long a client waits for the daemon.
	Timeout = 5 * time.Second
	// backlogRetry is the pause while a listener's backlog is full.
	backlogRetry = 10 * time.Millisecond
)

// Dial makes a request of the daemon, and returns once that has accepted it. The
// connection has no deadline. A daemon that dials another must do so before it listens.
func Dial(request string) (*net.UnixConn, Peer, error) {
	deadline := time.Now().Add(Timeout)
	conn, peer, err := find(deadline)
	if err != nil {
		return nil, peer, err
	}
	_ = conn.SetDeadline(deadline)
	// A daemon that refuses at once has closed its end, and its reason is still to be read.
	fmt.Fprintln(conn, request)
	answer, err := readLine(conn)
	switch {
	case err != nil:
		err = fmt.Errorf("the daemon (process %d) does not answer: it is stopping, frozen or short of CPU (%w)", peer.PID, err)
	case answer != accepted:
		err = errors.New(answer)
	default:
		return conn, peer, conn.SetDeadline(time.Time{})
	}
	conn.Close()
	return nil, peer, err
}

func find(deadline time.Time) (*net.UnixConn, Peer, error) {
	for ; ; time.Sleep(backlogRetry) {
		failure, backlogFull := ErrNoDaemon, false
		for name := range names {
			conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: name})
			if err != nil {
				backlogFull = backlogFull || errors.Is(err, unix.EAGAIN)
				continue
			}
			peer, err := PeerOf(conn)
			if err == nil && (peer.IsOwner() || holdsPacketSocket(peer.UID)) {
				return conn, peer, nil
			}
			conn.Close()
			failure = fmt.Errorf("%w: process %d of user %d holds its socket's name, but has none of its privileges", ErrNoDaemon, peer.PID, peer.UID)
		}
		if !backlogFull {
			return nil, Peer{}, failure
		}
		if time.Now().After(deadline) {
			return nil, Peer{}, errors.New("the control socket takes no connections: the daemon is frozen, or another program holds its name")
		}
	}
}

// names yields the usual name, and then every name with an ending.
func names(yield func(string) bool) {
	if !yield(usualName) {
		return
	}
	const pathColumn = 7
	var seen []string
	for _, name := range column("unix", pathColumn) {
		if strings.HasPrefix(name, usualName+"/") {
			seen = append(seen, name)
		}
	}
	// Each accepted connection repeats its listener's name.
	slices.Sort(seen)
	slices.Values(slices.Compact(seen))(yield)
}

func holdsPacketSocket(uid uint32) bool {
	const userColumn = 7
	return slices.Contains(column("packet", userColumn), strconv.FormatUint(uint64(uid), 10))
}

// column reads one of the kernel's lists of this namespace's sockets.
func column(list string, index int) (values []string) {
	text, _ := os.ReadFile("/proc/thread-self/net/" + list) // without /proc, the usual name still works
	for line := range strings.Lines(string(text)) {
		if fields := strings.Fields(line); index < len(fields) {
			values = append(values, fields[index])
		}
	}
	return values
}
