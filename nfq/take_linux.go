package nfq

import (
	"context"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"headgate/internal/sock"
	"headgate/internal/wire"
)

// handshakePoll is how often Take looks at a handshake that has not finished. After
// slowHandshake it is likely part of a flood, and is looked at once in that time.
const handshakePoll, slowHandshake = 250 * time.Millisecond, 2 * time.Second

// Take answers the initiator in the responder's name, and returns the socket
// once the handshake is done and Deliver has brought it. The caller closes it.
func (s *SYN) Take(ctx context.Context, timeout time.Duration) (fd int, err error) {
	if !s.answered {
		if err := s.answer(); err != nil {
			return -1, err
		}
	}
	poll, began := time.NewTicker(handshakePoll), time.Now()
	defer poll.Stop()
	for reset := false; ; {
		select {
		case fd := <-s.accepted:
			return fd, nil
		case <-ctx.Done():
			return -1, context.Cause(ctx)
		case <-poll.C:
		}
		// One more round follows a reset, as its connection may await its accept.
		if reset || s.attempt.Err() != nil || time.Since(began) > timeout {
			return -1, errAbandoned
		}
		flow := s.path.steering.LookUp(s.Key)
		// The SYN's repeats are dropped for as long as it is claimed.
		if flow.State == wire.Dialing && time.Since(began) > slowHandshake {
			return -1, errIgnored
		}
		if reset = flow.Signs&wire.InitiatorReset != 0; !reset && time.Since(began) > slowHandshake {
			poll.Reset(slowHandshake)
		}
	}
}

func (s *SYN) answer() error {
	p := s.path
	if s.attempt.Err() != nil {
		return errAbandoned
	}
	if err := p.forbidOffload(s.Key); err != nil {
		return err
	}
	if p.steering.LookUp(s.Key).State == wire.Overtaken {
		return wire.ErrLate
	}
	if !s.Outbound {
		sock.TCP(s.responder).AckNow()
	}
	p.claims.change(func() { s.claim.accepted = s.accepted })
	if err := p.synAck(s, sock.PeerMSS(s.responder)); err != nil {
		return err
	}
	s.answered = true
	return nil
}

// synAck has the listener take a held SYN, and offer at most mss. It has answered by the
// time that the verdict returns.
func (p *Path) synAck(s *SYN, mss int) error {
	p.answering.Lock()
	defer p.answering.Unlock()
	if err := sock.Set(p.listener, unix.SOL_TCP, unix.TCP_MAXSEG, settableMSS(mss)); err != nil {
		return err
	}
	return p.queue.deliver(s.packetID, s.port(s.initiatorSide()))
}

// Deliver gives an accepted socket to the SYN that waits for it, and says whether one does.
func (p *Path) Deliver(key wire.Key, fd int) bool {
	p.claims.mu.Lock()
	defer p.claims.mu.Unlock()
	c := p.claims.byKey[key]
	if c == nil || c.accepted == nil {
		return false
	}
	c.accepted <- fd
	c.accepted = nil
	return true
}

// KeyOf names the connection of a socket that the listener has accepted.
func KeyOf(fd int, own, peer netip.AddrPort) wire.Key {
	mark, _ := sock.Get(fd, unix.SOL_SOCKET, unix.SO_MARK) // without it no SYN matches
	port := wire.PortAt(uint32(mark))
	return keyAt(port, Endpoints{Initiator: peer, Responder: own})
}
