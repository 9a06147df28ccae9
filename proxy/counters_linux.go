package proxy

import (
	"time"

	"headgate/internal/governor"
)

// What a status shows goes on across a takeover.

func (p *Proxy) exportCounters(l *link) savedCounters {
	counters := savedCounters{Split: l.joined.Load(), Hosts: l.usage.export(), Passed: map[string]int64{}}
	p.mu.Lock()
	for reason, count := range l.passed {
		counters.Passed[string(reason)] = count
	}
	p.mu.Unlock()

	m := &l.meter
	m.mu.Lock()
	defer m.mu.Unlock()
	counters.Period, counters.SincePeriod = m.elapsed, time.Since(m.rolledAt)
	counters.Traffic, counters.Readings = append([][2]governor.Traffic{l.traffic()}, m.totals[:]...), m.period.Readings
	return counters
}

func (h *hostUsages) export() (hosts []savedHost) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for address, u := range h.hosts {
		hosts = append(hosts, savedHost{Address: address, Bytes: u.bytes, Silence: time.Since(u.activeAt)})
	}
	return hosts
}

func (p *Proxy) inheritCounters(l *link, counters savedCounters) {
	now := time.Now()
	for _, host := range counters.Hosts {
		if !l.hasSubscribers {
			l.usage.add(host.Address, host.Bytes, false, now.Add(-host.Silence))
		}
	}
	l.joined.Add(counters.Split)
	p.mu.Lock()
	for reason, count := range counters.Passed {
		p.passCounts.add(passReason(reason), count)
		l.passed[passReason(reason)] += count
	}
	p.mu.Unlock()

	m := &l.meter
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(counters.Traffic) == 0 {
		return
	}
	m.elapsed, m.rolledAt = counters.Period, now.Add(-counters.SincePeriod)
	m.inherited, m.period.Readings = counters.Traffic[0], counters.Readings
	for i := range m.totals {
		m.totals[i] = counters.Traffic[min(i+1, len(counters.Traffic)-1)]
	}
}
