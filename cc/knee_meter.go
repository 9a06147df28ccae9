package cc

import "time"

// busyMeter measures the rate at which the link drains a queue. While segments
// have to wait, the rate of delivery is the rate of the link, whatever the
// senders do.
type busyMeter struct {
	// spell holds the latest deliveries, between which the link was never idle.
	spell []wait
	// bytes sums the spell but for its first delivery, which marks the start.
	bytes int
	// least is the shortest spell that can be trusted on this link.
	least   time.Duration
	wasLong bool
}

// add takes one tick's waits, in the order of their times.
func (m *busyMeter) add(waits []wait, target, packetTime time.Duration, mss int) {
	for _, w := range waits {
		var gap time.Duration
		if len(m.spell) > 0 {
			gap = w.at - m.spell[len(m.spell)-1].at - scale(packetTime, float64(w.silent)/float64(mss))
		}
		// The link was idle if a segment came after the last one had left. An outage
		// says nothing about its rate either.
		idle := w.queue < target/2 || gap > 2*w.queue
		long := packetTime > 0 && gap > meterOutage+meterGap*packetTime
		// One long gap after another is a link that has slowed down.
		outage := long && !m.wasLong
		m.wasLong = long
		if len(m.spell) == 0 || idle || outage {
			m.spell, m.bytes = append(m.spell[:0], w), 0
			continue
		}
		m.spell = append(m.spell, w)
		m.bytes += w.bytes
	}
	old := 0
	for ; len(m.spell)-old > meterLeastWaits; old++ {
		next := m.spell[old+1]
		span := m.spell[len(m.spell)-1].at - next.at
		if span < meterLongest && (span < max(meterSpan, 2*m.least) || m.bytes-next.bytes < meterSegments*mss) {
			break
		}
		m.bytes -= next.bytes
	}
	m.spell = m.spell[:copy(m.spell, m.spell[old:])]
}

func (m *busyMeter) rate() (float64, bool) {
	if len(m.spell) < meterLeastWaits {
		return 0, false
	}
	span := m.spell[len(m.spell)-1].at - m.spell[0].at
	if span < m.least || m.bytes == 0 {
		return 0, false
	}
	return float64(m.bytes) / span.Seconds(), true
}
