package nfq

import (
	"context"
	"sync"
	"time"

	"headgate/internal/wire"
)

// reusePatience is how long a SYN waits for the end of an earlier connection with its
// addresses. It is within the life of an offer.
const reusePatience = 750 * time.Millisecond

// claim is the use of a connection's addresses, from its SYN to its end.
type claim struct {
	seq      uint32
	outbound bool
	// supersede ends an opening, and is nil once the connection is split.
	supersede context.CancelFunc
	// accepted is not nil while the initiator's socket is expected.
	accepted chan<- int
	// ended is made by the first who waits.
	ended chan struct{}
}

type claims struct {
	mu    sync.Mutex
	byKey map[wire.Key]*claim
}

// enter makes c the claim of its addresses, unless they have one: it then returns that,
// having ended it if the same end was still opening it.
func (all *claims) enter(key wire.Key, c *claim) (earlier *claim, wasSplit bool) {
	all.mu.Lock()
	defer all.mu.Unlock()
	if earlier = all.byKey[key]; earlier == nil {
		all.byKey[key] = c
		return nil, false
	}
	if earlier.ended == nil {
		earlier.ended = make(chan struct{})
	}
	if earlier.supersede != nil && earlier.seq != c.seq && earlier.outbound == c.outbound {
		earlier.supersede()
	}
	return earlier, earlier.supersede == nil
}

func (all *claims) change(do func()) {
	all.mu.Lock()
	defer all.mu.Unlock()
	do()
}

func (all *claims) leave(key wire.Key) {
	all.mu.Lock()
	defer all.mu.Unlock()
	if ended := all.byKey[key].ended; ended != nil {
		close(ended)
	}
	if delete(all.byKey, key); len(all.byKey) == 0 {
		all.byKey = map[wire.Key]*claim{} // a map never shrinks
	}
}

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
			case <-time.After(reusePatience):
				p.queue.discard(s.packetID)
			}
		})
	}
}

// isStillInUse says whether a socket of ours is open toward the sender of a SYN.
// Otherwise the listener would take it. A SYN has crossed if it is the responder's.
func (p *Path) isStillInUse(key wire.Key, wasSplit, crossed bool) bool {
	const resets, finished = wire.InitiatorReset | wire.ResponderReset, wire.InitiatorFinished | wire.ResponderFinished
	flow := p.steering.Look(key)
	if flow.Signs&resets != 0 || flow.Signs&finished == finished {
		return false
	}
	return flow.State == wire.Split && (wasSplit || crossed) || flow.State == wire.Dialing && crossed
}
