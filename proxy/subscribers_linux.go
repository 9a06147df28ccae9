package proxy

import (
	"cmp"
	"net/netip"
	"time"

	"headgate/internal/governor"
	"headgate/internal/status"
	"headgate/internal/subscriber"
	"headgate/internal/units"
)

// defaultSubscriberIdle outlasts the pauses of someone who is browsing.
const defaultSubscriberIdle = 10 * time.Minute

func (c *Config) subscriberIdle() time.Duration {
	return cmp.Or(c.SubscriberIdle, defaultSubscriberIdle)
}

// describeSubscribers takes the link's settings as they were under the lock.
func (l *link) describeSubscribers(config *Link, query status.Query) *status.Subscribers {
	s := &status.Subscribers{Listed: len(config.Subscribers.Listed())}
	l.meter.mu.Lock()
	period := l.meter.period
	l.meter.mu.Unlock()
	s.Busy, s.Measured, s.Tick = period.Busy, len(period.Queues), milliseconds(period.Tick)
	for _, queue := range period.Queues {
		for i, bound := range status.SubscriberDelays {
			if milliseconds(queue) <= bound {
				s.Within[i]++
			}
		}
	}
	running := l.governor
	active, spent := running.Effort()
	s.Active, s.ControlTime = active, spent.Seconds()
	search := status.NewSearch(query)
	if query.Top > 0 {
		searchSubscribers(search, config, running)
	}
	s.List, s.Found = search.Result()
	return s
}

// searchSubscribers offers those that have a line, and then the rest of the list.
func searchSubscribers(search *status.Search, config *Link, running *governor.Governor) {
	directory, offered := config.Subscribers, map[netip.Prefix]bool{}
	running.EachLine(func(line governor.Line) {
		// A line from before a reload lasts until its idle connections stir.
		if directory.Has(line.Key) {
			offered[line.Key] = true
			offer(search, config, directory.Entry(line.Key), line)
		}
	})
	for _, entry := range directory.Listed() {
		if !offered[entry.Key()] {
			offer(search, config, entry, governor.Line{})
		}
	}
}

func offer(search *status.Search, config *Link, entry subscriber.Entry, line governor.Line) {
	if !search.Matches(entry.Name, entry.Prefixes) {
		return
	}
	down, up := config.directions()
	s := status.Subscriber{
		Name: entry.Name, Prefixes: entry.Prefixes, Connections: line.Connections,
		Down: describeDirection(line.Directions[down], cmp.Or(entry.Down, units.WireRate(config.Down.Ceiling))),
		Up:   describeDirection(line.Directions[up], cmp.Or(entry.Up, units.WireRate(config.Up.Ceiling))),
	}
	if !config.Algorithm.TakesLimits() {
		s.Down.Ceiling, s.Up.Ceiling = nil, nil
	}
	if line.Active {
		s.Idle = new(line.Idle.Round(time.Millisecond).Seconds())
	}
	search.Add(s)
}

func describeDirection(direction governor.LineDirection, ceiling float64) status.LineDirection {
	return status.LineDirection{
		Throughput: bitsPerByte * direction.Throughput,
		Rate:       onlyIf(direction.Rate > 0, units.WireRate(direction.Rate)), Ceiling: onlyIf(ceiling > 0, ceiling),
		Delay: onlyIf(direction.HasQueue, milliseconds(direction.Queue)), Loss: onlyIf(direction.HasLoss, direction.Loss),
	}
}
