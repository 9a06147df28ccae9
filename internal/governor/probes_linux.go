package governor

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"headgate/cc"
	"headgate/internal/sensor"
	"headgate/internal/units"
)

const (
	// Probes take probeShare of the slower direction at most.
	probeShare = 0.009
	// longestProbeGap is the most that a controller is told to expect.
	longestProbeGap = fastProbeFor
	// They go fast while the link is nearly full, or its load grows, and for fastProbeFor after.
	fastProbeRate, slowProbeRate = 100, 5
	fastProbeFor                 = 2 * time.Second
	nearlyFull, growing          = 0.6, 1.2
	// firstProbes may go at once, as the bytes that made a flow busy have paid for them.
	firstProbes = 2
	// The least delay of two paths ignores a queue that is on one of them only.
	mostReflectors = 2
	// One path speaks for the link if its flows are trustShare of those that show no delay.
	trustShare = 2.0 / 3
	// A flow is probed for while its last packet is fresh. Its own samples count for as long.
	fresh = 500 * time.Millisecond
	// peakMemory is how long a rate that the link has carried is trusted.
	peakMemory = time.Minute
	// handshakeMemory is how long a flow's handshake speaks for its path.
	handshakeMemory = 20 * time.Second
	// noSignalLimit is how long shaped flows may show no delay before that is worth a warning.
	noSignalLimit = 10 * time.Second
)

// reflector is an address that is probed, and its path in each cc.Direction.
type reflector struct {
	*sensor.Reflector
	// rate is that of the flows that it stands for, in this tick.
	rate                 float64
	wantedAt, answeredAt time.Duration
	// handshakeRTT is the least of its young flows', which began before they had built a queue.
	leastRTT, handshakeRTT time.Duration
	// paths are open in the controllers of generation, for the reflector's Path path.
	paths      [2]cc.Flow
	generation uint32
	path       int
}

// probing is a line's. Its arrays are indexed by cc.Direction.
type probing struct {
	// isSubscribers says that the line's user is beyond the link.
	isSubscribers bool
	reflectors    []*reflector
	// wanted says that a direction's shaped flows need probes.
	wanted [2]bool
	// credit counts the probes that may be sent, and turn those that have been.
	credit    float64
	turn      int
	fastUntil time.Duration
	// gap is the time between two probes of one reflector.
	gap time.Duration
	// rate and slowRate are the governed traffic's, over two spans.
	rate, slowRate, peak [2]float64
	decisions            [2]cc.Decision
	// sampledFrom has the last two addresses whose own packets gave a sample, and sampledAt when.
	sampledFrom [2][2]netip.Addr
	sampledAt   [2][2]time.Duration
	// noSignalFor is how long shaped flows have loaded the link with no sample.
	noSignalFor time.Duration
}

func (p *probing) lacksSignal() bool {
	return p.noSignalFor > noSignalLimit && (p.wanted[cc.Up] && p.decisions[cc.Up].Rate == 0 || p.wanted[cc.Down] && p.decisions[cc.Down].Rate == 0)
}

func (p *probing) noteSample(d cc.Direction, from netip.Addr, now time.Duration) {
	if p.sampledFrom[d][0] != from {
		p.sampledFrom[d], p.sampledAt[d][1] = [2]netip.Addr{from, p.sampledFrom[d][0]}, p.sampledAt[d][0]
	}
	p.sampledAt[d][0] = now
}

// hasSignalFor says whether traffic shows the queue on the way to an address by itself.
func (p *probing) hasSignalFor(d cc.Direction, remote netip.Addr, now time.Duration) bool {
	const dense = 100 * time.Millisecond
	isRecent := func(i int) bool { return p.sampledAt[d][i] > 0 && now-p.sampledAt[d][i] < dense }
	return isRecent(0) && (p.sampledFrom[d][0] == remote || isRecent(1))
}

// chooseReflectors finds the remote ends of the busy flows that show no delay, the busiest first.
func (g *Governor) chooseReflectors(l *line, now time.Duration) (silentRate float64) {
	p := &l.probing
	p.wanted = [2]bool{}
	for _, r := range p.reflectors {
		r.rate, r.handshakeRTT = 0, 0
	}
	for _, c := range l.classes {
		f := c.members[0]
		direction, back, remote := &f.Directions[c.direction], &f.Directions[1-c.direction], f.Remote.Addr()
		// TCP gets a moment to show its timestamps.
		if c.flow.Kind != cc.Shaped || now-direction.SeenAt > fresh || f.Track != nil && now-max(c.sampledAt, c.openedAt) < fresh/2 || p.hasSignalFor(c.direction, remote, now) {
			continue
		}
		// IPsec shows a decrypted packet on the link again, but never its answer.
		if c.direction == cc.Down && back.SeenAt == 0 && !g.policy.Reflector.IsValid() {
			continue
		}
		if p.wanted[c.direction], silentRate = true, silentRate+c.rate; g.policy.NoProbes {
			continue
		}
		address := cmp.Or(g.policy.Reflector, remote)
		i := slices.IndexFunc(p.reflectors, func(r *reflector) bool { return r.Address == address })
		if i < 0 && len(p.reflectors) < 2*ownClasses {
			i, p.reflectors = len(p.reflectors), append(p.reflectors, &reflector{Reflector: sensor.NewReflector(address)})
			if len(p.reflectors) == 1 {
				p.credit = firstProbes
			}
		}
		if i < 0 {
			continue
		}
		r := p.reflectors[i]
		r.rate, r.wantedAt = r.rate+c.rate/float64(len(c.members)), now
		if address == remote && f.HandshakeRTT > 0 && f.Usage.Since > max(g.shapingFrom+joinTime, now-handshakeMemory) {
			r.handshakeRTT = min(cmp.Or(r.handshakeRTT, f.HandshakeRTT), f.HandshakeRTT)
		}
	}
	// One that answers keeps its place against a slightly busier one, as its baseline is known.
	rank := func(r *reflector) float64 {
		switch {
		case r.wantedAt != now || r.IsBackingOff(now):
			return -1
		case r.isAnswering(now):
			return 4 * r.rate
		}
		return r.rate
	}
	slices.SortStableFunc(p.reflectors, func(a, b *reflector) int { return cmp.Compare(rank(b), rank(a)) })
	p.reflectors = slices.DeleteFunc(p.reflectors, func(r *reflector) bool {
		isStale := now-r.wantedAt > noSignalLimit
		if isStale {
			r.close(l)
		}
		return isStale
	})
	return silentRate
}

func (r *reflector) isAnswering(now time.Duration) bool {
	return r.answeredAt > 0 && now-r.answeredAt < fastProbeFor
}

func (p *probing) active(now time.Duration) []*reflector {
	active := p.reflectors[:min(len(p.reflectors), mostReflectors)]
	for len(active) > 0 && (active[len(active)-1].wantedAt != now || active[len(active)-1].IsBackingOff(now)) {
		active = active[:len(active)-1]
	}
	return active
}

func (r *reflector) close(l *line) {
	if l.generation != 0 && r.generation == l.generation {
		for _, d := range directions {
			l.controllers[d].OnClose(&r.paths[d])
		}
	}
	r.generation = 0
}

func (g *Governor) closeReflectors(l *line) {
	for _, r := range l.probing.reflectors {
		r.close(l)
	}
	l.probing.reflectors, l.probing.noSignalFor = nil, 0
}

// probe sends what is due, and returns each direction's paths with their new samples.
func (g *Governor) probe(l *line, now, elapsed time.Duration) (paths [2][]*cc.Flow) {
	p := &l.probing
	silentRate := g.chooseReflectors(l, now)
	active := p.active(now)
	if len(active) > 0 {
		next := active[p.turn%len(active)]
		rate := p.probeRate(next.ProbeSize(), now)
		p.gap = time.Duration(min(float64(len(active))/rate, longestProbeGap.Seconds()) * float64(time.Second))
		if p.credit = min(p.credit+rate*elapsed.Seconds(), max(p.credit, 1.5)); p.credit >= 1 {
			p.credit, p.turn = p.credit-1, p.turn+1
			g.machine.SendProbe(next.Reflector)
		}
	}
	answering, trusted := 0, false
	for _, r := range active {
		if len(r.Answers) > 0 {
			r.answeredAt = now
		}
		if r.isAnswering(now) {
			answering++
			trusted = trusted || answering > 1 || r.IsOnTheWay() || g.policy.Reflector.IsValid() || r.rate >= trustShare*silentRate
		}
	}
	if p.noSignalFor += elapsed; trusted || silentRate == 0 {
		p.noSignalFor = 0
	}
	for _, r := range active {
		if trusted {
			p.report(l, r)
		}
		for _, d := range directions {
			if trusted && p.wanted[d] {
				paths[d] = append(paths[d], &r.paths[d])
			}
		}
	}
	for _, r := range p.reflectors {
		r.Answers = r.Answers[:0]
	}
	return paths
}

// observe follows the load and the controller of a direction.
func (p *probing) observe(d cc.Direction, flows []*cc.Flow, decision cc.Decision, now, elapsed time.Duration) {
	var bytes float64
	for _, f := range flows {
		bytes += float64(f.Delivered)
	}
	smooth := func(rate *float64, span time.Duration) {
		*rate += (bytes - *rate*elapsed.Seconds()) / max(span, elapsed).Seconds()
	}
	smooth(&p.rate[d], 100*time.Millisecond)
	smooth(&p.slowRate[d], fastProbeFor)
	p.peak[d], p.decisions[d] = max(p.peak[d]*(1-min(elapsed.Seconds()/peakMemory.Seconds(), 1)), p.rate[d]), decision
	if p.wanted[d] && (p.rate[d] > growing*p.slowRate[d] || decision.Queue > 2*decision.Target || decision.Capacity > 0 && p.rate[d] > nearlyFull*decision.Capacity) {
		p.fastUntil = now + fastProbeFor
	}
}

// leastUplink is what a line is taken to have until it has shown more. Slow lines are less lopsided.
func leastUplink(downlink float64) float64 {
	const kbit = 1000 / 8
	return max(downlink/30, min(downlink/10, 1000*kbit), min(downlink/3, 64*kbit))
}

// probeRate is per second.
func (p *probing) probeRate(size int, now time.Duration) float64 {
	var rates [2]float64
	for _, d := range directions {
		rates[d] = max(p.peak[d], p.decisions[d].Capacity) / units.PayloadShare
	}
	toward, away := cc.Down, cc.Up
	if p.isSubscribers {
		toward, away = away, toward
	}
	// No line is slower toward its user than away.
	slower := rates[away]
	if p.decisions[away].Capacity == 0 {
		slower = max(slower, leastUplink(rates[toward]))
	}
	if p.decisions[toward].Capacity > 0 {
		slower = min(slower, rates[toward])
	}
	most := slowProbeRate
	if now < p.fastUntil {
		most = fastProbeRate
	}
	return min(probeShare*slower/float64(size), float64(most))
}

// report turns a reflector's answers into the samples of its two paths.
func (p *probing) report(l *line, r *reflector) {
	if r.generation != l.generation || r.path != r.Path {
		r.close(l)
		r.generation, r.path, r.leastRTT = l.generation, r.Path, 0
		for _, d := range directions {
			r.paths[d] = cc.Flow{Kind: cc.Probe, MSS: fullPayload, HandshakeRTT: r.handshakeRTT}
			l.controllers[d].OnOpen(&r.paths[d])
		}
	}
	for _, d := range directions {
		r.paths[d].Samples = r.paths[d].Samples[:0]
	}
	for _, a := range r.Answers {
		r.leastRTT = min(cmp.Or(r.leastRTT, a.RTT), a.RTT)
		for d, oneWay := range [2]time.Duration{cc.Up: a.Up, cc.Down: a.Down} {
			sample := cc.Sample{At: a.At, RTT: a.RTT, OneWay: oneWay, HasOneWay: a.HasOneWay}
			if !a.HasOneWay {
				sample.RTT = max(a.RTT-p.queueOfOther(cc.Direction(d), a, r), r.leastRTT)
			}
			r.paths[d].Samples = append(r.paths[d].Samples, sample)
		}
	}
}

// queueOfOther is the part of a round trip's rise that is not a direction's own. If neither
// direction can tell, all goes to the fuller. The other then grows until it is the fuller.
func (p *probing) queueOfOther(d cc.Direction, a sensor.Answer, r *reflector) time.Duration {
	other := 1 - d
	switch own, its := p.decisions[d].Capacity, p.decisions[other].Capacity; {
	case !p.wanted[other] && p.sampledAt[other][0] > a.At-fresh:
		return p.decisions[other].Queue
	case !p.wanted[other] || own == 0 && p.rate[d] > growing*p.slowRate[d]:
		return 0
	case own == 0 && its > 0 && p.rate[other] > nearlyFull*its, own > 0 && its > 0 && p.rate[other]/its > p.rate[d]/own:
		return a.RTT - r.leastRTT
	}
	return 0
}
