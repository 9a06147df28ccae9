package proxy

import (
	"time"

	"headgate/internal/governor"
)

// What a status shows goes on across a takeover.

func (p *Proxy) exportCounters(l *link) savedCounters {
	counters := savedCounters{Split: l.joined.Load(), Passed: map[string]int64{}}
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
	for address, u := range m.hosts {
		counters.Hosts = append(counters.Hosts, savedHost{Address: address, Bytes: u.total, Silence: time.Since(u.activeAt)})
	}
	return counters
}

func (p *Proxy) inheritCounters(l *link, counters savedCounters) {
	now := time.Now()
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
	for _, host := range counters.Hosts {
		m.hosts[host.Address] = hostUsage{total: host.Bytes, activeAt: now.Add(-host.Silence)}
	}
	if len(counters.Traffic) == 0 {
		return
	}
	m.elapsed, m.rolledAt = counters.Period, now.Add(-counters.SincePeriod)
	m.inherited, m.period.Readings = counters.Traffic[0], counters.Readings
	for i := range m.totals {
		m.totals[i] = counters.Traffic[min(i+1, len(counters.Traffic)-1)]
	}
}
