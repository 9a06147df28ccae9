package proxy

import (
	"slices"
	"sync"
	"time"

	"headgate/cc"
	"headgate/internal/governor"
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
	hosts    hostUsages
	// inherited is what earlier daemons have counted.
	inherited [2]governor.Traffic
}

// traffic needs the meter's lock.
func (l *link) traffic() (totals [2]governor.Traffic) {
	m := &l.meter
	totals = l.governor.Traffic()
	for d := range totals {
		totals[d].All += m.inherited[d].All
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
	if m.period = l.governor.EndPeriod(m.elapsed); !l.hasSubscribers {
		m.hosts.roll(m.period.Flows, now)
	}
	m.period.Flows = slices.Clone(m.period.Flows[:min(len(m.period.Flows), mostListed)])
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
