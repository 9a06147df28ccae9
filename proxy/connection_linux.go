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
	// dialTimeout covers two lost SYNs. After it the initiator's own SYN passes,
	// and the initiator decides how long to go on.
	dialTimeout = 3500 * time.Millisecond
	// subscriberTimeout covers one. A provider's servers are near, and a dial that has
	// no answer may have had it by another node.
	subscriberTimeout = 1500 * time.Millisecond
	// handshakeTimeout is how long Linux itself repeats a SYN-ACK.
	handshakeTimeout = 63 * time.Second
)

// opening is a connection whose SYN is held.
type opening struct {
	syn *nfq.SYN
	owner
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

	timeout := dialTimeout
	if o.link.hasSubscribers && !o.unsolicited {
		timeout = subscriberTimeout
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
	p.records.holdConnection(syn.Route, responder)
	p.take(o, responder)
}

// take answers the initiator. After a crash, the next daemon carries on from here.
func (p *Proxy) take(o opening, responder int) {
	switch initiator, err := o.syn.Take(p.opening, handshakeTimeout); {
	case errors.Is(err, errYielding):
		// The next daemon goes on waiting.
	case err != nil:
		p.records.dropConnection(o.syn.ID, -1)
		sock.Reset(responder)
		p.pass(o, reasonFor(err, passNotAnswered), err)
	default:
		p.count(o.owner, Caps{Dials: -1})
		p.join(o, responder, initiator)
	}
}

// join hands both sockets to the relay. A connection that cannot be governed is
// still carried.
func (p *Proxy) join(o opening, responder, initiator int) {
	route := &o.syn.Route
	legs, link, inner := o.link.legsOf(route, responder, initiator)
	connection := p.watcher.add(o.syn.Split(), o.owner, responder, initiator)
	o.link.joined.Add(1)
	var err error
	if control := o.link.control.Load(); control.governor != nil && !o.unmanaged {
		if connection.governed, err = control.governor.Attach(legs); err == nil {
			link.Gate, inner.Gate = connection.governed.Gates()
		}
	} else {
		err = o.link.leaveToKernel(legs, control.kernel)
	}
	if log := p.config.Log; log.Core().Enabled(zap.DebugLevel) {
		log.Debug("split", zap.Stringer("from", route.Sent.Initiator), zap.Stringer("to", route.Sent.Responder), zap.Error(err))
	}
	p.relay.Join(route.ID, link, inner, p.whenDone(connection))
}

// whenDone counts a connection as open until the relay calls what it returns.
func (p *Proxy) whenDone(connection *connection) func(splice.Result) {
	p.connections.Add(1)
	return func(result splice.Result) {
		cut, responder, initiator := p.watcher.remove(connection), connection.peers[0].fd, connection.peers[1].fd
		if connection.governed != nil {
			connection.governed.Detach()
		}
		p.records.dropConnection(connection.split.ID, initiator)
		if result.Err != nil {
			// The next connection may have the same addresses, and comes once they are released.
			sock.Abort(responder)
			sock.Abort(initiator)
		}
		connection.split.Release()
		if log, ends := p.config.Log, connection.split.Sent; log.Core().Enabled(zap.DebugLevel) {
			log.Debug("closed", zap.Stringer("from", ends.Initiator), zap.Stringer("to", ends.Responder),
				zap.Int64("up", result.Written[0]), zap.Int64("down", result.Written[1]), zap.Error(cmp.Or(cut, result.Err)))
		}
		p.count(connection.owner, Caps{Connections: -1})
		p.connections.Done()
	}
}

// pass ends an opening that was admitted.
func (p *Proxy) pass(o opening, reason passReason, err error) {
	if late := o.syn.Release(); late >= 0 {
		p.records.resetAccepted(late)
	}
	p.count(o.owner, Caps{Connections: -1, Dials: -1})
	p.notePassed(o, reason, err)
}
