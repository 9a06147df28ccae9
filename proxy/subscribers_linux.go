package proxy

import (
	"cmp"
	"net/netip"
	"slices"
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
	period, elapsed := l.meter.period, l.meter.elapsed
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
	if query.Samples {
		s.Samples = samplesOf(config, running, period.Lines, max(elapsed, meterPeriod))
	}
	if query.Top > 0 || query.AllNodes {
		s.Network = describeNetwork(config, running, query)
	}
	search := &subscriberSearch{Search: status.NewSearch(query), config: config}
	if query.Node != "" {
		if search.beneath = nodeAt(config.Subscribers, s.Network); search.beneath == nil {
			query.Top = 0
		}
	}
	if query.Key.IsValid() && config.Subscribers.Has(query.Key) {
		search.offer(config.Subscribers.Entry(query.Key), governor.Line{})
	} else if !query.Key.IsValid() && query.Top > 0 {
		search.offerAll(running, query.WithIdle || query.Since > 0)
	}
	s.List, s.Found = search.Result()
	return s
}

// nodeAt returns the node that a walk has reached, or nil.
func nodeAt(directory *subscriber.Directory, walked *status.Network) *subscriber.Node {
	if walked == nil || len(walked.Path) == 0 {
		return nil
	}
	return directory.Nodes[slices.IndexFunc(directory.Nodes, func(n *subscriber.Node) bool { return n.Name == walked.Nodes[0].Name })]
}

type subscriberSearch struct {
	*status.Search
	config *Link
	// beneath is nil for the whole link.
	beneath *subscriber.Node
}

// offerAll offers those that have a line, and then the rest of the list. An address of a pool is a
// subscriber even while it has no line, which counts withIdle.
func (search *subscriberSearch) offerAll(running *governor.Governor, withIdle bool) {
	directory, offered := search.config.Subscribers, map[netip.Prefix]bool{}
	offerOnce := func(entry subscriber.Entry, line governor.Line) {
		if !offered[entry.Key()] {
			search.offer(entry, line)
		}
	}
	running.EachLine(func(line governor.Line) {
		// A line from before a reload lasts until its idle connections stir.
		if directory.Has(line.Key) {
			offerOnce(directory.Entry(line.Key), line)
			offered[line.Key] = true
		}
	})
	if address := search.Address(); withIdle && address.IsValid() {
		if key, found := directory.Find(address); found {
			offerOnce(directory.Entry(key), governor.Line{})
			offered[key] = true
		}
	}
	for _, entry := range directory.Listed() {
		offerOnce(entry, governor.Line{})
	}
}

func (search *subscriberSearch) offer(entry subscriber.Entry, line governor.Line) {
	if search.beneath != nil && !entry.Parent.IsWithin(search.beneath) || !search.Matches(entry.Name, entry.ID, entry.Prefixes) {
		return
	}
	config := search.config
	down, up := config.directions()
	s := status.Subscriber{
		Name: entry.Name, ID: entry.ID, Parent: nameOf(entry.Parent), Prefixes: entry.Prefixes, Connections: line.Connections, Fingerprint: entry.Fingerprint(),
		Down: describeDirection(line.Directions[down], cmp.Or(entry.Down, units.WireRate(config.Down.Ceiling))),
		Up:   describeDirection(line.Directions[up], cmp.Or(entry.Up, units.WireRate(config.Up.Ceiling))),
	}
	if !config.Algorithm.TakesLimits() {
		s.Down.Ceiling, s.Up.Ceiling = nil, nil
	}
	s.Down.Minimum, s.Up.Minimum = onlyIf(entry.MinDown > 0, entry.MinDown), onlyIf(entry.MinUp > 0, entry.MinUp)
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
