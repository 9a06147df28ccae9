package nfq

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"time"

	"github.com/florianl/go-nfqueue/v2"
	"golang.org/x/sys/unix"

	"headgate/internal/sock"
)

// handshakePoll is how often Take looks at a handshake that has not finished.
const handshakePoll = 250 * time.Millisecond

// departureCheck is when Dial looks whether its SYN has left the gateway.
const departureCheck = 100 * time.Millisecond

var (
	errUnanswered = errors.New("the gateway's firewall kept the SYN from the listener: accept traffic on lo")
	errAbandoned  = errors.New("the initiator gave up")
)

// SYN is a connection's first packet, held in the kernel. Its holder may Dial and
// then Take it, and must end with Release. Its methods are for one goroutine.
type SYN struct {
	// Sent is what the initiator wrote, and Leaving what the responder reads,
	// after the gateway's NAT.
	Sent, Leaving Endpoints
	// Outbound says that the responder is the end beyond the link.
	Outbound bool
	// Options lists the kinds of the TCP options.
	Options []uint8
	// Payload counts the bytes of data.
	Payload int
	// HasIPOptions says that the IP header is more than the plain one.
	HasIPOptions bool

	path           *Path
	packet         []byte
	leaving        synPacket
	id, mark, exit uint32

	// attempt ends when the initiator reuses its port for a new connection.
	attempt   context.Context
	supersede context.CancelFunc
	// earlier is the settled of the attempt that this one superseded.
	earlier, settled chan struct{}

	dialled, injected, answered bool
	accepted                    chan int
}

func newSYN(path *Path, sent Endpoints, leaving synPacket, a nfqueue.Attribute) *SYN {
	s := &SYN{
		Sent: sent, Leaving: leaving.Endpoints, Outbound: *a.OutDev == path.linkIndex.Load(),
		Options: leaving.options, Payload: leaving.payload, HasIPOptions: leaving.hasIPOptions,
		path: path, packet: *a.Payload, leaving: leaving, id: *a.PacketID, exit: *a.OutDev,
		settled: make(chan struct{}), accepted: make(chan int, 1),
	}
	if a.Mark != nil {
		s.mark = *a.Mark
	}
	s.attempt, s.supersede = context.WithCancel(context.Background())
	return s
}

// Dial connects to the responder as the SYN itself would have: from the same
// address and port, by the same interface, with the same mark, DSCP, hop limit
// and MSS. It calls prepare before connecting, and returns a socket that the
// caller closes. That socket, like Take's, resets its peer when it is closed.
func (s *SYN) Dial(ctx context.Context, prepare func(fd int) error) (int, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.attempt, cancel)()
	if s.earlier != nil {
		<-s.earlier
	}
	s.keepPort()

	// A SYN that the gateway's own output rules dropped was never tracked.
	leg := s.Leaving
	check := time.AfterFunc(departureCheck, func() {
		if s.path.tracker.state(leg.Initiator, leg.Responder) == stateNone {
			cancel()
		}
	})
	defer check.Stop()

	dialer := net.Dialer{
		KeepAlive: -1,
		Control:   control(func(fd int) error { return errors.Join(s.imitate(fd), prepare(fd)) }),
	}
	dialer.SetMultipathTCP(false)
	conn, err := dialer.DialTCP(ctx, "tcp", s.Leaving.Initiator, s.Leaving.Responder)
	// These two mean that nothing was sent, and that the entry is another leg's.
	s.dialled = !errors.Is(err, unix.EADDRNOTAVAIL) && !errors.Is(err, unix.EADDRINUSE)
	if err != nil {
		return -1, err
	}
	return sock.Detach(conn)
}

// keepPort takes back the initiator's own port where NAT avoided it only because
// a closed leg of ours is still tracked. Passthrough would have reused that entry.
func (s *SYN) keepPort() {
	own := netip.AddrPortFrom(s.Leaving.Initiator.Addr(), s.Sent.Initiator.Port())
	if own == s.Leaving.Initiator {
		return
	}
	if state := s.path.tracker.state(own, s.Leaving.Responder); state == stateTimeWait || state == stateClose {
		s.Leaving.Initiator = own
	}
}

func (s *SYN) imitate(fd int) error {
	const ecnBits, leastMSS, mostMSS = 0x03, 88, 32767
	level, hops, class := unix.SOL_IP, unix.IP_TTL, unix.IP_TOS
	if s.Leaving.Initiator.Addr().Is6() {
		level, hops, class = unix.SOL_IPV6, unix.IPV6_UNICAST_HOPS, unix.IPV6_TCLASS
	}
	err := errors.Join(
		makeTransparent(fd, s.Leaving.Initiator.Addr()),
		unix.SetsockoptInt(fd, level, hops, int(s.leaving.hops)),
		// The class comes before the priority, which setting it overwrites.
		unix.SetsockoptInt(fd, level, class, int(s.leaving.class&^ecnBits)),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_PRIORITY, responderPriority),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_MARK, int(s.mark)),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, int(s.exit)))
	if s.leaving.mss >= leastMSS && s.leaving.mss <= mostMSS {
		err = errors.Join(err, unix.SetsockoptInt(fd, unix.SOL_TCP, unix.TCP_MAXSEG, int(s.leaving.mss)))
	}
	return err
}

// Take answers the initiator in the responder's name, and returns the socket
// once the handshake is done. The caller closes it.
func (s *SYN) Take(ctx context.Context) (int, error) {
	if s.attempt.Err() != nil {
		return -1, errAbandoned
	}
	packet, err := readdress(s.packet, s.Sent)
	if err != nil {
		return -1, err
	}
	s.path.queue.expect(s)
	if err := s.path.gateFor(s.Sent.Responder.Addr()).inject(packet); err != nil {
		return -1, errors.Join(errUnanswered, err)
	}
	s.answered = true
	poll := time.NewTicker(handshakePoll)
	defer poll.Stop()
	for closed := false; ; {
		select {
		case fd := <-s.accepted:
			return fd, nil
		case <-ctx.Done():
			return -1, ctx.Err()
		case <-poll.C:
		}
		if s.attempt.Err() != nil {
			return -1, errAbandoned
		}
		switch s.path.tracker.state(s.Sent.Responder, s.Sent.Initiator) {
		case stateSYNSent:
			s.answered = false
			return -1, errUnanswered
		case stateNone, stateClose:
			// One more round, as a connection that was reset may await its accept.
			if closed {
				return -1, errAbandoned
			}
			closed = true
		}
	}
}

// Release lets the SYN go on its way, unless Take has answered it. The caller
// first closes a dialled socket that it will not use.
func (s *SYN) Release() {
	verdict := nfqueue.NfDrop
	if !s.answered {
		if s.dialled {
			s.path.tracker.forget(s.Leaving.Initiator, s.Leaving.Responder)
		}
		if s.injected {
			s.path.tracker.forget(s.Sent.Responder, s.Sent.Initiator)
		}
		if s.attempt.Err() == nil {
			verdict = nfqueue.NfAccept
		}
	}
	s.path.queue.release(s)
	s.path.queue.verdict(s.id, verdict)
	s.supersede()
	close(s.settled)
}
