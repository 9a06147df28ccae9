package governor

import (
	"cmp"
	"maps"
	"net/netip"
	"time"

	"headgate/cc"
	"headgate/internal/sensor"
)

const (
	// A rise under plainRise is believed as it stands. A greater one needs a steady flow.
	plainRise = 30 * time.Millisecond
	// A queue has drained once it is under drainedRise. A rise that outlasts longestDrain of control is a longer route.
	drainedRise, longestDrain = 10 * time.Millisecond, time.Minute
	// A path's least RTT is kept for baselineMemory after its last sample.
	baselineMemory, mostBaselines = 10 * time.Minute, 1024
	anchorTime                    = 2 * time.Second
	// A direction counts as loaded for loadMemory after its last bulk.
	loadMemory = 500 * time.Millisecond
	// A one-way delay counts for oneWayMemory, as a light load has fewer probes than windows.
	oneWayMemory = time.Second
	// An uplink is seldom under one part in uplinkParts of the downlink.
	uplinkParts = 10
)

// path leads to a remote end, or to the router on the way that answers probes in its place.
type path struct {
	remote netip.Addr
	isHop  bool
}

// baseline is a path's RTT with no queue. A path that begins behind a queue never shows that,
// so for its first anchorTime it is set against the older ones.
type baseline struct {
	// least is the lowest RTT that was seen, and anchored the one that the other paths imply.
	least, anchored     least
	usedAt, anchorUntil time.Duration
	// window is the lowest RTT of the present window.
	window least
	// mayBeQueued says that the path was loaded before anything was timed.
	mayBeQueued bool
}

func (b *baseline) rtt() time.Duration {
	if b.anchored.known {
		return min(b.least.value, b.anchored.value)
	}
	return b.least.value
}

// anchor errs toward too high a baseline, as one that is too low would show a queue on an idle link.
func (b *baseline) anchor(rtt, queue time.Duration) {
	b.anchored = least{max(rtt-queue*19/20, 0), queue >= plainRise}
}

// least is the lowest of some durations, if there were any.
type least struct {
	value time.Duration
	known bool
}

func (l *least) add(d time.Duration) {
	if !l.known || d < l.value {
		*l = least{d, true}
	}
}

// delayMeter finds a line's queue from RTTs alone, for when no controller does: the least
// rise of any path over its baseline, in each window of leastOver.
type delayMeter struct {
	baselines map[path]*baseline
	from      time.Duration
	// rise is of the older paths, and youngRise of the young ones.
	rise, youngRise least
	young           []*baseline
	// oneWay is of each direction's latest window that had any, which was at oneWayAt.
	oneWay             [2]least
	oneWayAt, loadedAt [2]time.Duration
	// isDraining says that control has begun behind a queue. One-way delays start anew then, and take
	// it for their floor, so it is divided as it was before.
	isDraining bool
	before     [2]least
	// queue is the last that was found.
	queue, foundAt, drainedAt, sweptAt time.Duration
}

// add takes a path's least RTT of one tick. handshake may be zero. A flow has joined if it
// was under way before it could be timed.
func (m *delayMeter) add(now time.Duration, p path, d cc.Direction, delay sensor.Delay, handshake time.Duration, joined bool) {
	b, hasQueue := m.baselines[p], m.foundAt > 0 && now-m.foundAt < anchorTime
	if b == nil {
		if len(m.baselines) == 0 || len(m.baselines) >= mostBaselines {
			m.baselines = map[path]*baseline{}
		}
		b = &baseline{mayBeQueued: joined && !hasQueue, usedAt: now - baselineMemory}
		m.baselines[p] = b
	}
	if now-b.usedAt > anchorTime {
		if b.anchored = (least{}); hasQueue {
			b.anchorUntil = now + anchorTime
		}
		if hasQueue && delay.IsSteady {
			b.anchor(delay.RTT, m.queue)
		}
	}
	if b.least.add(delay.RTT); handshake > 0 {
		b.least.add(handshake)
		b.mayBeQueued = false
	}
	switch b.usedAt = now; {
	case delay.RTT-b.rtt() >= plainRise && !delay.IsSteady, delay.RTT-b.rtt() < plainRise && b.mayBeQueued && b.rtt() >= plainRise:
		return
	case now < b.anchorUntil:
		if m.youngRise.add(delay.RTT - b.rtt()); !b.window.known {
			m.young = append(m.young, b)
		}
		b.window.add(delay.RTT)
	default:
		m.rise.add(delay.RTT - b.rtt())
	}
	if delay.HasOneWay {
		if m.oneWayAt[d] <= m.from {
			m.oneWay[d] = least{}
		}
		m.oneWay[d].add(delay.OneWayRise)
		m.oneWayAt[d] = now
	}
}

// endWindow divides the queue between the loaded directions, once in each leastOver.
func (m *delayMeter) endWindow(now time.Duration, throughput [2]float64) (queues [2]least) {
	if now-m.from < leastOver {
		return queues
	}
	for d, at := range m.oneWayAt {
		if now-at > oneWayMemory {
			m.oneWay[d] = least{}
		}
	}
	for _, b := range m.young {
		if m.rise.known {
			b.anchor(b.window.value, m.rise.value)
		}
		b.window = least{}
	}
	if m.rise = cmp.Or(m.rise, m.youngRise); m.rise.known {
		m.queue, m.foundAt, queues = m.rise.value, now, m.divide(now, throughput)
		if m.queue < drainedRise {
			m.drainedAt, m.before = now, [2]least{}
		} else if !m.isDraining {
			m.before = queues
		}
	}
	if now-m.sweptAt > baselineMemory/10 {
		m.sweptAt = now
		maps.DeleteFunc(m.baselines, func(_ path, b *baseline) bool { return now-b.usedAt > baselineMemory })
	}
	m.from, m.rise, m.youngRise, m.young = now, least{}, least{}, m.young[:0]
	return queues
}

func (m *delayMeter) divide(now time.Duration, throughput [2]float64) [2]least {
	isLoaded := func(d cc.Direction) bool { return m.loadedAt[d] > 0 && now-m.loadedAt[d] < loadMemory }
	total, up, down := m.rise.value, m.oneWay[cc.Up], m.oneWay[cc.Down]
	inRatio := func(up, down least) time.Duration {
		return time.Duration(float64(total) * float64(up.value+1) / float64(up.value+down.value+2))
	}
	var ofUp time.Duration
	switch {
	case !isLoaded(cc.Up):
	case !isLoaded(cc.Down):
		ofUp = total
	case m.isDraining && m.before != [2]least{}:
		ofUp = inRatio(m.before[cc.Up], m.before[cc.Down])
	case up.known && down.known:
		ofUp = inRatio(up, down)
	case up.known:
		ofUp = min(up.value, total)
	case down.known:
		ofUp = total - min(down.value, total)
	case throughput[cc.Up]*uplinkParts > throughput[cc.Down]:
		ofUp = total
	}
	return [2]least{cc.Up: {ofUp, isLoaded(cc.Up)}, cc.Down: {total - ofUp, isLoaded(cc.Down)}}
}
