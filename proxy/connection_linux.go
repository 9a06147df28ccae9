package proxy

import (
	"cmp"
	"errors"
	"time"

	"go.uber.org/zap"

	"headgate/internal/sock"
	"headgate/nfq"
	"headgate/splice"
)

const (
	// dialPatience covers two lost SYNs. After it the initiator's own SYN passes,
	// and the initiator decides how long to go on.
	dialPatience = 3500 * time.Millisecond
	// subscriberPatience covers one. A provider's servers are near, and a dial that has
	// no answer may have had it by another node.
	subscriberPatience = 1500 * time.Millisecond
	// handshakePatience is how long Linux itself repeats a SYN-ACK.
	handshakePatience = 63 * time.Second
)

// opening is a connection whose SYN is held.
type opening struct {
	syn *nfq.SYN
	place
}

// onSYN splits one connection, or lets it pass. This file has its steps in their order:
// admit, dial, take, join, close.
func (p *Proxy) onSYN(syn *nfq.SYN) {
	o, reason := p.reserve(syn)
	if reason != split {
		syn.Release()
		p.notePassed(o, reason, nil)
		return
	}
	defer p.handshakes.Done()

	timeout := dialPatience
	if o.link.hasSubscribers && !o.visiting {
		timeout = subscriberPatience
	}
	responder, err := syn.Dial(p.opening, timeout, func(fd int) error { return o.link.prepareLeg(fd, syn.Outbound) })
	if err != nil {
		p.pass(o, reasonFor(err, passDialFailed), err)
		return
	}
	if reason := p.readmit(&o); reason != split {
		sock.Reset(responder)
		p.pass(o, reason, nil)
		return
	}
	p.custody.holdConnection(syn.Route, responder)
	p.take(o, responder)
}

// take answers the initiator. After a crash, the next daemon carries on from here.
func (p *Proxy) take(o opening, responder int) {
	switch initiator, err := o.syn.Take(p.opening, handshakePatience); {
	case errors.Is(err, errYielding):
		// The next daemon goes on waiting.
	case err != nil:
		p.custody.dropConnection(o.syn.ID, -1)
		sock.Reset(responder)
		p.pass(o, reasonFor(err, passNotAnswered), err)
	default:
		p.count(o.place, Caps{Dials: -1})
		p.join(o, responder, initiator)
	}
}

// join hands both sockets to the relay. A connection that cannot be governed is
// still carried.
func (p *Proxy) join(o opening, responder, initiator int) {
	route := &o.syn.Route
	legs, link, inner := o.link.legsOf(route, responder, initiator)
	watched := p.watcher.add(o.syn.Split(), o.place, responder, initiator)
	o.link.joined.Add(1)
	var err error
	if steering := o.link.steering.Load(); steering.governor != nil && !o.elsewhere {
		if watched.governed, err = steering.governor.Attach(legs); err == nil {
			link.Gate, inner.Gate = watched.governed.Gates()
		}
	} else {
		err = o.link.leaveToKernel(legs, steering.kernel)
	}
	if log := p.config.Log; log.Core().Enabled(zap.DebugLevel) {
		log.Debug("split", zap.Stringer("from", route.Sent.Initiator), zap.Stringer("to", route.Sent.Responder), zap.Error(err))
	}
	p.relay.Join(route.ID, link, inner, p.whenDone(watched))
}

// whenDone counts a connection as open until the relay calls what it returns.
func (p *Proxy) whenDone(watched *watched) func(splice.Result) {
	p.connections.Add(1)
	return func(result splice.Result) {
		cut, responder, initiator := p.watcher.remove(watched, result), watched.peers[0].fd, watched.peers[1].fd
		if watched.governed != nil {
			watched.governed.Detach()
		}
		p.custody.dropConnection(watched.split.ID, initiator)
		if result.Err != nil {
			// The next connection may have the same addresses, and comes once they are released.
			sock.Abort(responder)
			sock.Abort(initiator)
		}
		watched.split.Release()
		if log, ends := p.config.Log, watched.split.Sent; log.Core().Enabled(zap.DebugLevel) {
			log.Debug("closed", zap.Stringer("from", ends.Initiator), zap.Stringer("to", ends.Responder),
				zap.Int64("up", result.Written[0]), zap.Int64("down", result.Written[1]), zap.Error(cmp.Or(cut, result.Err)))
		}
		p.count(watched.place, Caps{Connections: -1})
		p.connections.Done()
	}
}

// pass ends an opening that was admitted.
func (p *Proxy) pass(o opening, reason passReason, err error) {
	if late := o.syn.Release(); late >= 0 {
		p.custody.resetAccepted(late)
	}
	p.count(o.place, Caps{Connections: -1, Dials: -1})
	p.notePassed(o, reason, err)
}
