package governor

import (
	"maps"
	"net/netip"
	"time"

	"headgate/cc"
	"headgate/internal/sensor"
)

const (
	// A rise under plainRise is believed as it stands. A greater one needs a steady flow.
	plainRise = 30 * time.Millisecond
	// A path's least RTT is kept for baselineMemory after its last sample.
	baselineMemory, mostBaselines = 10 * time.Minute, 1024
	// A direction counts as loaded for loadMemory after its last bulk.
	loadMemory = 500 * time.Millisecond
	// An uplink is seldom under one part in uplinkParts of the downlink.
	uplinkParts = 10
)

// path leads to a remote end, or to the router on the way that answers probes in its place.
type path struct {
	remote netip.Addr
	isHop  bool
}

type baseline struct {
	rtt, usedAt time.Duration
	// mayBeQueued says that the path was loaded before it was first timed.
	mayBeQueued bool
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
	rise      least
	oneWay    [2]least
	loadedAt  [2]time.Duration
	// standing has the least queue of this second and of the one before.
	standing   [2]least
	standingAt time.Duration
}

// add takes a path's least RTT of one tick. handshake may be zero. A flow has joined if it
// was under way before it could be timed.
func (m *delayMeter) add(now time.Duration, p path, d cc.Direction, delay sensor.Delay, handshake time.Duration, joined bool) {
	b := m.baselines[p]
	if b == nil {
		if len(m.baselines) == 0 || len(m.baselines) >= mostBaselines {
			m.baselines = map[path]*baseline{}
		}
		// A new path's first RTT contains the queue that the others show.
		standing := min(m.standing[0].value, m.standing[1].value)
		b = &baseline{rtt: max(delay.RTT-standing, 0), mayBeQueued: joined && handshake == 0 && !m.standing[1].known}
		m.baselines[p] = b
	}
	if b.usedAt, b.rtt = now, min(b.rtt, delay.RTT); handshake > 0 {
		b.rtt, b.mayBeQueued = min(b.rtt, handshake), false
	}
	switch rise := delay.RTT - b.rtt; {
	case rise >= plainRise && !delay.IsSteady, rise < plainRise && b.mayBeQueued && b.rtt >= plainRise:
	default:
		if m.rise.add(rise); delay.HasOneWay {
			m.oneWay[d].add(delay.OneWayRise)
		}
	}
}

// endWindow divides the queue between the loaded directions, once in each leastOver.
func (m *delayMeter) endWindow(now time.Duration, throughput [2]float64) (queues [2]least) {
	if now-m.from < leastOver {
		return queues
	}
	if elapsed := now - m.standingAt; elapsed >= time.Second {
		if m.standing, m.standingAt = [2]least{1: m.standing[0]}, now; elapsed >= 2*time.Second {
			m.standing = [2]least{}
		}
		maps.DeleteFunc(m.baselines, func(_ path, b *baseline) bool { return now-b.usedAt > baselineMemory })
	}
	if m.rise.known {
		m.standing[0].add(m.rise.value)
		queues = m.divide(now, throughput)
	}
	m.from, m.rise, m.oneWay = now, least{}, [2]least{}
	return queues
}

func (m *delayMeter) divide(now time.Duration, throughput [2]float64) [2]least {
	isLoaded := func(d cc.Direction) bool { return m.loadedAt[d] > 0 && now-m.loadedAt[d] < loadMemory }
	total, up, down := m.rise.value, m.oneWay[cc.Up], m.oneWay[cc.Down]
	var ofUp time.Duration
	switch {
	case !isLoaded(cc.Up):
	case !isLoaded(cc.Down):
		ofUp = total
	case up.known && down.known:
		ofUp = time.Duration(float64(total) * float64(up.value+1) / float64(up.value+down.value+2))
	case up.known:
		ofUp = min(up.value, total)
	case down.known:
		ofUp = total - min(down.value, total)
	case throughput[cc.Up]*uplinkParts > throughput[cc.Down]:
		ofUp = total
	}
	return [2]least{cc.Up: {ofUp, isLoaded(cc.Up)}, cc.Down: {total - ofUp, isLoaded(cc.Down)}}
}
