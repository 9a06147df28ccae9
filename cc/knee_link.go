package cc

import (
	"cmp"
	"math"
	"slices"
	"time"
)

// linkView is what the flows' reports say of the link.
type linkView struct {
	direction Direction
	flows     map[*Flow]*kneeFlow
	// busy share the rate, exempt count as foreign, and paths are the busy ones and the probes.
	busy, exempt, paths []*kneeFlow
	silent              silentBytes
	waits               []wait
	latest              wait
	meter               busyMeter
	service             service
	deliveries          recentSum

	now time.Duration
	mss int
	// rtt is the empty round trip of the average byte, plus returnQueue. round is
	// the same, but at least leastRound.
	rtt, round time.Duration
	// queue is current only if known is set.
	queue, returnQueue time.Duration
	known              bool
	blind              time.Duration
	// opposingQueue is the part of returnQueue that transfers in the other direction have made.
	opposingQueue time.Duration
	// sharedQueue is the part of the delay that is a sector's, and is left out of queue.
	sharedQueue          time.Duration
	isInDoubt, isBunched bool
	// tickPeak is the longest wait of the last tick, with that part.
	tickPeak time.Duration
	// anchoredAt is when a flow that has seen the link empty last told the queue.
	anchoredAt time.Duration
	// unheard is how long shaped flows have been busy with no sample.
	unheard time.Duration
	// While probes are the signal, probeGap is the time between them and jitter their noise.
	probeGap, jitter time.Duration

	// delivered and foreign are the rates of governed and of other traffic over the
	// last round. capacity is their sum when the link was last full.
	delivered, foreign, capacity float64
	// peak is the most that the capacity has been of late.
	peak   float64
	peakAt time.Duration
	// usage is the flows' rate over their loaded round trips, and shaped the part of it that is not split.
	usage, shaped float64
	// tickBytes are all that the last tick carried.
	tickBytes int

	lost     bool
	lossRate float64
	// repairedAt is when a segment was last repeated.
	repairedAt time.Duration
}

func newLinkView(d Direction) linkView {
	return linkView{direction: d, silent: silentBytes{direction: d}, flows: map[*Flow]*kneeFlow{}, mss: ethernetMSS, round: leastRound}
}

func (l *linkView) open(f *Flow) {
	empty := f.HandshakeRTT
	if l.known && empty > 0 && f.Kind != Probe {
		empty = max(empty-l.queue-l.sharedQueue, scale(empty, leastEmpty))
	}
	l.flows[f] = &kneeFlow{Flow: f, baseRTT: empty, emptyRTT: empty, tickedAt: l.now}
}

// close forgets the queue with the last busy flow, as ticks stop there.
func (l *linkView) close(f *Flow) {
	closed := l.flows[f]
	delete(l.flows, f)
	for _, list := range []*[]*kneeFlow{&l.exempt, &l.paths} {
		clear(*list)
		*list = (*list)[:0]
	}
	if l.busy = slices.DeleteFunc(l.busy, func(b *kneeFlow) bool { return b == closed }); len(l.busy) == 0 {
		l.known, l.queue, l.sharedQueue = false, 0, 0
	}
}

func (l *linkView) isMostlyShaped() bool { return l.shaped > 0.5 }

func (l *linkView) span() time.Duration {
	span := spanStalls * l.service.stall
	if l.capacity > 0 {
		span = max(span, min(l.round, evenSpan))
	}
	probes := min(leastProbes+3*l.jitter.Seconds()/stampTick.Seconds(), mostProbes)
	return max(clamp(span, leastSpan, mostSpan), min(scale(l.probeGap, probes), mostProbedSpan), scale(l.probeGap, leastProbes))
}

// loop is the time from a change of rate until the queue shows it.
func (l *linkView) loop() time.Duration {
	return l.round + max(l.span(), min(time.Duration(len(l.busy))*l.packetTime(), l.round))/2
}

func (l *linkView) packetTime() time.Duration {
	if l.capacity < leastRate {
		return 0
	}
	return seconds(float64(l.mss) / l.capacity)
}

func (l *linkView) timeOf(bytes int) time.Duration {
	return scale(l.packetTime(), float64(bytes)/float64(l.mss))
}

// reserve is the queue that an uneven link needs.
func (l *linkView) reserve() time.Duration {
	return max(l.service.reserve, scale(l.service.swing, l.shaped))
}

// neededQueue is the least queue that keeps this link busy.
func (l *linkView) neededQueue() time.Duration {
	least := leastTarget
	if l.direction == Up {
		least = leastUpTarget
	}
	needed := max(least, l.round/targetParts, l.reserve(), min(scale(l.service.stall, stallShare), mostTarget))
	if l.isBunched {
		// Every second segment is acknowledged, and so timed.
		needed += l.packetTime()
	}
	if l.probeGap > 0 {
		needed = max(needed, probedTarget, l.probeGap/gapParts, scale(l.jitter, jitterMargin), l.probeWait())
	}
	return needed
}

// probeWait is what a probe waits by chance on a link that is just full, or zero without probes.
func (l *linkView) probeWait() time.Duration {
	if l.probeGap == 0 {
		return 0
	}
	// The capacity may have collapsed with our share.
	if l.peak < leastRate {
		return 0
	}
	return seconds(probedPackets * float64(l.mss) / l.peak)
}

// probeError is what is left of that wait in the least of a round's probes.
func (l *linkView) probeError() time.Duration {
	return scale(l.probeWait(), min(l.probeGap.Seconds()/l.round.Seconds(), 1))
}

// congested says whether this tick's loss came from a full buffer or a policer.
// An isolated loss on a short queue is noise.
func (l *linkView) congested(target time.Duration) bool {
	isShallow := l.service.deepest < shallowBuffer+2*l.packetTime()
	isAtBrim := l.service.peak() > max(target, leastEvent)+l.packetTime()
	return l.lost && (isShallow && isAtBrim || l.direction == Up && l.lossRate > heavyLoss)
}

// isLossy says that loss is heavy with no sign of a queue, so that slowing down
// may not end it.
func (l *linkView) isLossy(target time.Duration) bool {
	return l.lossRate > heavyLoss && l.service.peak() < target+l.packetTime()/2
}

// isOverdriven says that uploads send far more than the link lets through, as into a policer.
func (l *linkView) isOverdriven() bool { return l.direction == Up && l.lossRate > ruinousLoss }

// renoRate is what as many Reno flows would get at this rate of loss, by the model
// of Mathis et al. Passthrough's senders would take no less.
func (l *linkView) renoRate() float64 {
	return float64(len(l.busy)*l.mss) / (l.round + l.queue).Seconds() * mathis / math.Sqrt(max(l.lossRate, heavyLoss))
}

// absorb takes in a path's samples.
func (l *linkView) absorb(f *kneeFlow) {
	l.paths, l.waits = append(l.paths, f), f.absorb(l.packetTime(), l.latest, l.waits)
	if last := len(l.waits) - 1; last >= 0 && l.waits[last].at > l.latest.at {
		l.latest = l.waits[last]
	}
}

// absorbProbes returns the least round trip of their empty paths, or zero.
func (l *linkView) absorbProbes(probes []*Flow) (rtt time.Duration) {
	l.probeGap, l.jitter = 0, 0
	for _, probe := range probes {
		f := l.flows[probe]
		if l.absorb(f); !f.sampled {
			continue
		}
		if rtt == 0 {
			rtt, l.probeGap, l.jitter = f.baseRTT, mostProbeGap, f.jitter
		}
		rtt, l.probeGap, l.jitter = min(rtt, f.baseRTT), min(l.probeGap, max(f.gap, 1)), min(l.jitter, f.jitter)
	}
	return rtt
}

func (l *linkView) observe(t Tick, target time.Duration, limiting bool) {
	elapsed := t.Now - l.now
	l.now, l.busy, l.exempt, l.paths, l.waits = t.Now, l.busy[:0], l.exempt[:0], l.paths[:0], l.waits[:0]
	l.isBunched = t.IsBunched
	probedRTT := l.absorbProbes(t.Probes)
	if l.probeGap > 0 && t.ProbeGap > mostProbeGap {
		l.probeGap = t.ProbeGap
	}
	var delivered, silent, lost int
	var repeated bool
	var usage, shaped, timed, weightedRTT float64
	for _, flow := range t.Flows {
		f := l.flows[flow]
		if f.isExempt(l.direction) {
			f.meter(l.now)
			l.exempt, t.Foreign = append(l.exempt, f), t.Foreign+f.Delivered
			continue
		}
		l.busy = append(l.busy, f)
		if l.absorb(f); f.Kind == Shaped && (!f.sampled || l.now-f.sampledAt > l.round+f.lastRTT) {
			if silent += f.Delivered; !f.sampled {
				f.baseRTT = cmp.Or(probedRTT, f.baseRTT)
			}
		}
		f.watchHost(l.now, len(t.Flows) == 1)
		f.slowed = l.queue.Seconds() / l.round.Seconds()
		if f.meter(l.now); f.Kind == Shaped {
			shaped += f.usage
		}
		repeated = repeated || f.TimedOut || f.Repeated > f.Lost
		if delivered, lost, usage = delivered+f.Delivered, lost+f.Lost, usage+f.usage; f.baseRTT > 0 || f.Kind == Split {
			timed, weightedRTT = timed+f.usage, weightedRTT+f.usage*f.baseRTT.Seconds()
		}
	}
	if l.usage, l.shaped, l.tickBytes = usage, 0, delivered+t.Foreign; usage > 0 {
		l.shaped = shaped / usage
	}
	if len(l.waits) > 0 {
		l.unheard = 0
	} else if shaped > 0 {
		l.unheard += min(elapsed, l.round)
	}
	l.findQueue(elapsed, target, t, delivered > 0)
	l.isInDoubt, l.tickPeak, l.opposingQueue = t.Share.IsInDoubt, 0, min(l.returnQueue, t.ReturnQueue)
	for i := range l.waits {
		l.tickPeak = max(l.tickPeak, l.waits[i].queue)
		l.waits[i].queue -= min(max(l.waits[i].queue, 0), t.Share.Queue)
	}
	if timed > 0 {
		l.rtt = seconds(weightedRTT/timed) + l.returnQueue
		l.round = max(l.rtt, leastRound)
	}
	slices.SortFunc(l.waits, func(a, b wait) int { return cmp.Compare(a.at, b.at) })
	l.silent.add(l.now, elapsed, silent)
	l.silent.spread(l.waits, l.rtt)
	if l.capacity >= l.peak || l.now > l.peakAt+linkMemory {
		l.peak, l.peakAt = l.capacity, l.now
	}
	l.meter.least = max(meterShortest, 2*(target-l.packetTime()), meterStalls*l.service.stall, min(2*max(meterStalls*l.jitter, l.skew()), meterLongest/2))
	l.meter.add(l.waits, target, l.packetTime(), l.mss)
	l.service.watch(l, target, limiting)
	l.service.watchSwing(l, target, min(elapsed, l.round), limiting)

	span := max(l.round+max(min(l.queue, l.round), 2*l.packetTime()), 2*l.probeGap)
	l.delivered = l.deliveries.rate(l.now, delivered, span)
	l.foreign = average(l.foreign, t.Foreign, elapsed, span)
	l.lost = lost > 0
	if l.lost || repeated {
		l.repairedAt = l.now
	}
	l.lossRate = l.lossRate*math.Exp(-float64(delivered)/float64(lossSegments*l.mss)) + float64(lost)/lossSegments
}

// skew is how much later an upload's average byte is acknowledged than the nearest server's.
// Over a shorter time, the acknowledgements do not show what crossed the link together.
func (l *linkView) skew() (skew time.Duration) {
	for _, f := range l.busy {
		if l.direction == Up && f.sampled {
			skew = max(skew, l.rtt-l.returnQueue-f.baseRTT)
		}
	}
	return skew
}

// measuredRate is the rate at which the link drains its queue, unless retransmissions
// take up some of it unseen.
func (l *linkView) measuredRate() (float64, bool) {
	rate, measured := l.meter.rate()
	return rate, measured && !l.isRepairing()
}

// isRepairing says that repeated segments may still be in the queue.
func (l *linkView) isRepairing() bool {
	return l.repairedAt > 0 && l.now < l.repairedAt+2*(l.round+l.queue)
}

// findQueue takes the least over the flows, which ignores a queue that lies on one flow's
// path only. Those that began in a queue count only once they have seen it end.
func (l *linkView) findQueue(elapsed, target time.Duration, t Tick, delivering bool) {
	const none = time.Duration(math.MaxInt64)
	queue, returnQueue, anchored := none, none, none
	for _, f := range l.paths {
		q, ok := f.queue(l.now, l.span())
		if !ok {
			continue
		}
		back := f.returnQueue
		if !f.oneWay && f.Kind != Probe {
			back = min(q, t.ReturnQueue)
			q -= back
		}
		if queue, returnQueue, l.mss = min(queue, q), min(returnQueue, back), f.MSS; f.isAnchored && f.sampledAt > l.latest.at-l.round {
			anchored = min(anchored, q)
		}
	}
	if l.known = queue != none; anchored != none {
		queue, l.anchoredAt = anchored, l.now
	}
	if queue <= 2*target+t.Share.Queue || l.now > l.anchoredAt+anchorMemory {
		for _, f := range l.paths {
			f.isAnchored = f.isAnchored || len(f.Samples) > 0
		}
	}
	switch {
	case l.known:
		l.sharedQueue = min(queue, t.Share.Queue)
		l.queue, l.returnQueue, l.blind = queue-l.sharedQueue, returnQueue, 0
	case l.isMostlyShaped():
	case l.blind > blindAfter:
		l.queue, l.sharedQueue, l.known = 0, 0, true
	case delivering:
		l.blind += min(elapsed, l.round) + l.round/4
	}
}
