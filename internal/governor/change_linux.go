package governor

import (
	"cmp"
	"time"

	"headgate/cc"
	"headgate/internal/shim"
	"headgate/internal/sock"
	"headgate/internal/subscriber"
	"headgate/internal/units"
)

// Change replaces the controllers, which learn the link anew. Open connections
// move to them as they next move bytes. An algorithm that has no controller leaves
// them to the kernel's.
func (g *Governor) Change(algorithm cc.Algorithm, limits [2]cc.Limits, shim *shim.Shim) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.config.Algorithm, g.config.Limits, g.config.Shim = algorithm, limits, shim
	g.failed = false
	g.eachActive(g.deactivate)
	g.shapingFrom = g.now()
	g.reviewClasses()
	g.publishFirstWindow()
}

// Regroup is for a link that has subscribers. Connections move to their new lines as
// they next move bytes. A line keeps its estimates unless its ceilings change.
func (g *Governor) Regroup(subscribers *subscriber.Directory, idle time.Duration) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.config.Subscribers, g.config.Idle = subscribers, idle
	g.placement++
	g.placeNodes()
	g.eachActive(func(l *line) {
		if g.placeLine(l); g.limitsOf(l.key) != l.limits || l.connections == 0 && !subscribers.Has(l.key) {
			g.deactivate(l)
		}
	})
	g.reviewClasses()
}

// Pause lifts every limit, or ends that. The controllers hear nothing meanwhile,
// and go on from what they knew.
func (g *Governor) Pause(paused bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.paused == paused {
		return
	}
	g.paused, g.shapingFrom = paused, g.now()
	g.eachActive(g.applyCeiling)
	g.reviewClasses()
}

// onFault frees every flow. On the shim, one that merely had no window would ignore its losses.
func (g *Governor) onFault(err error) {
	g.failed = true
	g.eachActive(g.applyCeiling)
	g.config.OnFault(err)
}

// applyCeiling gives split downloads what the shaped ones leave. It adds a margin,
// so that the pacer binds only where windows cannot.
func (g *Governor) applyCeiling(l *line) {
	const margin, leastLeft = 1.02, 0.05
	pace := margin * l.limits[cc.Down].Ceiling
	if share := margin * l.shares[cc.Down].Share(g.now()).Ceiling; share > 0 && (pace == 0 || share < pace) {
		pace = share
	}
	left := pace
	for _, c := range l.classes {
		switch {
		case c.direction != cc.Down:
		case c.flow.Backlog > 0:
			left -= c.flow.Pace
		default:
			left -= min(c.rate*units.PayloadShare, c.flow.Pace)
		}
	}
	if pace = max(left, leastLeft*pace); g.isUnlimited() {
		pace = 0
	}
	if pace != l.ceiling.schedule.Load().pace {
		l.ceiling.setPace(g.now(), pace)
	}
}

func (g *Governor) isUnlimited() bool { return g.paused || g.failed }

func (g *Governor) isControlling() bool { return !g.isUnlimited() && g.config.Algorithm.New != nil }

func (g *Governor) inCharge(l *line, d cc.Direction) cc.Controller {
	if g.isUnlimited() {
		return unlimited{d}
	}
	return l.controllers[d]
}

func (g *Governor) isCurrent(c *Conn) bool {
	return c.isKnownTo(c.line.Load()) && c.unlimited == g.isUnlimited()
}

// catchUp applies a Change, a Regroup or a Pause to a connection, so that idle ones
// cost none of them anything.
func (g *Governor) catchUp(c *Conn) {
	if c.placement == g.placement && g.isCurrent(c) {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.detached {
		return
	}
	if g.place(c); g.isCurrent(c) {
		return
	}
	l := c.line.Load()
	g.activate(l)
	for _, d := range directions {
		f := &c.flows[d]
		if f.Allowance = (cc.Allowance{Window: usualFirstWindow * f.MSS}); !c.isKnownTo(l) {
			l.controllers[d].OnOpen(f)
		}
	}
	c.generation, c.unlimited = l.generation, g.isUnlimited()
	c.kernelCC.release()
	c.kernelCC = kernelCC{}
	_ = c.link.SetController(g.firstKernelCC()) // the one that stays in force is a sound one
}

func (g *Governor) firstKernelCC() string {
	switch {
	case g.isUnlimited():
		return g.hostCC
	case !g.isControlling():
		return cmp.Or(g.config.Algorithm.Kernel, sock.DefaultController())
	}
	return lossFreeCC
}

// A download that is not controlled gets the window that a host would offer, as far
// as the gateway's memory allows.
const leastFreeWindow, mostFreeWindow, totalFreeWindow = 64 << 10, 6 << 20, 16 << 20

// unlimited is the controller that holds nothing back.
type unlimited struct{ direction cc.Direction }

func (u unlimited) allow(f *cc.Flow, window int) {
	if f.Allowance = (cc.Allowance{}); u.direction == cc.Down {
		f.Window = window
	}
}

func (u unlimited) OnOpen(f *cc.Flow) { u.allow(f, leastFreeWindow) }

func (u unlimited) OnTick(t cc.Tick) cc.Decision {
	for _, f := range t.Flows {
		u.allow(f, min(max(totalFreeWindow/len(t.Flows), leastFreeWindow), mostFreeWindow))
	}
	return cc.Decision{}
}

func (unlimited) OnClose(*cc.Flow) {}

func (unlimited) FirstWindow() int { return usualFirstWindow }
