package relay

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
)

// callTimeout is how long any one call may block before it counts as a failure.
const callTimeout = 5 * time.Second

// socket is a blocking TCP socket. Go's poller would add its own cost to every
// arm, and so make them look more alike.
type socket int

func newSocket() (socket, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return -1, fmt.Errorf("opening a socket: %w", err)
	}
	timeout := unix.NsecToTimeval(int64(callTimeout))
	if err := errors.Join(
		unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &timeout),
		unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_SNDTIMEO, &timeout),
		unix.SetsockoptString(fd, unix.SOL_TCP, unix.TCP_CONGESTION, "cubic"),
	); err != nil {
		_ = unix.Close(fd)
		return -1, fmt.Errorf("choosing CUBIC: %w", err)
	}
	return socket(fd), nil
}

func sockaddr(end netip.AddrPort) unix.Sockaddr {
	return &unix.SockaddrInet4{Addr: end.Addr().As4(), Port: int(end.Port())}
}

// retry repeats a call that a signal cut short, and names a timeout.
func retry(what string, call func() (int, error)) (int, error) {
	for {
		switch n, err := call(); {
		case err == nil:
			return n, nil
		case errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EINPROGRESS) || errors.Is(err, unix.EALREADY):
			return 0, fmt.Errorf("%s took over %v", what, callTimeout)
		case !errors.Is(err, unix.EINTR):
			return 0, fmt.Errorf("%s: %w", what, err)
		}
	}
}

func listen(at netip.AddrPort) (socket, error) {
	s, err := newSocket()
	if err != nil {
		return -1, err
	}
	if err := errors.Join(unix.Bind(int(s), sockaddr(at)), unix.Listen(int(s), unix.SOMAXCONN)); err != nil {
		s.close()
		return -1, fmt.Errorf("listening: %w", err)
	}
	return s, nil
}

func dial(from netip.Addr, to netip.AddrPort) (socket, error) {
	s, err := newSocket()
	if err != nil {
		return -1, err
	}
	err = errors.Join(
		unix.SetsockoptInt(int(s), unix.SOL_IP, unix.IP_BIND_ADDRESS_NO_PORT, 1),
		unix.Bind(int(s), sockaddr(netip.AddrPortFrom(from, 0))))
	if err == nil {
		_, err = retry("connecting", func() (int, error) { return 0, unix.Connect(int(s), sockaddr(to)) })
	}
	if err != nil {
		s.close()
		return -1, err
	}
	return s, nil
}

func (s socket) accept() (socket, error) {
	fd, err := retry("accepting", func() (int, error) {
		fd, _, err := unix.Accept4(int(s), unix.SOCK_CLOEXEC)
		return fd, err
	})
	return socket(fd), err
}

func (s socket) read(buffer []byte) (int, error) {
	n, err := retry("reading", func() (int, error) { return unix.Read(int(s), buffer) })
	if err == nil && n == 0 {
		err = io.EOF
	}
	return n, err
}

func (s socket) write(data []byte) (int, error) {
	return retry("writing", func() (int, error) { return unix.SendmsgN(int(s), data, nil, nil, unix.MSG_NOSIGNAL) })
}

// send sends one small message, and reads it at the other end.
func (s socket) send(other socket) error {
	var message [64]byte
	_, err := s.write(message[:])
	for got := 0; err == nil && got < len(message); {
		var n int
		n, err = other.read(message[got:])
		got += n
	}
	return err
}

func (s socket) close() { _ = unix.Close(int(s)) }

// reset closes the socket and leaves no TIME_WAIT behind.
func (s socket) reset() {
	_ = unix.SetsockoptLinger(int(s), unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1}) // it is closed either way
	s.close()
}

// connection is both ends of one connection across the gateway.
type connection struct{ client, server socket }

func (c connection) exchange() error {
	if err := c.client.send(c.server); err != nil {
		return err
	}
	return c.server.send(c.client)
}

// finish closes in good order, the server first.
func (c connection) finish() error {
	defer c.client.close()
	c.server.close()
	if _, err := c.client.read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		return errors.Join(errors.New("the server's close did not arrive"), err)
	}
	return nil
}
