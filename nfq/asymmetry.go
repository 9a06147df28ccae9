package nfq

import (
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"headgate/internal/wire"
)

const (
	// An asymmetric route is forgotten after asymmetryLife without new proof. An answer that does
	// come ends it sooner, but not within asymmetryHold, as only some paths may be whole.
	asymmetryLife, asymmetryHold = 10 * time.Minute, 3 * time.Second
	mostAsymmetric               = 1 << 16
	// A passed SYN is looked after when it is firstFollowUp old, and at each doubling of
	// that up to lastFollowUp.
	firstFollowUp, lastFollowUp = 50 * time.Millisecond, 4 * time.Second
	mostFollowed                = 1024
)

// asymmetry knows the initiators whose answers reach them by another gateway. No one
// else is blamed, so that nobody can have another's connections passed.
type asymmetry struct {
	// found counts the new ones.
	found atomic.Uint64

	mu       sync.Mutex
	provedAt map[netip.Prefix]time.Time
	// followed has at most one SYN of each initiator.
	followed map[netip.Prefix]followedSYN
}

// followedSYN has passed, and will show which way its answer takes.
type followedSYN struct {
	Route
	passedAt, due time.Time
}

// routedAs covers the addresses that one IPv6 host may change between.
func routedAs(address netip.Addr) netip.Prefix {
	const subnet = 64
	return netip.PrefixFrom(address, min(address.BitLen(), subnet)).Masked()
}

func (d *asymmetry) has(initiator netip.Addr, now time.Time) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	at, known := d.provedAt[routedAs(initiator)]
	return known && now.Sub(at) < asymmetryLife
}

func (d *asymmetry) prove(initiator netip.Addr, now time.Time) {
	isNew := !d.has(initiator, now)
	d.mu.Lock()
	defer d.mu.Unlock()
	// Those that still hold are found again.
	if len(d.provedAt) == 0 || len(d.provedAt) >= mostAsymmetric {
		d.provedAt = map[netip.Prefix]time.Time{}
	}
	if d.provedAt[routedAs(initiator)] = now; isNew {
		d.found.Add(1)
	}
}

func (d *asymmetry) disprove(initiator netip.Addr, now time.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if key := routedAs(initiator); now.Sub(d.provedAt[key]) >= asymmetryHold {
		delete(d.provedAt, key)
	}
}

// follow prefers the newer SYN once the older has gone unanswered for long.
func (d *asymmetry) follow(route Route, now time.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	key := routedAs(route.Sent.Initiator.Addr())
	if older, has := d.followed[key]; has && now.Sub(older.passedAt) < lastFollowUp/4 || len(d.followed) >= mostFollowed {
		return
	}
	if len(d.followed) == 0 {
		d.followed = map[netip.Prefix]followedSYN{}
	}
	d.followed[key] = followedSYN{route, now, now.Add(firstFollowUp)}
}

// due returns the SYNs that are to be looked after now.
func (d *asymmetry) due(now time.Time) (due []followedSYN) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for key, s := range d.followed {
		if now.Before(s.due) {
			continue
		}
		due = append(due, s)
		age := now.Sub(s.passedAt)
		if s.due = now.Add(min(age, time.Second)); age < lastFollowUp {
			d.followed[key] = s
		} else {
			delete(d.followed, key)
		}
	}
	return due
}

// judge says whether what a passed connection has shown proves an asymmetric route.
func (d *asymmetry) judge(s followedSYN, signs wire.Signs, now time.Time) (proved bool) {
	initiator := s.Sent.Initiator.Addr()
	switch {
	case signs&wire.Answered != 0:
		d.disprove(initiator, now)
	case signs&wire.AnsweredElsewhere != 0:
		d.prove(initiator, now)
	default:
		return false
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if key := routedAs(initiator); d.followed[key].ID == s.ID {
		delete(d.followed, key)
	}
	return signs&wire.Answered == 0
}
