package governor

import (
	"net/netip"
	"slices"
	"time"

	"headgate/cc"
	"headgate/internal/sensor"
)

const (
	// busyTick is the period of control. It stretches for each busy connection beyond
	// what fits, so that control takes a bounded share of a core.
	busyTick                   = 4 * time.Millisecond
	tickPerHeavy, tickPerLight = 50 * time.Microsecond, 5 * time.Microsecond
	// On a slow CPU it stretches to restFactor times what a tick takes, up to slowestTick.
	restFactor, slowestTick = 12, 20 * time.Millisecond
	// A provider's machine spares providerShare times as much.
	providerShare = 5
	// idleTick applies while no connection is heavy. It empties the sensor's ring
	// before that can fill.
	idleTick = 100 * time.Millisecond
	// A packet ends that wait after watchTick, so that a new flow is seen before it has filled the buffer.
	watchTick = 20 * time.Millisecond
)

// Tick runs one round of control, which visits the busy connections and their lines only.
func (g *Governor) Tick() Wait {
	// Set before the tick, it cannot miss a connection that turns heavy during it.
	g.interruptible.Store(true)
	wait := g.tick()
	g.interruptible.Store(wait.Interruptible)
	return wait
}

func (g *Governor) tick() Wait {
	g.mu.Lock()
	defer g.mu.Unlock()
	idle := Wait{Length: idleTick, Interruptible: true, PacketsAfter: idleTick}
	if g.suspended {
		return idle
	}
	began := g.now()
	var period time.Duration
	defer func() { g.effort.add(g.now()-began, period) }()
	// Those that have left come first, so that measure finds each of them detached.
	left := g.left.take(nil)
	for _, c := range left {
		g.forget(c)
	}
	g.busy = g.woken.take(g.busy)

	counts := g.sense()
	for _, c := range left {
		g.sensor.Forget(c.legs.Wire, &c.track)
	}
	now := g.now()
	if g.config.Shim != nil {
		g.config.Shim.Read(now)
	}
	g.busy = slices.DeleteFunc(g.busy, func(c *Conn) bool {
		g.catchUp(c)
		return !c.measure(now)
	})
	elapsed := now - g.tickedAt
	g.tickedAt = now
	g.machine.ReadProbes()
	g.admit(counts.Busy, now)
	g.measureClasses(now, elapsed)
	g.controlLines(now, elapsed)
	g.timeWatched(now, elapsed)
	if len(g.classes) > 0 {
		if g.failed {
			g.reviewClasses()
		}
		g.config.Shaper.Commit()
	}
	g.deactivateIdle(now)
	g.publishFirstWindow()
	switch period = g.nextPeriod(now); {
	case period > 0:
		return Wait{Length: period, PacketsAfter: period}
	case g.policy.Identify == nil:
	case counts.Up.All+counts.Down.All > 0:
		idle.PacketsAfter = watchTick
	default:
		idle.PacketsAfter = 0
	}
	return idle
}

// sense reads the link's packets, and counts them.
func (g *Governor) sense() sensor.Counts {
	g.ticks++
	whole := g.wholeLink()
	var onPacket func(netip.Addr, bool, int, bool)
	if whole == nil {
		onPacket = g.countFor
	}
	counts := g.sensor.Read(g.now(), onPacket)
	g.countTraffic(cc.Up, counts.Up)
	g.countTraffic(cc.Down, counts.Down)
	if whole != nil {
		whole.countedIn, whole.foreign = g.ticks, [2]int{cc.Up: counts.Up.Foreign, cc.Down: counts.Down.Foreign}
		bytes := &g.meterOf(whole).bytes
		bytes[cc.Up], bytes[cc.Down] = bytes[cc.Up]+int64(counts.Up.All), bytes[cc.Down]+int64(counts.Down.All)
	}
	return counts
}

// countFor counts a packet on its subscriber's line. It makes no line, so a scan of
// the addresses costs no memory.
func (g *Governor) countFor(remote netip.Addr, outgoing bool, bytes int, foreign bool) {
	key, found := g.keyOf(remote)
	l, d := g.lines[key], cc.Down
	if !found || l == nil || l.generation == 0 {
		return
	}
	if outgoing {
		d = cc.Up
	}
	g.meterOf(l).bytes[d] += int64(bytes)
	if l.countedIn != g.ticks {
		l.countedIn, l.foreign = g.ticks, [2]int{}
	}
	if foreign {
		l.foreign[d] += bytes
	}
}

func (g *Governor) controlLines(now, elapsed time.Duration) {
	for _, c := range g.busy {
		l := c.line.Load()
		l.busy = append(l.busy, c)
	}
	for _, c := range g.busy {
		g.controlLine(c.line.Load(), now, elapsed)
	}
	for _, c := range g.classes {
		g.controlLine(c.line, now, elapsed)
	}
	for _, d := range directions {
		g.trees[d].Step(now)
	}
}

func (g *Governor) controlLine(l *line, now, elapsed time.Duration) {
	if l.controlledAt == now {
		return
	}
	if l.controlledAt = now; l.countedIn != g.ticks {
		l.foreign = [2]int{}
	}
	g.timeGoverned(l, now)
	var probes [2][]*cc.Flow
	if len(l.classes) > 0 {
		l.noteSamples(now)
		probes = g.probe(l, now, elapsed)
	}
	for _, d := range directions {
		g.control(l, d, probes[d], now, elapsed)
	}
	// What is left in a slice would keep closed connections in memory.
	clear(l.busy)
	l.busy, l.busyAt = l.busy[:0], now
	g.active.MoveToBack(l.rank)
}

func (l *line) noteSamples(now time.Duration) {
	for _, c := range l.busy {
		for _, d := range directions {
			if len(c.flows[d].Samples) > 0 {
				l.probing.noteSample(d, c.legs.Wire.Remote.Addr(), now)
			}
		}
	}
	for _, c := range l.classes {
		if len(c.flow.Samples) > 0 {
			l.probing.noteSample(c.direction, c.members[0].Remote.Addr(), now)
		}
	}
}

func (g *Governor) control(l *line, d cc.Direction, probes []*cc.Flow, now, elapsed time.Duration) {
	flows := g.flows[:0]
	for _, c := range l.busy {
		if c.isBusy(d, now) {
			flows = append(flows, &c.flows[d])
		}
	}
	split := len(flows)
	for _, c := range l.classes {
		if c.direction == d {
			flows = append(flows, &c.flow)
		}
	}
	if len(flows) == 0 {
		return
	}
	all := append(flows, probes...) //nolint:gocritic // the two share g.flows
	g.flows = all
	defer clear(all)
	decision := g.inCharge(l, d).OnTick(cc.Tick{
		Now: now, Flows: flows, Probes: probes, ProbeGap: l.probing.gap, Foreign: l.foreign[d],
		IsBunched: d == cc.Up && split > 0 && l.pacer.isBunching(), ReturnQueue: l.queues[1-d].at(now), Share: l.shares[d].Share(now),
	})
	g.reportShare(l, d, all, decision, now)
	l.queues[d].observe(now, all, decision)
	l.gauges[d].observe(all, decision, g.shapingFrom)
	l.probing.observe(d, flows, decision, now, elapsed)
	g.meterOf(l).observe(d, flows[:split])
	if d == cc.Up {
		// The shim sets a socket's pace itself.
		l.pacer.mayUseKernel = g.config.Shim == nil
		l.pacer.setPace(now, decision.Pace)
	} else {
		g.applyCeiling(l)
	}
	entry := g.config.Record.Begin(now, d, l.foreign[d], decision)
	entry.Locate(g.config.Link, l.key)
	for _, c := range l.busy {
		if c.isBusy(d, now) {
			c.apply(d, now)
			entry.Add(c.id, &c.flows[d])
		}
	}
	for _, c := range l.classes {
		if c.direction == d {
			c.apply()
			entry.Add(c.id, &c.flow)
		}
	}
	for _, path := range probes {
		entry.Add(0, path)
	}
	g.config.Record.Write(entry)
}

// nextPeriod is zero if no connection is heavy.
func (g *Governor) nextPeriod(now time.Duration) time.Duration {
	heavy := 0
	for _, c := range g.busy {
		if c.isHeavy(now) {
			heavy++
		}
	}
	g.budget = budgetAmong(heavy)
	if heavy+len(g.classes) == 0 {
		return 0
	}
	work := time.Duration(heavy+len(g.classes))*tickPerHeavy + time.Duration(len(g.busy)-heavy)*tickPerLight
	work = max(work, min(restFactor*g.effort.usual, slowestTick))
	if g.config.Subscribers != nil {
		work /= providerShare
	}
	return max(busyTick, work)
}
