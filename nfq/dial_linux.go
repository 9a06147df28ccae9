package nfq

import (
	"cmp"
	"context"
	"errors"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"headgate/internal/sock"
	"headgate/internal/wire"
)

// firstCheck is when Dial first looks why it has no answer. The next follow at twice the pause each.
const firstCheck = 10 * time.Millisecond

// Dial connects to the responder as the SYN itself would have. It calls prepare before
// connecting, and returns a socket that the caller closes. That socket, like Take's,
// resets its peer when it is closed.
func (s *SYN) Dial(ctx context.Context, timeout time.Duration, prepare func(fd int) error) (fd int, err error) {
	p := s.path
	if s.isGateways {
		return -1, ErrOwn
	}
	if s.unanswered = p.asymmetry.has(s.Sent.Initiator.Addr(), time.Now()); s.unanswered {
		return -1, ErrAsymmetric
	}
	if err := p.steering.Claim(s.Key, s.Seq, s.ID); err != nil {
		return -1, err
	}
	s.claimed = true
	if fd, err = s.startConnecting(prepare); err != nil {
		return -1, err
	}
	if !sock.IsConnected(fd) {
		err = s.awaitAnswer(ctx, timeout, fd)
	}
	if err == nil && !s.Outbound {
		err = s.findResponder()
	}
	if err != nil {
		sock.Close(fd)
		return -1, err
	}
	s.responder = fd
	return fd, nil
}

// startConnecting returns once the SYN has been sent, which net.Dialer cannot.
func (s *SYN) startConnecting(prepare func(fd int) error) (fd int, err error) {
	ends := s.onLink()
	if fd, err = s.path.sockets.take(ends.Responder.Addr()); err != nil {
		return -1, err
	}
	if err = errors.Join(s.imitate(fd), prepare(fd), sock.Bind(fd, ends.Initiator)); err == nil {
		err = s.path.ecn.during(s.wantsECN, func() error { return sock.Connect(fd, ends.Responder) })
	}
	if err != nil && !errors.Is(err, unix.EINPROGRESS) {
		sock.Close(fd)
		return -1, err
	}
	return fd, nil
}

// imitate leaves the labels to the steering, which copies them for each packet.
func (s *SYN) imitate(fd int) error {
	const defaultMSS = 536
	err := errors.Join(
		makeTransparent(fd, s.onLink().Initiator.Addr()),
		sock.Set(fd, unix.SOL_SOCKET, unix.SO_MARK, int(s.port(s.initiatorSide().Other()).Index())),
		sock.Set(fd, unix.SOL_TCP, unix.TCP_MAXSEG, settableMSS(int(cmp.Or(s.mss, defaultMSS)))))
	if !s.Outbound {
		// Who answers is known only afterwards, so the handshake's last segment waits.
		err = errors.Join(err, sock.Set(fd, unix.SOL_TCP, unix.TCP_QUICKACK, 0))
	}
	return err
}

func (s *SYN) findResponder() error {
	if entry, err := s.path.entryOf(s.Key); err == nil {
		s.Leaving = entry.leaving()
	}
	if responder := s.Leaving.Responder.Addr(); s.path.isOwn(responder) || responder.IsLoopback() {
		return ErrOwn
	}
	return nil
}

// awaitAnswer gives up early if the gateway's firewall has dropped the SYN, or the
// answer has gone by another gateway.
func (s *SYN) awaitAnswer(ctx context.Context, timeout time.Duration, fd int) error {
	// Go's poller closes what it has watched.
	watched, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return err
	}
	socket := os.NewFile(uintptr(watched), "socket")
	defer socket.Close()
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	defer context.AfterFunc(s.attempt, cancel)()
	for pause := firstCheck; ; pause *= 2 {
		soon, stop := context.WithTimeout(ctx, pause)
		err := awaitConnection(soon, socket)
		if stop(); !errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}
		if why := s.whyUnanswered(pause == firstCheck); why != nil || ctx.Err() != nil {
			s.unanswered = !errors.Is(why, errDropped)
			s.withdraw(fd)
			return cmp.Or(why, err)
		}
	}
}

func (s *SYN) whyUnanswered(first bool) error {
	p := s.path
	switch flow := p.steering.LookUp(s.Key); {
	case flow.State == wire.Overtaken:
		return wire.ErrLate
	// An initiator resets the answer to our dial, if that reaches it by another way.
	case flow.Signs&wire.InitiatorReset != 0 || p.asymmetry.has(s.Sent.Initiator.Addr(), time.Now()):
		return ErrAsymmetric
	case !first || s.Outbound || p.hasSubscribers(s.Link):
		return nil
	}
	// Conntrack keeps an entry only for what the firewall has accepted.
	if _, err := p.entryOf(s.Key); errors.Is(err, errUntracked) && p.shouldBeTracked(s.Key) {
		return errDropped
	}
	return nil
}

// withdraw resets a dial that has had no answer, which closing its socket does not. A
// responder that has answered would refuse the initiator's own SYN for a minute. As with
// any reset, nothing is done if it gets lost.
func (s *SYN) withdraw(fd int) {
	ends := s.onLink()
	next, err := sock.NextToSend(fd)
	if err != nil {
		return
	}
	if packet, err := bareReset(ends.Initiator, ends.Responder, next); err == nil {
		s.path.sendRaw(packet, ends.Responder.Addr(), s.port(s.initiatorSide().Other()))
	}
}

// awaitConnection gives os.ErrDeadlineExceeded if ctx ends first.
func awaitConnection(ctx context.Context, socket *os.File) error {
	raw, err := socket.SyscallConn()
	if err != nil {
		return err
	}
	interrupted := make(chan struct{})
	stop := context.AfterFunc(ctx, func() {
		_ = socket.SetWriteDeadline(time.Unix(1, 0))
		close(interrupted)
	})
	var outcome error
	err = raw.Write(func(fd uintptr) bool {
		if errno, _ := unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_ERROR); errno != 0 {
			outcome = unix.Errno(errno)
			return true
		}
		return sock.IsConnected(int(fd))
	})
	if !stop() {
		<-interrupted
		_ = socket.SetWriteDeadline(time.Time{})
	}
	return errors.Join(err, outcome)
}
