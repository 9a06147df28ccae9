package nfq

import (
	"context"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/florianl/go-nfqueue/v2"

	"headgate/internal/wire"
)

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

// receive is where a SYN enters the daemon. The kernel holds it until there is a verdict.
func (p *Path) receive(a nfqueue.Attribute) {
	if a.PacketID == nil || a.InDev == nil || a.Payload == nil {
		return
	}
	id, port := *a.PacketID, wire.PortAt(*a.InDev)
	if missed := id - p.queue.lastID - 1; missed > 0 {
		p.config.OnPassed("", ErrOverflow, int64(missed))
	}
	p.queue.lastID = id
	if ends, isUDP := parseDatagram(*a.Payload); isUDP {
		p.judgeQUIC(id, port, ends, *a.Payload)
		return
	}
	link := p.wire.LinkAt(port.Slot)
	packet, err := parseSYN(*a.Payload)
	if err == nil && isUnverified(a) && !hasRightChecksum(*a.Payload) {
		err = errChecksum
	}
	if err != nil {
		p.queue.pass(id)
		p.config.OnPassed(link, fmt.Errorf("%w: %w", ErrMalformed, err), 1)
		return
	}
	p.hold(newSYN(p, id, port, link, packet))
}

// isUnverified says that a packet's checksum is complete, and that nobody has checked it.
func isUnverified(a nfqueue.Attribute) bool {
	const notVerified = 4 // NFQA_SKB_CSUM_NOTVERIFIED
	return a.SkbInfo != nil && len(*a.SkbInfo) == 4 && binary.BigEndian.Uint32(*a.SkbInfo) == notVerified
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

func (p *Path) newOpening(route Route) *SYN {
	s := &SYN{Route: route, path: p, claim: &claim{seq: route.Seq, outbound: route.Outbound}, accepted: make(chan int, 1)}
	s.attempt, s.claim.supersede = context.WithCancel(context.Background())
	return s
}

// reuseTimeout is how long a SYN waits for the end of an earlier connection with its
// addresses. It is within the life of an offer.
const reuseTimeout = 750 * time.Millisecond

// hold offers a SYN to the caller, once its addresses are free.
func (p *Path) hold(s *SYN) {
	earlier, wasSplit := p.claims.enter(s.Key, s.claim)
	switch {
	case earlier == nil:
		p.handling.Go(s.offer)
	case earlier.seq == s.Seq:
		p.queue.discard(s.packetID)
	case p.isStillInUse(s.Key, wasSplit, earlier.outbound != s.Outbound):
		// Our socket answers as the real one would. A host that has rebooted resets it, and
		// one that opens at the same time, as through a punched hole, is connected.
		_ = p.queue.deliver(s.packetID, s.port(s.initiatorSide()))
	default:
		p.handling.Go(func() {
			select {
			case <-earlier.ended:
				p.hold(s)
			case <-time.After(reuseTimeout):
				p.queue.discard(s.packetID)
			}
		})
	}
}

// isStillInUse says whether a socket of ours is open toward the sender of a SYN.
// Otherwise the listener would take it. A SYN has crossed if it is the responder's.
func (p *Path) isStillInUse(key wire.Key, wasSplit, crossed bool) bool {
	const resets, finished = wire.InitiatorReset | wire.ResponderReset, wire.InitiatorFinished | wire.ResponderFinished
	flow := p.steering.LookUp(key)
	if flow.Signs&resets != 0 || flow.Signs&finished == finished {
		return false
	}
	return flow.State == wire.Split && (wasSplit || crossed) || flow.State == wire.Dialing && crossed
}

// offer finds the host behind the NAT, and hands the SYN to the caller.
func (s *SYN) offer() {
	if s.Outbound {
		entry, err := s.path.entryOf(s.Key)
		if err == nil {
			s.Sent = entry.sent()
		}
		s.isGateways = s.path.isOwn(s.Sent.Initiator.Addr()) && (err == nil || !isTracking())
	}
	s.path.config.OnSYN(s)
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
			p.asymmetry.follow(s.Route, time.Now())
		}
	}
	p.claims.leave(s.Key)
	s.claim.supersede()
	if len(s.accepted) > 0 {
		return <-s.accepted
	}
	return -1
}
