package governor

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"headgate/cc"
	"headgate/internal/sensor"
)

// Traffic counts the bytes of one direction's packets, with their headers.
// Governed ones are split, or else Shaped.
type Traffic struct{ All, Governed, Shaped uint64 }

// Period is what the link has shown between two calls of EndPeriod.
type Period struct {
	// Readings are indexed by cc.Direction. With subscribers they have no rate, and
	// their delays are means over the busy ones.
	Readings [2]Reading
	// Busy counts the lines that were. Queues has the longer queue of each that measured one.
	Busy   int
	Queues []time.Duration
	// Lines has the subscribers' that have moved bytes.
	Lines []LinePeriod
	// Tick is the mean time between two ticks under load, or zero.
	Tick time.Duration
	// NoSignal says that a link without subscribers carries shaped flows that show no delay,
	// and has no rate to hold them to.
	NoSignal bool
	// Flows are those that have had a packet, the busiest first.
	Flows []FlowUsage
}

// LinePeriod is one line's part in a Period. Its queues and losses are of that period alone.
type LinePeriod struct {
	Key        netip.Prefix
	Directions [2]LineDirection
}

func periodOf(l *line, readings [2]Reading) LinePeriod {
	p := LinePeriod{Key: l.key}
	for d, r := range readings {
		p.Directions[d] = LineDirection{
			Throughput: l.meter.throughput[d], Rate: r.Rate, Queue: r.Queue, HasQueue: r.Measured, Loss: r.Lost / max(r.Segments, 1), HasLoss: r.Segments > 0,
		}
	}
	return p
}

// meterOf notes that a line has something to count in the present period.
func (g *Governor) meterOf(l *line) *lineMeter {
	if l.meter.period != g.period {
		l.meter.period = g.period
		g.metered = append(g.metered, l)
	}
	return &l.meter
}

// FlowUsage is one flow's part in a Period. Its arrays are indexed by cc.Direction, and count headers too.
type FlowUsage struct {
	sensor.Ends
	// Host is the zero value if it is not known yet.
	Host          netip.Addr
	Bytes, Total  [2]uint64
	Age, LeastRTT time.Duration

	usage *sensor.Usage
}

// EndPeriod visits only the lines and the flows that have had traffic in it.
func (g *Governor) EndPeriod(elapsed time.Duration) Period {
	// Each host takes a netlink request, for which no tick must wait. A query of DNS is not worth one.
	const mostLookups, leastBytes = 128, 2000
	p, identify := g.endPeriod(elapsed)
	slices.SortFunc(p.Flows, func(a, b FlowUsage) int { return cmp.Compare(b.Bytes[0]+b.Bytes[1], a.Bytes[0]+a.Bytes[1]) })
	var found []*FlowUsage
	for i := range p.Flows {
		if f := &p.Flows[i]; identify != nil && !f.Host.IsValid() && f.Total[0]+f.Total[1] >= leastBytes && len(found) < mostLookups {
			f.Host, _ = identify(f.Ends)
			found = append(found, f)
		}
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, f := range found {
		f.usage.Host = f.Host
	}
	return p
}

func (g *Governor) endPeriod(elapsed time.Duration) (p Period, identify func(sensor.Ends) (netip.Addr, Treatment)) {
	g.mu.Lock()
	defer g.mu.Unlock()
	now := g.now()
	g.sensor.TakeUsage(func(u *sensor.Usage) {
		g.watchIfHeavy(u, elapsed)
		p.Flows = append(p.Flows, FlowUsage{u.Ends, u.Host, u.Bytes, u.Total, now - u.Since, u.LeastRTT, u})
	})
	whole := g.wholeLink()
	if whole != nil {
		g.meterOf(whole)
		p.NoSignal = whole.probing.lacksSignal()
	} else {
		p.Lines = make([]LinePeriod, 0, len(g.metered))
	}
	var means [2]meanReading
	for _, l := range g.metered {
		readings := [2]Reading{l.gauges[0].take(), l.gauges[1].take()}
		for d := range readings {
			readings[d].Segments, readings[d].Lost = l.meter.segments[d], l.meter.lost[d]
		}
		l.meter.endPeriod(readings, elapsed)
		if whole == nil && l.meter.throughput != [2]float64{} {
			p.Lines = append(p.Lines, periodOf(l, readings))
		}
		if p.Readings = readings; readings[0].Busy || readings[1].Busy {
			p.Busy++
		}
		if readings[0].Measured || readings[1].Measured {
			p.Queues = append(p.Queues, max(readings[0].Queue, readings[1].Queue))
		}
		means[0].add(readings[0])
		means[1].add(readings[1])
	}
	if whole == nil {
		p.Readings = [2]Reading{means[0].reading(), means[1].reading()}
	}
	clear(g.metered)
	g.metered, g.period, p.Tick = g.metered[:0], g.period+1, g.effort.takeSpacing()
	return p, g.policy.Identify
}

// Effort counts the lines that have controllers, and the time that all ticks have taken.
func (g *Governor) Effort() (active int, spent time.Duration) {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.active.Len(), g.effort.spent
}

// Line describes one subscriber's.
type Line struct {
	Key         netip.Prefix
	Connections int
	// Idle is valid if the line is Equipped with controllers.
	Active bool
	Idle   time.Duration
	// Directions are indexed by cc.Direction.
	Directions [2]LineDirection
}

// LineDirection is one direction of a Line.
type LineDirection struct {
	// Throughput counts all bytes per second of the last period. Rate is the controller's, or zero.
	Throughput, Rate float64
	// Queue and Loss cover the last busy periods.
	Queue             time.Duration
	Loss              float64
	HasQueue, HasLoss bool
}

// linesAtOnce are described before a tick gets its turn.
const linesAtOnce = 512

// EachLine visits every line. It holds no lock meanwhile.
func (g *Governor) EachLine(visit func(Line)) {
	lines := make([]Line, 0, linesAtOnce)
	flush := func() {
		g.mu.Unlock()
		for _, l := range lines {
			visit(l)
		}
		lines = lines[:0]
	}
	g.mu.Lock()
	// A map may change between two steps of a range.
	for _, l := range g.lines {
		if lines = append(lines, g.describe(l)); len(lines) == linesAtOnce {
			flush()
			g.mu.Lock()
		}
	}
	flush()
}

func (g *Governor) describe(l *line) Line {
	described := Line{Key: l.key, Connections: l.connections, Active: l.generation != 0, Idle: g.now() - l.busyAt}
	for d := range described.Directions {
		w, r := &described.Directions[d], l.meter.recent[d]
		if w.Rate = l.gauges[d].reading.Rate; l.meter.endedIn == g.period-1 {
			w.Throughput = l.meter.throughput[d]
		}
		if w.HasQueue = r.queued > 0; w.HasQueue {
			w.Queue = time.Duration(r.queues / r.queued * float64(time.Second))
		}
		if w.HasLoss = r.segments > 0; w.HasLoss {
			w.Loss = r.lost / r.segments
		}
	}
	return described
}

// Traffic runs from the start, and is indexed by cc.Direction.
func (g *Governor) Traffic() [2]Traffic {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.traffic
}

func (g *Governor) countTraffic(d cc.Direction, count sensor.Count) {
	g.traffic[d].All += uint64(count.All)
	if g.isControlling() {
		g.traffic[d].Governed += uint64(count.Split)
	}
}
