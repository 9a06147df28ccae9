package nfq

import (
	"errors"
	"time"

	"headgate/internal/wire"
)

var errAddressGone = errors.New("the gateway has lost the connection's address")

// Split is the part that a taken connection has in the packet path.
type Split struct {
	Route
	path *Path
}

// Split follows a Take that has succeeded, or a Resume whose initiator had been accepted.
func (s *SYN) Split() *Split {
	s.path.claims.change(func() {
		s.claim.supersede()
		s.claim.supersede, s.claim.accepted = nil, nil
	})
	return &Split{s.Route, s.path}
}

// Resume returns the SYN that another process had answered, as if Take were waiting for
// its initiator. It returns nil if that process had not come so far. It precedes Run.
func (p *Path) Resume(route Route) *SYN {
	if state := p.steering.LookUp(route.Key).State; state != wire.Split && state != wire.Unknown {
		return nil
	}
	s := p.newOpening(route)
	s.claimed, s.answered, s.claim.accepted = true, true, s.accepted
	if earlier, _ := p.claims.enter(route.Key, s.claim); earlier != nil {
		return nil
	}
	p.lastID.Store(max(p.lastID.Load(), route.ID))
	return s
}

// Review follows a packet, or a change of the NetworkVersion. After an error the connection
// is beyond saving, and should be reset.
func (s *Split) Review() error {
	if s.OnGateway && !s.path.isOwn(s.Key.Ends[wire.Near].Addr()) {
		return errAddressGone
	}
	// A flowtable may be new, or the entry. A failure is tried again at the next packet.
	_ = s.path.forbidOffload(s.Key)
	return nil
}

// IsBypassed says that answers to the end beyond the link have been found to miss this gateway.
func (s *Split) IsBypassed() bool {
	return s.path.asymmetry.has(s.Key.Ends[wire.Far].Addr(), time.Now())
}

// Release follows the closing of both sockets.
func (s *Split) Release() {
	s.path.steering.Release(s.Key)
	s.path.claims.leave(s.Key)
}
