package governor

import (
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"headgate/cc"
	"headgate/internal/sensor"
	"headgate/internal/shaper"
	"headgate/internal/units"
	"headgate/internal/wire"
)

const (
	// A host's flows in one direction get a class each, up to ownClasses. The rest share.
	ownClasses = 16
	// mostAdmitted flows are looked up in one tick, so that none is held up. Ticks grow longer
	// with the classes, so each classesPerLookUp of them allow one more.
	mostAdmitted, classesPerLookUp = 16, 4
	// A flow that is seen within joinTime of the start was there before it.
	joinTime = 30 * time.Millisecond
	// A server needs a queue of about its round trip to a subscriber. Most of that is across the internet, where it cannot be timed.
	internetRTT = 80 * time.Millisecond
)

// class is a queue of the shaper's, and one cc.Flow. It belongs to the governor's lock.
type class struct {
	id        uint64
	line      *line
	direction cc.Direction
	flow      cc.Flow
	queue     shaper.Queue
	members   []*sensor.Flow
	treatment Treatment
	// A shared class gives no samples, as its members' clocks and paths differ.
	isShared  bool
	isRefused bool
	// generation is that of the controller that knows it, or zero.
	generation          uint32
	openedAt, sampledAt time.Duration
	// rate is smoothed, in bytes per second.
	rate float64
}

// SetPolicy applies to open flows too.
func (g *Governor) SetPolicy(policy Policy) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.policy.Identify == nil {
		g.shapingFrom = g.now()
	}
	g.policy = policy
	g.placement++
	g.reviewClasses()
}

func (g *Governor) isShaping() bool {
	return g.config.Shaper != nil && g.policy.Identify != nil && g.config.Algorithm.Shapes && !g.isUnlimited() && !g.suspended
}

// reviewClasses follows any change of settings. Flows that it lets go are admitted anew.
func (g *Governor) reviewClasses() {
	for _, c := range g.classes {
		c.keep(g, func(f *sensor.Flow) bool {
			if !g.isShaping() {
				return false
			}
			key, found := g.keyOf(f.Remote.Addr())
			host, treatment := g.policy.Identify(f.Ends)
			return found && key == c.line.key && host == c.flow.Host && treatment == c.treatment
		})
		c.flow.Weight = g.policy.weightOf(c.flow.Host)
	}
	g.closeEmptyClasses()
	g.keepWatched(func(*watchedFlow) bool { return false })
	g.eachActive(g.closeReflectors)
	g.sensor.Reconsider(g.isShaping() && g.hasCeiling())
}

func (g *Governor) hasCeiling() bool {
	return g.config.Limits[cc.Up].Ceiling > 0 || g.config.Limits[cc.Down].Ceiling > 0 || len(g.nodes) > 0 || g.config.Subscribers != nil && g.config.Subscribers.HasCeilings()
}

func (g *Governor) streamOf(f *sensor.Flow, d cc.Direction) wire.Stream {
	return wire.Stream{
		Key:      wire.Key{Ends: [2]netip.AddrPort{wire.Near: f.Local, wire.Far: f.Remote}, Slot: g.policy.Slot},
		Protocol: f.Protocol, From: [2]wire.Side{cc.Up: wire.Near, cc.Down: wire.Far}[d],
	}
}

// admit gives a class to each flow that has become busy, or else watches it.
func (g *Governor) admit(busy []sensor.Busy, now time.Duration) {
	most := mostAdmitted + len(g.classes)/classesPerLookUp
	for i, b := range busy {
		direction := &b.Flow.Directions[b.Direction]
		if i >= most {
			direction.IsBusy = false
			continue
		}
		key, found := g.keyOf(b.Flow.Remote.Addr())
		if !found || g.policy.Identify == nil {
			continue
		}
		host, treatment := g.policy.Identify(b.Flow.Ends)
		hasCeiling := g.limitsOf(key)[b.Direction].Ceiling > 0 || len(g.nodes) > 0 && g.config.Subscribers.Entry(key).Parent != nil
		// Acknowledgements must leave room in the shaper for the transfers.
		isSpared := b.Flow.Directions[1-b.Direction].IsBulk(now) && g.isShaping() && g.config.Shaper.IsCrowded()
		if b.Flow.Usage.Host = host; !direction.IsBulk(now) && (!hasCeiling || isSpared) {
			direction.IsBusy = false
			continue
		}
		if !g.isShaping() || treatment == Untouched || treatment == Capped && !hasCeiling {
			g.watch(b.Flow, b.Direction, false, now)
			continue
		}
		c := g.classFor(key, b.Direction, host, treatment, isBackground(b.Direction, backgrounds(b.Flow)), now)
		if direction.IsBusy = c != nil; c == nil {
			continue
		}
		c.members, direction.IsGoverned, direction.Bytes = append(c.members, b.Flow), true, 0
		c.flow.Joined = b.Flow.Since < g.shapingFrom+joinTime
		c.queue.Add(g.streamOf(b.Flow, b.Direction))
		if b.Flow.Protocol == unix.IPPROTO_TCP && b.Flow.Track == nil && !c.isShared {
			b.Flow.Track = &sensor.Track{IsPassed: true, SendMSS: leastMSS, ReceiveMSS: leastMSS}
		}
	}
}

func backgrounds(f *sensor.Flow) [2]bool {
	return [2]bool{f.Directions[0].IsBackground, f.Directions[1].IsBackground}
}

// isBackground goes by the host's own marks for a download too, as providers wipe the server's.
func isBackground(d cc.Direction, marked [2]bool) bool { return marked[cc.Up] || marked[d] }

// classFor returns nil if the shaper has no room.
func (g *Governor) classFor(key netip.Prefix, d cc.Direction, host netip.Addr, treatment Treatment, background bool, now time.Duration) *class {
	l, own := g.lineFor(key), 0
	for _, c := range l.classes {
		if c.direction != d || c.flow.Host != host {
			continue
		}
		if c.isShared && c.treatment == treatment && c.flow.Background == background {
			return c
		}
		own++
	}
	g.activate(l)
	queue := g.config.Shaper.NewQueue()
	if queue == nil {
		return nil
	}
	g.opened++
	c := &class{id: g.opened, line: l, direction: d, queue: queue, treatment: treatment, isShared: own >= ownClasses || g.config.Shaper.IsCrowded(), openedAt: now}
	c.flow = cc.Flow{Kind: cc.Shaped, Host: host, MSS: fullPayload, Weight: g.policy.weightOf(host), Background: background}
	l.classes, g.classes = append(l.classes, c), append(g.classes, c)
	return c
}

// keep lets the other members go.
func (c *class) keep(g *Governor, stays func(*sensor.Flow) bool) {
	c.members = slices.DeleteFunc(c.members, func(f *sensor.Flow) bool {
		if stays(f) {
			return false
		}
		c.queue.Remove(g.streamOf(f, c.direction))
		if f.Directions[c.direction].IsGoverned, f.Directions[c.direction].IsBusy = false, false; !f.Directions[1-c.direction].IsBusy {
			f.Track = nil
		}
		return true
	})
}

func (g *Governor) closeEmptyClasses() {
	isEmpty, before := func(c *class) bool { return len(c.members) == 0 }, len(g.classes)
	g.classes = slices.DeleteFunc(g.classes, func(c *class) bool {
		if !isEmpty(c) {
			return false
		}
		l := c.line
		if c.queue.Close(); l.generation != 0 && c.generation == l.generation {
			l.controllers[c.direction].OnClose(&c.flow)
		}
		if l.classes = slices.DeleteFunc(l.classes, func(other *class) bool { return other == c }); len(l.classes) == 0 {
			g.closeReflectors(l)
			g.dropIfUnused(l)
		}
		return true
	})
	if len(g.classes) < before {
		g.config.Shaper.Commit()
	}
}

// measureClasses fills in their reports.
func (g *Governor) measureClasses(now, elapsed time.Duration) {
	for _, c := range g.classes {
		c.keep(g, func(f *sensor.Flow) bool { return !f.IsSparse(c.direction, now) })
	}
	g.closeEmptyClasses()
	for _, c := range g.classes {
		if l := c.line; c.generation != l.generation || l.generation == 0 {
			g.activate(l)
			c.generation = l.generation
			l.controllers[c.direction].OnOpen(&c.flow)
		}
		bytes := c.measure(now, elapsed)
		if c.flow.Kind == cc.Shaped || c.flow.Pace > 0 && !c.isRefused {
			g.traffic[c.direction].Governed += uint64(bytes)
			g.traffic[c.direction].Shaped += uint64(bytes)
		}
	}
}

func (c *class) measure(now, elapsed time.Duration) (bytes int) {
	const smoothing = 100 * time.Millisecond
	isBulk := false
	for _, f := range c.members {
		direction := &f.Directions[c.direction]
		bytes, direction.Bytes, isBulk = bytes+direction.Bytes, 0, isBulk || direction.IsBulk(now)
	}
	c.rate += (float64(bytes) - c.rate*elapsed.Seconds()) / max(smoothing, elapsed).Seconds()
	counters := c.queue.Counters()
	c.isRefused = counters.IsRefused
	c.flow.Report = cc.Report{Delivered: int(float64(bytes) * units.PayloadShare), Backlog: int(float64(counters.Backlog) * units.PayloadShare), Dropped: counters.Dropped * fullPayload}
	if c.flow.Kind = cc.Exempt; c.treatment == Shaped && isBulk && !counters.IsRefused {
		c.flow.Kind = cc.Shaped
	}
	if c.isShared {
		return bytes
	}
	only := c.members[0]
	if c.flow.Background = isBackground(c.direction, backgrounds(only)); only.Track != nil {
		samples := [2]*[]cc.Sample{cc.Up: &only.Track.Up, cc.Down: &only.Track.Down}[c.direction]
		if c.flow.Samples, *samples = *samples, (*samples)[:0]; len(c.flow.Samples) > 0 {
			c.sampledAt = now
		}
	}
	return bytes
}

func (c *class) apply() {
	backlog := float64(c.flow.Window)
	if c.line.key.IsValid() && c.direction == cc.Up {
		backlog = max(backlog, c.flow.Pace*internetRTT.Seconds())
	}
	c.queue.Set(shaper.Limits{Rate: c.flow.Pace / units.PayloadShare, Backlog: int(backlog / units.PayloadShare)})
}
