package nfq

import (
	"context"
	"errors"
	"time"

	"golang.org/x/sys/unix"

	"headgate/internal/conntrack"
	"headgate/internal/sock"
	"headgate/internal/wire"
)

// handshakePoll is how often Take looks at a handshake that has not finished. After
// slowHandshake it is likely part of a flood, and is looked at once in that time.
const handshakePoll, slowHandshake = 250 * time.Millisecond, 2 * time.Second

// SYN is a connection's first packet, held in the kernel. Its holder may Dial and then
// Take it, and must end with Split or Release. Its methods are for one goroutine.
type SYN struct {
	Route
	Features

	path     *Path
	packetID uint32
	mss      uint16
	wantsECN bool
	claim    *claim
	// attempt ends when the initiator reuses its port for a new connection.
	attempt  context.Context
	accepted chan int
	// responder is the dialled socket.
	responder int

	claimed, answered bool
	// isGateways is for a SYN of the gateway's own, which looks forwarded behind an ifb.
	isGateways bool
	// unanswered says that no answer came or was expected, so it may take another way.
	unanswered bool
}

func (p *Path) newOpening(route Route) *SYN {
	s := &SYN{Route: route, path: p, claim: &claim{seq: route.Seq, outbound: route.Outbound}, accepted: make(chan int, 1)}
	s.attempt, s.claim.supersede = context.WithCancel(context.Background())
	return s
}

func newSYN(p *Path, packetID uint32, port wire.Port, link string, packet synPacket) *SYN {
	key := keyAt(port, packet.Endpoints)
	s := p.newOpening(Route{
		ID: p.lastID.Add(1), Key: key, Seq: packet.seq, Sent: packet.Endpoints, Leaving: packet.Endpoints,
		Link: link, Outbound: port.Side == wire.Near, OnGateway: p.isOwn(key.Ends[wire.Near].Addr()),
	})
	s.Features, s.packetID, s.mss, s.wantsECN = packet.Features, packetID, packet.mss, packet.asksForECN
	return s
}

func (s *SYN) offer() {
	if s.Outbound {
		entry, err := s.path.entryOf(s.Key)
		if err == nil {
			s.Sent = Endpoints{entry.Original.From, entry.Original.To}
		}
		s.isGateways = s.path.isOwn(s.Sent.Initiator.Addr()) && (err == nil || !conntrack.IsInUse())
	}
	s.path.config.OnSYN(s)
}

// entryOf finds the inner leg's.
func (p *Path) entryOf(key wire.Key) (*conntrack.Entry, error) {
	return p.tracked.Find(conntrack.Tuple{From: key.Ends[wire.Far], To: key.Ends[wire.Near], Protocol: unix.IPPROTO_TCP})
}

// forbidOffload fails for a connection whose entry is not found, as that may be in a conntrack zone.
func (p *Path) forbidOffload(key wire.Key) error {
	if !p.offloads.Load() {
		return nil
	}
	entry, err := p.entryOf(key)
	if err == nil {
		err = p.tracked.ForbidOffload(entry)
	}
	if err != nil && (!errors.Is(err, conntrack.ErrUntracked) || conntrack.IsInUse()) {
		return errors.Join(ErrOffload, err)
	}
	return nil
}

// Take answers the initiator in the responder's name, and returns the socket
// once the handshake is done. The caller closes it.
func (s *SYN) Take(ctx context.Context, patience time.Duration) (fd int, err error) {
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
		if reset || s.attempt.Err() != nil || time.Since(began) > patience {
			return -1, errAbandoned
		}
		flow := s.path.steering.Look(s.Key)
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
	if p.steering.Look(s.Key).State == wire.Overtaken {
		return wire.ErrLate
	}
	if !s.Outbound {
		sock.TCP(s.responder).AckNow()
	}
	p.claims.change(func() { s.claim.accepted = s.accepted })
	if err := p.answer(s, sock.PeerMSS(s.responder)); err != nil {
		return err
	}
	s.answered = true
	return nil
}

// Release lets the SYN go on its way, unless Take has answered it. The caller first
// resets the socket of Dial. It returns a socket that came too late for Take, or −1.
func (s *SYN) Release() (late int) {
	p := s.path
	switch {
	case s.answered:
		p.steering.Release(s.Key)
	case s.claimed:
		p.steering.Pass(s.Key)
	}
	switch {
	case s.answered:
	case s.attempt.Err() != nil:
		p.queue.discard(s.packetID)
	default:
		if p.queue.pass(s.packetID); s.unanswered {
			p.detours.follow(s.Route, time.Now())
		}
	}
	p.claims.leave(s.Key)
	s.claim.supersede()
	if len(s.accepted) > 0 {
		return <-s.accepted
	}
	return -1
}
