package cc

import (
	"math"
	"time"
)

const (
	// leastTarget lies just above the 1 ms tick of TCP timestamps. On long paths
	// the target is at least one part in targetParts of the round trip.
	leastTarget = 1200 * time.Microsecond
	targetParts = 50
	// queueSpan is the time over which the least delay counts as the queue. It
	// spans several ticks of a peer's clock and hides a late acknowledgement.
	queueSpan = 8 * time.Millisecond
	// On an uneven link the target is at least stallShare of the usual pause in
	// service. It then rises by reserveStep after a round in which the link was
	// idle for idleShare of the time, and falls an eighth as fast, up to mostTarget.
	stallShare  = 0.55
	reserveStep = 0.12
	dryMemory   = 20
	dryProof    = 4
	idleShare   = 0.1
	mostTarget  = 150 * time.Millisecond
	// heavyLoss is more than a working link loses by chance. It is judged over
	// lossSegments.
	heavyLoss    = 0.03
	lossSegments = 200
	// blindAfter is how long bytes may be delivered without samples before the
	// queue is taken as empty, which lets the rate grow to passthrough's.
	blindAfter  = time.Second
	ethernetMSS = 1448
)

// linkView is what the flows' reports say of the link.
type linkView struct {
	flows      map[*Flow]*kneeFlow
	busy       []*kneeFlow
	waits      []wait
	meter      busyMeter
	deliveries recentSum

	now time.Duration
	mss int
	// round is the empty round trip of the average byte, plus returnQueue.
	round time.Duration
	// queue is current only if known is set.
	queue, returnQueue time.Duration
	returnJitter       time.Duration
	known              bool
	blind              time.Duration

	// delivered and foreign are the rates of governed and of other traffic over the
	// last round. capacity is their sum when the link was last full.
	delivered, foreign, capacity float64

	// stall is how long the link usually keeps a segment waiting while it delivers
	// nothing, and reserve the queue that it has been found to need.
	stall, reserve time.Duration
	dryRounds      float64
	deliveredAt    time.Duration
	// extremes are those of the present round, and peak the longest wait of the last.
	extremes extremes
	peak     time.Duration

	lost     bool
	lossRate float64
	// Until lossSeenUntil repairs take up some of the link, unseen.
	lossSeenUntil time.Duration
}

type extremes struct {
	began, idle, peak, stall time.Duration
	lossy                    bool
}

func newLinkView() linkView {
	return linkView{flows: map[*Flow]*kneeFlow{}, mss: ethernetMSS, round: leastRound}
}

func (l *linkView) open(f *Flow) {
	empty := f.HandshakeRTT
	if l.known {
		empty = max(empty-l.queue, empty/8)
	}
	l.flows[f] = &kneeFlow{Flow: f, baseRTT: empty, emptyRTT: empty, tickedAt: l.now}
}

// loop is the time from a change of rate until the queue shows it.
func (l *linkView) loop() time.Duration {
	return l.round + max(queueSpan, min(time.Duration(len(l.busy))*l.packetTime(), l.round))/2
}

func (l *linkView) packetTime() time.Duration {
	if l.capacity < leastRate {
		return 0
	}
	return seconds(float64(l.mss) / l.capacity)
}

// neededQueue is the least queue that keeps this link busy.
func (l *linkView) neededQueue() time.Duration {
	packet := l.packetTime()
	uneven := max(l.reserve, scale(l.stall, stallShare), l.returnJitter/2)
	return max(leastTarget, l.round/targetParts, packet/4, min(uneven, mostTarget))
}

// congested says whether this tick's loss came from a full buffer or a policer.
// An isolated loss on a short queue is noise.
func (l *linkView) congested(target time.Duration) bool {
	return l.lost && (l.lossRate > heavyLoss || max(l.peak, l.extremes.peak) > max(target, 2*leastTarget)+l.packetTime())
}

// renoRate is what as many Reno flows would get at this rate of loss, by the model
// of Mathis et al. Passthrough's senders would take no less.
func (l *linkView) renoRate() float64 {
	const mathis = 1.22
	return float64(len(l.busy)*l.mss) / (l.round + l.queue).Seconds() * mathis / math.Sqrt(max(l.lossRate, heavyLoss))
}

func (l *linkView) observe(t Tick, target time.Duration, limiting bool) {
	elapsed := t.Now - l.now
	l.now, l.busy, l.waits = t.Now, l.busy[:0], l.waits[:0]
	var delivered, lost int
	var usage, weightedRTT float64
	for _, flow := range t.Flows {
		f := l.flows[flow]
		l.busy = append(l.busy, f)
		l.waits = f.absorb(l.packetTime(), l.waits)
		f.meter(l.now)
		delivered, lost = delivered+f.Delivered, lost+f.Lost
		usage, weightedRTT = usage+f.usage, weightedRTT+f.usage*f.baseRTT.Seconds()
	}
	l.findQueue(elapsed, delivered > 0)
	if usage > 0 {
		l.round = max(seconds(weightedRTT/usage)+l.returnQueue, leastRound)
	}
	l.meter.add(l.waits, target, l.packetTime(), l.mss)
	l.watchService(target, limiting)

	span := l.round + max(min(l.queue, l.round), 2*l.packetTime())
	l.delivered = l.deliveries.rate(l.now, delivered, span)
	l.foreign = average(l.foreign, t.Foreign, elapsed, span)
	if l.lost = lost > 0; l.lost {
		l.lossSeenUntil = l.now + l.round + l.queue
	}
	l.lossRate = l.lossRate*math.Exp(-float64(delivered)/float64(lossSegments*l.mss)) + float64(lost)/lossSegments
}

// findQueue takes the least over the flows, which ignores a queue that lies on
// one flow's path only.
func (l *linkView) findQueue(elapsed time.Duration, delivering bool) {
	const none = time.Duration(math.MaxInt64)
	queue, returnQueue, returnJitter := none, none, none
	l.known = false
	for _, f := range l.busy {
		if q, ok := f.queue(l.now); ok {
			queue, returnQueue, returnJitter = min(queue, q), min(returnQueue, f.returnQueue), min(returnJitter, f.returnJitter)
			l.known, l.mss = true, f.MSS
		}
	}
	switch {
	case l.known:
		l.queue, l.returnQueue, l.returnJitter, l.blind = queue, returnQueue, returnJitter, 0
	case l.blind > blindAfter:
		l.queue, l.known = 0, true
	case delivering:
		l.blind += min(elapsed, l.round) + l.round/4
	}
}

// usual follows the upper range of a value that comes once a round. It rises
// faster than it falls, but by so little at a time that one event does not count.
func usual(estimate, value time.Duration) time.Duration {
	if value > estimate {
		return estimate + min(value-estimate, estimate+2*leastTarget)/6
	}
	return blend(estimate, value, 0.05)
}

// watchService learns how uneven the link is. An idle link says so only while
// limiting, when our allowances are all that holds the senders back.
func (l *linkView) watchService(target time.Duration, limiting bool) {
	e := &l.extremes
	e.lossy = e.lossy || l.congested(target)
	ours := 1.0
	if l.capacity > 0 {
		ours = max(1-l.foreign/l.capacity, 0)
	}
	for _, w := range l.waits {
		// Of the time since the last delivery, some went to this segment and some to
		// other traffic.
		gap, service := max(w.at-l.deliveredAt, 0), scale(l.packetTime(), float64(w.bytes)/float64(l.mss))
		e.peak, e.stall = max(e.peak, w.queue), max(e.stall, min(scale(gap, ours)-service, w.queue))
		if limiting && w.queue < target/2 {
			e.idle += max(scale(gap-w.queue, ours)-service/2, 0)
		}
		l.deliveredAt = max(w.at, l.deliveredAt)
	}
	span := l.now - e.began
	if len(l.waits) == 0 || span < max(l.round, 4*queueSpan, 4*l.packetTime()) {
		return
	}
	l.stall = usual(l.stall, e.stall)
	// A link that only runs dry has too low a rate. An uneven one also queues, and
	// does both again and again.
	uneven := l.reserve > l.round/2+l.packetTime()
	dry := uneven && e.idle > scale(span, idleShare) || e.idle > scale(span, 2*idleShare) && max(e.peak, l.peak) > target
	l.dryRounds *= 1 - 1.0/dryMemory
	if dry {
		l.dryRounds++
	}
	switch {
	case e.lossy:
		// The buffer cannot hold more.
		l.reserve = scale(l.reserve, 1-reserveStep)
	case dry && (uneven || l.dryRounds > dryProof):
		l.reserve = scale(target, 1+reserveStep)
	default:
		l.reserve = scale(l.reserve, 1-reserveStep/12)
	}
	l.peak, *e = max(e.peak, scale(l.peak, 0.6)), extremes{began: l.now}
}
