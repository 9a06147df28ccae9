package proxy

import (
	"cmp"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"headgate/cc"
	"headgate/internal/governor"
	"headgate/internal/status"
	"headgate/internal/units"
)

// Status describes the links, and what becomes of their new connections. Hosts, flows
// and the subscribers of the query are listed only if detailed is set.
func (p *Proxy) Status(detailed bool, query status.Query) (links []status.Link, _ status.State) {
	if !detailed {
		query = status.Query{}
	}
	for _, l := range p.links {
		links = append(links, p.describe(l, detailed, query))
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	return links, p.state()
}

func (p *Proxy) describe(l *link, detailed bool, query status.Query) status.Link {
	link := status.Link{Name: l.name, Passed: map[string]int64{}, Hosts: []status.Host{}, Flows: []status.Flow{}}
	link.Unparsed = p.site.Wire.Unparsed(l.name)
	p.mu.Lock()
	config, load := l.config, l.load
	link.Controller, link.UploadPath = config.Algorithm.Name, l.uploadPath()
	link.Connections = status.Connections{
		Open: load.Connections - load.Dials, Opening: load.Dials, Limit: p.config.Caps.Connections, Split: l.joined.Load(), Buffered: load.Buffered,
	}
	for reason, count := range l.passed {
		link.Passed[string(reason)] = count
		link.Connections.Passed += count
	}
	var loads map[netip.Addr]Caps
	if detailed && !l.hasSubscribers {
		loads = p.load.hostsOn(l)
	}
	p.mu.Unlock()
	if detailed {
		l.meter.mu.Lock()
		flows, elapsed := l.meter.period.Flows, max(l.meter.elapsed, meterPeriod)
		link.Hosts = l.meter.hosts.busiest(loads, elapsed)
		l.meter.mu.Unlock()
		if query.NoFlows {
			flows = nil
		}
		for _, f := range flows {
			link.Flows = append(link.Flows, p.describeFlow(l, f, elapsed))
		}
	}
	if l.readMeter(&link); l.hasSubscribers {
		link.Down, link.Up, link.Subscribers = link.Up, link.Down, l.describeSubscribers(&config, query)
	}
	return link
}

// state needs the lock.
func (p *Proxy) state() status.State {
	switch {
	case p.stopping:
		return status.Stopping
	case p.config.Observe:
		return status.Observing
	case p.isLifted():
		return status.Paused
	case p.faulty.Load() || p.isStarved() || p.crashing.Load() || p.misplaced.Load() || !p.path.IsWorking():
		return status.Passing
	}
	return status.Governing
}

func (l *link) readMeter(link *status.Link) {
	m := &l.meter
	m.mu.Lock()
	defer m.mu.Unlock()
	totals := l.traffic()
	var recent governor.Traffic
	for d, out := range [2]*status.Direction{cc.Up: &link.Up, cc.Down: &link.Down} {
		*out = describeReading(m.period.Readings[d])
		out.Bytes, out.GovernedBytes, out.ShapedBytes = totals[d].All, totals[d].Governed, totals[d].Shaped
		out.Shares = sharesOf(totals[d], m.totals[sharePeriods][d])
		perSecond := bitsPerByte / max(m.elapsed, meterPeriod).Seconds()
		out.Throughput = perSecond * float64(m.totals[0][d].All-m.totals[1][d].All)
		out.GovernedThroughput = perSecond * float64(m.totals[0][d].Governed-m.totals[1][d].Governed)
		for _, f := range m.period.Flows {
			if f.Protocol == unix.IPPROTO_TCP {
				out.TCPThroughput += perSecond * float64(f.Bytes[d])
			}
		}
		recent.All += totals[d].All - m.totals[sharePeriods][d].All
		recent.Governed += totals[d].Governed - m.totals[sharePeriods][d].Governed
	}
	if recent.All > 0 {
		link.GovernedShare = new(float64(recent.Governed) / float64(recent.All))
	}
}

func sharesOf(now, before governor.Traffic) *status.Shares {
	all, governed, shaped := float64(now.All-before.All), float64(now.Governed-before.Governed), float64(now.Shaped-before.Shaped)
	if all == 0 {
		return nil
	}
	return &status.Shares{Split: (governed - shaped) / all, Shaped: shaped / all, Untouched: max(all-governed, 0) / all}
}

func describeReading(r governor.Reading) status.Direction {
	d := status.Direction{State: "idle"}
	if r.Busy {
		d.State = cmp.Or(r.State, "busy")
	}
	d.Rate, d.Delay, d.Target = onlyIf(r.Rate > 0, units.WireRate(r.Rate)), onlyIf(r.Measured, milliseconds(r.Queue)), onlyIf(r.Target > 0, milliseconds(r.Target))
	d.Loss = onlyIf(r.Segments > 0, r.Lost/r.Segments)
	return d
}

func onlyIf(known bool, value float64) *float64 {
	if !known {
		return nil
	}
	return &value
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }
