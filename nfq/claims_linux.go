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
	seq uint32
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
// having ended it if it was still opening.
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
	if earlier.supersede != nil && earlier.seq != c.seq {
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
	case wasSplit && p.isStillInUse(s.Key):
		// Our socket answers as the responder's would, and a host that has rebooted resets it.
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

func (p *Path) isStillInUse(key wire.Key) bool {
	flow := p.steering.Look(key)
	return flow.State == wire.Split && flow.Signs&(wire.InitiatorReset|wire.InitiatorFinished) == 0
}
