package page

import (
	"net/http"
	"strconv"

	"github.com/VictoriaMetrics/metrics"

	"headgate/internal/status"
)

func (s series) node(node status.Node) {
	s.with("parent", node.Parent).gauge("node_info", 1)
	s.gauge("node_listed_subscribers", float64(node.Listed))
	s.gauge("node_busy_subscribers", float64(node.Busy))
	for direction, d := range map[string]status.NodeDirection{"down": node.Down, "up": node.Up} {
		one := s.with("direction", direction)
		one.gauge("node_throughput_bytes_per_second", d.Throughput/bitsPerByte)
		one.gauge("node_full", oneIf(d.Full))
		one.gaugeIfKnown("node_estimated_rate_bytes_per_second", d.Rate, bitsPerByte)
		one.gaugeIfKnown("node_ceiling_bytes_per_second", d.Ceiling, bitsPerByte)
		one.gaugeIfKnown("node_queue_delay_seconds", d.Delay, millisecondsPerSecond)
	}
}

// serveSubscriberMetrics has a route of its own, so that no name or address reaches a Prometheus that has not asked for them.
func (s *Server) serveSubscriberMetrics(w http.ResponseWriter, r *http.Request) {
	query, isGood := readQuery(w, r, strconv.Itoa(status.MostSubscribers), status.MostSubscribers)
	if !isGood {
		return
	}
	all := series{set: metrics.NewSet()}
	for _, link := range s.snapshot(query).Links {
		if link.Subscribers == nil {
			continue
		}
		ofLink := all.with("link", link.Name)
		ofLink.gauge("matching_subscribers", float64(link.Subscribers.Found))
		for _, one := range link.Subscribers.List {
			ofLink.with("subscriber", one.Prefixes[0].String()).subscriber(one)
		}
	}
	all.write(w)
}

func (s series) subscriber(one status.Subscriber) {
	if s.with("name", one.Name).with("id", one.ID).with("parent", one.Parent).gauge("subscriber_info", 1); one.Idle == nil {
		return
	}
	s.gauge("subscriber_connections", float64(one.Connections))
	for direction, d := range map[string]status.LineDirection{"down": one.Down, "up": one.Up} {
		way := s.with("direction", direction)
		way.gauge("subscriber_throughput_bytes_per_second", d.Throughput/bitsPerByte)
		way.gaugeIfKnown("subscriber_estimated_rate_bytes_per_second", d.Rate, bitsPerByte)
		way.gaugeIfKnown("subscriber_ceiling_bytes_per_second", d.Ceiling, bitsPerByte)
		way.gaugeIfKnown("subscriber_queue_delay_seconds", d.Delay, millisecondsPerSecond)
		way.gaugeIfKnown("subscriber_loss_ratio", d.Loss, 1)
	}
}
