package governor

import (
	"container/list"
	"net/netip"
	"time"

	"headgate/cc"
	"headgate/internal/sector"
	"headgate/internal/subscriber"
	"headgate/internal/units"
)

// mostDeactivated lines lose their controllers in one tick, so that none is held up.
const mostDeactivated = 256

// line is one bottleneck: a subscriber's modem or, under the zero key, the whole
// link. It exists while it has a connection or controllers. All but its pacers
// belongs to the governor's lock.
type line struct {
	key   netip.Prefix
	pacer linkPacer
	// ceiling paces the downloads, if the user has limited them.
	ceiling linkPacer

	limits      [2]cc.Limits
	controllers [2]cc.Controller
	// parent is its sector or site, or nil.
	parent *subscriber.Node
	shares [2]sector.Subscriber
	// generation names the controllers, and is zero while there are none.
	generation  uint32
	connections int
	// rank is its place among the lines with controllers, of which the longest idle is first.
	rank   *list.Element
	busyAt time.Duration

	// busy has its connections during a tick. foreign counts the bytes of the tick countedIn.
	busy      []*Conn
	foreign   [2]int
	countedIn uint64

	classes  []*class
	probing  probing
	watching watching
	// controlledAt is the last tick that has run its controllers.
	controlledAt time.Duration
	queues       [2]knownQueue

	gauges [2]gauge
	meter  lineMeter
}

// keyOf says which line the far end of a link leg is behind.
func (g *Governor) keyOf(remote netip.Addr) (key netip.Prefix, found bool) {
	if g.config.Subscribers == nil {
		return key, true
	}
	return g.config.Subscribers.Find(remote)
}

func (g *Governor) lineFor(key netip.Prefix) *line {
	l := g.lines[key]
	if l == nil {
		l = &line{key: key}
		l.pacer.coarse, l.ceiling.coarse, l.probing.isSubscribers = key.IsValid(), key.IsValid(), key.IsValid()
		l.pacer.setPace(0, 0)
		l.ceiling.setPace(0, 0)
		g.lines[key] = l
	}
	return l
}

// place puts a connection on its line. One whose address is no subscriber's any more
// stays where it is, or has a line to itself.
func (g *Governor) place(c *Conn) {
	remote, before := c.legs.Wire.Remote.Addr(), c.line.Load()
	key, found := g.keyOf(remote)
	weight := g.policy.weightOf(c.legs.Host)
	c.flows[cc.Up].Weight, c.flows[cc.Down].Weight = weight, weight
	switch c.placement = g.placement; {
	case before != nil && (!found || key == before.key):
		return
	case before != nil:
		g.remove(c)
	case !found:
		key = netip.PrefixFrom(remote, remote.BitLen())
	}
	l := g.lineFor(key)
	l.connections++
	c.line.Store(l)
}

// remove takes a connection off its line.
func (g *Governor) remove(c *Conn) {
	l := c.line.Load()
	if c.isKnownTo(l) {
		for _, d := range directions {
			l.controllers[d].OnClose(&c.flows[d])
		}
	}
	l.connections--
	g.dropIfUnused(l)
}

func (g *Governor) dropIfUnused(l *line) {
	if l.connections == 0 && l.generation == 0 && len(l.classes) == 0 {
		delete(g.lines, l.key)
	}
}

func (c *Conn) isKnownTo(l *line) bool { return l.generation != 0 && c.generation == l.generation }

// limitsOf puts a listed subscriber's ceilings in place of the link's. What we send is its download.
func (g *Governor) limitsOf(key netip.Prefix) [2]cc.Limits {
	limits := g.config.Limits
	if g.config.Subscribers == nil || !g.config.Algorithm.TakesLimits() {
		return limits
	}
	entry := g.config.Subscribers.Entry(key)
	for d, bits := range [2]float64{cc.Up: entry.Down, cc.Down: entry.Up} {
		if bits > 0 {
			limits[d].Ceiling = units.DataRate(bits)
		}
	}
	return limits
}

// activate gives a line controllers, unless it has some.
func (g *Governor) activate(l *line) {
	if l.generation != 0 {
		return
	}
	g.generations = max(g.generations+1, 1)
	l.generation, l.limits, l.rank, l.busyAt = g.generations, g.limitsOf(l.key), g.active.PushBack(l), g.now()
	for _, d := range directions {
		l.controllers[d] = unlimited{d}
		if g.config.Algorithm.New != nil {
			l.controllers[d] = &guarded{controller: g.config.Algorithm.New(d, l.limits[d]), onFault: g.onFault}
		}
	}
	g.placeLine(l)
	g.applyCeiling(l)
}

// deactivate drops a line's controllers, and what they have learned. Its connections
// get new ones as they next move bytes.
func (g *Governor) deactivate(l *line) {
	g.active.Remove(l.rank)
	l.generation, l.rank, l.controllers, l.busy, l.gauges = 0, nil, [2]cc.Controller{}, nil, [2]gauge{}
	l.meter.recent, l.probing.decisions = [2]recent{}, [2]cc.Decision{}
	l.pacer.setPace(g.now(), 0)
	g.dropIfUnused(l)
}

// deactivateIdle looks at no line but those that are due, and the next.
func (g *Governor) deactivateIdle(now time.Duration) {
	for range mostDeactivated {
		first := g.active.Front()
		if g.config.Subscribers == nil || first == nil || now-lineAt(first).busyAt < g.config.Idle {
			return
		}
		g.deactivate(lineAt(first))
	}
}

func lineAt(rank *list.Element) *line { return rank.Value.(*line) }

// eachActive lets visit deactivate the line.
func (g *Governor) eachActive(visit func(*line)) {
	for rank := g.active.Front(); rank != nil; {
		l := lineAt(rank)
		rank = rank.Next()
		visit(l)
	}
}

// wholeLink is the one line of a link without subscribers, and otherwise nil.
func (g *Governor) wholeLink() *line {
	if g.config.Subscribers != nil {
		return nil
	}
	l := g.lineFor(netip.Prefix{})
	g.activate(l)
	return l
}
