package proxy

import (
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"headgate/internal/sock"
)

// A subscriber's connection cannot outlive a move of its routes to another node, and no
// packet says that they have moved. So one that is suspect is probed. Its far end
// is probed, and only if that is silent the subscriber, whose phone may be asleep.
// One silent end proves nothing, as passthrough would outlast an outage. But no outage
// silences both while the link carries other traffic.
const (
	// An end is suspect once it has owed an answer for unansweredFor.
	unansweredFor               = 1500 * time.Millisecond
	probeDuration, probeSpacing = 7 * time.Second, 2 * time.Second
	// probeBackoff spares the ends of a connection that stays suspect.
	probeBackoff = 30 * time.Second
	// A rerouted connection casts suspicion on its subscriber's others. Those of
	// manySubscribers within rerouteMemory cast it on all.
	manySubscribers, rerouteMemory = 3, time.Minute
)

var (
	errRerouted = errors.New("its packets no longer reach this machine")
	errDrained  = errors.New("it has outlasted the grace period of a pause")
)

// probe is the probing of a connection. Its arrays are indexed as the peers are.
type probe struct {
	began time.Time
	// segments are each end's count at the beginning.
	segments [2]uint32
	probed   [2]bool
	// suspect is set from outside the connection's lock.
	suspect atomic.Bool
}

func (t *probe) isRunning() bool { return t.probed != [2]bool{} }

// rerouted remembers the subscribers that have had a rerouted connection. It belongs to the sweep.
type rerouted struct {
	since  time.Time
	lost   []hostKey
	warned bool
}

// isSuspect is not said twice of one silence.
func (c *connection) isSuspect(now time.Time) bool {
	if !c.peers[0].info.Established || !c.peers[1].info.Established {
		return false
	}
	if c.probe.suspect.Swap(false) {
		return true
	}
	owes := func(i int) bool {
		info := &c.peers[i].info
		return info.Unanswered && info.SinceAck >= unansweredFor && info.SegmentsIn != c.probe.segments[i]
	}
	return now.Sub(c.probe.began) >= probeBackoff && (owes(0) || owes(1) || c.split.IsBypassed())
}

// probeReachability begins, carries on or ends the probing, and fails if the connection is rerouted.
func (w *watcher) probeReachability(c *connection, now time.Time) error {
	t, near, far := &c.probe, c.onLink, 1-c.onLink
	sendProbe := func(i int) {
		if !t.probed[i] {
			t.probed[i] = true
			c.peers[i].startProbing(now)
		}
	}
	answered := func(i int) bool { return c.peers[i].info.SegmentsIn != t.segments[i] }
	switch {
	case !t.isRunning():
		if c.link.hasSubscribers && !c.unmanaged && c.isSuspect(now) {
			t.began, t.segments = now, [2]uint32{c.peers[0].info.SegmentsIn, c.peers[1].info.SegmentsIn}
			sendProbe(far)
		}
		return nil
	case !answered(far) && now.Sub(t.began) < probeDuration:
		if now.Sub(t.began) >= probeSpacing {
			sendProbe(near)
		}
		return nil
	}
	// An end with a closed window may not have been probed yet.
	silent := func(i int) bool { return t.probed[i] && !answered(i) && c.peers[i].info.Unanswered }
	lost := silent(far) && (c.split.IsBypassed() || silent(near) && c.link.hasBeenReceiving(probeDuration))
	for i, probed := range t.probed {
		if t.probed[i] = false; probed {
			c.peers[i].stopProbing()
		}
	}
	if !lost {
		return nil
	}
	w.noteRerouted(hostKey{c.link, c.host}, now)
	return errRerouted
}

// noteRerouted warns at the second, as one connection may just have lost both its ends.
func (w *watcher) noteRerouted(who hostKey, now time.Time) {
	d := &w.rerouted
	if now.Sub(d.since) >= rerouteMemory {
		*d = rerouted{since: now}
	} else if !d.warned {
		d.warned = true
		w.onRerouted()
	}
	if len(d.lost) == manySubscribers || slices.Contains(d.lost, who) {
		return
	}
	d.lost = append(d.lost, who)
	for _, c := range w.all() {
		if c.link == who.link && (c.host == who.host || len(d.lost) == manySubscribers) {
			c.probe.suspect.Store(true)
			w.pollSoon(c)
		}
	}
}

// abort needs the connection's lock.
func (c *connection) abort(why error) {
	c.cut = why
	sock.Abort(c.peers[0].fd)
	sock.Abort(c.peers[1].fd)
}

func (w *watcher) cutAll() (count int) {
	for _, c := range w.all() {
		c.mu.Lock()
		if !c.closed && c.cut == nil {
			c.abort(errDrained)
			count++
		}
		c.mu.Unlock()
	}
	return count
}
