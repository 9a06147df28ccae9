package proxy

import (
	"cmp"
	"errors"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"headgate/internal/governor"
	"headgate/internal/sensor"
	"headgate/internal/sock"
	"headgate/internal/wire"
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
	// ungovernedIntake is the kernel's own first size, which it doubles.
	ungovernedIntake = 64 << 10
)

// opening is a connection whose SYN is held.
type opening struct {
	syn *nfq.SYN
	place
}

// open splits one connection, or lets it pass.
func (p *Proxy) open(o opening) {
	patience := dialPatience
	if o.link.hasSubscribers && !o.visiting {
		patience = subscriberPatience
	}
	responder, err := o.syn.Dial(p.opening, patience, func(fd int) error { return o.link.prepareLeg(fd, o.syn.Outbound) })
	if err != nil {
		p.pass(o, reasonFor(err, passDialFailed), err)
		return
	}
	if reason := p.readmit(&o); reason != split {
		sock.Reset(responder)
		p.pass(o, reason, nil)
		return
	}
	p.custody.holdConnection(o.syn.Route, responder)
	p.take(o, responder)
}

// readmit follows a dial, which has shown the host behind a port forward.
func (p *Proxy) readmit(o *opening) passReason {
	if o.syn.Outbound {
		return split
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.load.add(o.place, Caps{Connections: -1, Dials: -1})
	o.place = p.placeOf(&o.syn.Route)
	p.load.add(o.place, Caps{Connections: 1, Dials: 1})
	return p.config.rulesOut(&o.syn.Route, o.place, true)
}

// take finishes an opening whose responder the keeper holds.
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

// pass ends an opening that was admitted.
func (p *Proxy) pass(o opening, reason passReason, err error) {
	if late := o.syn.Release(); late >= 0 {
		p.custody.resetAccepted(late)
	}
	p.count(o.place, Caps{Connections: -1, Dials: -1})
	p.notePassed(o, reason, err)
}

// prepareListener treats it as an inner leg, which most of a home's are.
func (p *Proxy) prepareListener(fd int) error {
	governed := slices.IndexFunc(p.links, func(l *link) bool { return l.steering.Load().governor != nil })
	return p.links[max(governed, 0)].prepareLeg(fd, false)
}

// innerController is what most hosts run. The gateway's default may be BBR, which would
// pace a leg that has no bottleneck, and stall it to measure the round trip.
var innerController = sync.OnceValue(func() string {
	if sock.CheckController("cubic") == nil {
		return "cubic"
	}
	return "reno"
})

// prepareLeg leaves the link leg's controller to join.
func (l *link) prepareLeg(fd int, onLink bool) (err error) {
	if !onLink {
		err = sock.SetController(fd, innerController())
	}
	if running := l.steering.Load().governor; running != nil {
		err = errors.Join(err, running.PrepareLeg(fd, onLink))
	}
	return err
}

func (l *link) legsOf(route *nfq.Route, responder, initiator int) (legs governor.Legs, link, inner splice.End) {
	link, inner = splice.End{FD: responder, Dialled: true}, splice.End{FD: initiator}
	if !route.Outbound {
		link, inner = inner, link
	}
	onLink := sensor.Leg{Local: route.Key.Ends[wire.Near], Remote: route.Key.Ends[wire.Far]}
	return governor.Legs{Link: link.FD, Inner: inner.FD, Host: l.userOf(route), Wire: onLink}, link, inner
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

// leaveToKernel sets up an ungoverned connection. The kernel would grow the inner
// leg's buffer to hold many seconds of a slow uplink. One that crosses the internet needs that growth.
func (l *link) leaveToKernel(legs governor.Legs, controller string) (err error) {
	if !l.hasSubscribers {
		err = sock.TCP(legs.Inner).SetReceiveBuffer(ungovernedIntake)
	}
	return errors.Join(err, sock.SetController(legs.Link, controller))
}

func (p *Proxy) notePassed(o opening, reason passReason, err error) {
	syn := o.syn
	p.countPassed(o.link, reason, 1, err)
	p.config.Log.Debug("passed", zap.Stringer("from", syn.Sent.Initiator), zap.Stringer("to", syn.Sent.Responder),
		zap.String("reason", string(reason)), zap.Error(err))
}

// onPassed counts SYNs that the packet path let through by itself. The first link
// stands in for one that is not known.
func (p *Proxy) onPassed(link string, why error, count int64) {
	reason := reasonFor(why, passMalformed)
	p.countPassed(cmp.Or(p.find(link), p.links[0]), reason, count, why)
	p.config.Log.Debug("passed", zap.String("reason", string(reason)), zap.Int64("count", count), zap.Error(why))
}

func (p *Proxy) countPassed(l *link, reason passReason, more int64, err error) {
	p.mu.Lock()
	l.passed[reason] += more
	count, warn := p.tally.note(reason, more, time.Now())
	p.mu.Unlock()
	if warn {
		p.config.Log.Warn("connections pass through ungoverned", codes[reason].Field(),
			zap.String("reason", string(reason)), zap.Int64("count", count), zap.String("fix", codes[reason].Fix()), zap.Error(err))
	}
}
