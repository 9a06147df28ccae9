package proxy

import (
	"sync"
	"time"

	"headgate/cc"
	"headgate/internal/governor"
	"headgate/internal/iface"
)

const (
	// meterPeriod is what a status's rates and delays are taken over.
	meterPeriod = time.Second
	// sharePeriods is how many of them the governed share covers.
	sharePeriods = 10
)

// linkMeter turns the link's counters into rates.
type linkMeter struct {
	mu sync.Mutex
	// totals has the counters at the end of each recent period, the latest first.
	totals   [sharePeriods + 1][2]governor.Traffic
	rolledAt time.Time
	elapsed  time.Duration
	period   governor.Period
	// Until there is a governor, the interface counts. unsensed is what it has
	// counted since our start, and device its own last totals.
	unsensed, device [2]uint64
	hasDevice        bool
	// inherited is what earlier daemons have counted.
	inherited [2]governor.Traffic
}

// traffic needs the meter's lock.
func (l *link) traffic() (totals [2]governor.Traffic) {
	m := &l.meter
	if running := l.governor.Load(); running != nil {
		totals = running.Traffic()
	} else if sent, received, err := iface.Bytes(l.name); err == nil {
		device := [2]uint64{cc.Up: sent, cc.Down: received}
		for d := range device {
			// An interface that was made anew counts from zero.
			if m.hasDevice && device[d] >= m.device[d] {
				m.unsensed[d] += device[d] - m.device[d]
			}
		}
		m.device, m.hasDevice = device, true
	}
	for d := range totals {
		totals[d].All += m.unsensed[d] + m.inherited[d].All
		totals[d].Governed += m.inherited[d].Governed
		totals[d].Shaped += m.inherited[d].Shaped
	}
	return totals
}

// rollMeters says whether a period has ended on any link.
func (p *Proxy) rollMeters(now time.Time) (rolled bool) {
	for _, l := range p.links {
		rolled = l.rollMeter(now) || rolled
	}
	return rolled
}

func (l *link) rollMeter(now time.Time) bool {
	m := &l.meter
	m.mu.Lock()
	defer m.mu.Unlock()
	if now.Sub(m.rolledAt) < meterPeriod {
		return false
	}
	m.elapsed, m.rolledAt = now.Sub(m.rolledAt), now
	copy(m.totals[1:], m.totals[:])
	m.totals[0] = l.traffic()
	if running := l.governor.Load(); running != nil {
		m.period = running.EndPeriod(m.elapsed)
	}
	l.usage.roll(now, m.elapsed)
	return true
}

// hasBeenReceiving says whether packets came from the link in each period of a span.
func (l *link) hasBeenReceiving(span time.Duration) bool {
	m := &l.meter
	m.mu.Lock()
	defer m.mu.Unlock()
	for i := range min(int(span/meterPeriod), sharePeriods) {
		if m.totals[i][cc.Down].All == m.totals[i+1][cc.Down].All {
			return false
		}
	}
	return true
}
