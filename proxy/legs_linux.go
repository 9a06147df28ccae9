package proxy

import (
	"errors"
	"slices"
	"sync"

	"headgate/internal/governor"
	"headgate/internal/sensor"
	"headgate/internal/sock"
	"headgate/internal/wire"
	"headgate/nfq"
	"headgate/splice"
)

// ungovernedIntake is the kernel's own first size, which it doubles.
const ungovernedIntake = 64 << 10

// prepareListener treats it as an inner leg, which most of a home's are.
func (p *Proxy) prepareListener(fd int) error {
	governed := slices.IndexFunc(p.links, func(l *link) bool { return l.control.Load().governor != nil })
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
	if running := l.control.Load().governor; running != nil {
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

// leaveToKernel sets up an ungoverned connection. The kernel would grow the inner
// leg's buffer to hold many seconds of a slow uplink. One that crosses the internet needs that growth.
func (l *link) leaveToKernel(legs governor.Legs, controller string) (err error) {
	if !l.hasSubscribers {
		err = sock.TCP(legs.Inner).SetReceiveBuffer(ungovernedIntake)
	}
	return errors.Join(err, sock.SetController(legs.Link, controller))
}
