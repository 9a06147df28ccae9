package nfq

import (
	"context"
	"sync"

	"headgate/internal/wire"
)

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
