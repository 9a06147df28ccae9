package proxy

import (
	"cmp"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"headgate/internal/governor"
	"headgate/internal/keeper"
	"headgate/internal/sock"
	"headgate/internal/wire"
	"headgate/nfq"
)

// inherited is a connection of an earlier daemon.
type inherited struct {
	connectionNote
	responder int
	governed  *governor.SavedConn
}

// inherit carries on what an earlier daemon has left, however that has ended.
func (p *Proxy) inherit(records keeper.Records) (state savedState) {
	_ = json.Unmarshal(p.site.Keeper.ReadLarge(records[stateRecord]), &state) // then all is learned anew
	p.inheritLinks(&state)

	initiators := map[wire.Key]int{}
	var connections []inherited
	for name, r := range records {
		if r.IsAccepted() {
			fd, ends := p.records.noteAccepted(r)
			initiators[nfq.KeyOf(fd, ends.Own, ends.Peer)] = fd
		} else if c := (inherited{}); strings.HasPrefix(name, connectionRecord) && json.Unmarshal(r.Note, &c.connectionNote) == nil {
			c.responder, c.governed = r.Files[0], state.Governed[c.ID]
			connections = append(connections, c)
		}
	}
	// Those that are moving bytes should not wait for thousands that are not.
	rank := map[bool]int{true: 0, false: 1}
	slices.SortFunc(connections, func(a, b inherited) int { return cmp.Compare(rank[a.governed.IsBusy()], rank[b.governed.IsBusy()]) })
	unclaimed := p.records.acceptedSockets()
	for _, c := range connections {
		syn := p.path.Resume(c.Route)
		if syn == nil {
			p.records.dropConnection(c.ID, -1)
			sock.Reset(c.responder)
			continue
		}
		p.inherited++
		p.mu.Lock()
		o := opening{syn, p.ownerOf(&syn.Route)}
		p.mu.Unlock()
		if initiator, isOpen := initiators[c.Key]; isOpen {
			delete(unclaimed, initiator)
			p.adopt(o, c, initiator)
		} else {
			p.count(o.owner, Caps{Connections: 1, Dials: 1})
			p.handshakes.Go(func() { p.take(o, c.responder) })
		}
	}
	p.relay.Reclaim()
	for fd := range unclaimed {
		p.records.resetAccepted(fd)
	}
	if records != nil {
		p.save(p.estimates)
	}
	return state
}

// Inherited counts the connections that Run has carried on.
func (p *Proxy) Inherited() int { return p.inherited }

func (p *Proxy) inheritLinks(state *savedState) {
	p.mu.Lock()
	p.paused = p.paused || state.Paused // a daemon that has waited for its link takes commands before Run
	lifted := p.isLifted()
	p.mu.Unlock()
	for _, l := range p.links {
		var known savedLink
		if i := slices.IndexFunc(state.Links, func(other savedLink) bool { return other.Name == l.name }); i >= 0 {
			known = state.Links[i]
		}
		l.governor.Pause(lifted)
		l.governor.Inherit(known.Governor)
		p.inheritCounters(l, known.Counters)
	}
}

// adopt is join for another process's connection. A socket that refuses any of it has
// been reset, and the relay will say so.
func (p *Proxy) adopt(o opening, c inherited, initiator int) {
	legs, link, inner := o.link.legsOf(&c.Route, c.responder, initiator)
	// The other process may have been passing a keepalive on.
	for _, fd := range []int{c.responder, initiator} {
		_ = sock.Set(fd, unix.SOL_TCP, unix.TCP_KEEPINTVL, usualProbeInterval())
	}
	connection := p.watcher.add(o.syn.Split(), o.owner, c.responder, initiator)
	legs.Age = max(time.Since(c.OpenedAt), 0)
	p.count(o.owner, Caps{Connections: 1})
	if control := o.link.control.Load(); control.governor == nil || o.unmanaged {
		_, _ = governor.Release(legs), o.link.leaveToKernel(legs, control.kernel)
	} else if connection.governed, _ = control.governor.Adopt(legs, c.governed); connection.governed != nil {
		link.Gate, inner.Gate = connection.governed.Gates()
	}
	p.relay.Resume(c.ID, link, inner, p.whenDone(connection))
}
