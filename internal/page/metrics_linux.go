package page

import (
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/VictoriaMetrics/metrics"
	"golang.org/x/sys/unix"

	"headgate/internal/status"
)

const bitsPerByte, millisecondsPerSecond = 8, 1000

// delayBounds are the upper edges of the histogram of delays, in seconds.
var delayBounds = []float64{0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1}

// serveMetrics describes one snapshot. docs/status.md says what each metric means.
func (s *Server) serveMetrics(w http.ResponseWriter, _ *http.Request) {
	snapshot, all := s.snapshot(status.Query{NoFlows: true, AllNodes: true}), series{set: metrics.NewSet()}
	all.daemon(snapshot)
	for _, link := range snapshot.Links {
		ofLink := all.with("link", link.Name)
		if ofLink.connections(link); link.Subscribers != nil {
			ofLink.subscribers(link.Subscribers)
		}
		ofLink.with("direction", "down").direction(link.Down)
		ofLink.with("direction", "up").direction(link.Up)
	}
	all.write(w)
	s.delays.WritePrometheus(w)
}

// CountDelays takes the snapshot of each second.
func (s *Server) CountDelays(snapshot status.Snapshot) {
	for _, link := range snapshot.Links {
		for direction, delay := range map[string]*float64{"down": link.Down.Delay, "up": link.Up.Delay} {
			name := series{}.with("link", link.Name).with("direction", direction).name("sampled_queue_delay_seconds")
			if histogram := s.delays.GetOrCreatePrometheusHistogramExt(name, delayBounds); delay != nil {
				histogram.Update(*delay / millisecondsPerSecond)
			}
		}
	}
}

// series are metrics that have some labels in common.
type series struct {
	set    *metrics.Set
	labels []string
}

// with quotes as Prometheus does, once no character is left that Go would escape otherwise.
func (s series) with(label, value string) series {
	return series{s.set, append(slices.Clip(s.labels), fmt.Sprintf("%s=%q", label, status.Printable(value)))}
}

func (s series) name(name string) string {
	return "headgate_" + strings.TrimSuffix(name+"{"+strings.Join(s.labels, ",")+"}", "{}")
}

func (s series) gauge(name string, value float64) {
	s.set.GetOrCreateGauge(s.name(name), nil).Set(value)
}

func (s series) counter(name string, value float64) {
	s.set.GetOrCreateFloatCounter(s.name(name)).Set(value)
}

// gaugeIfKnown converts a value by dividing it.
func (s series) gaugeIfKnown(name string, value *float64, divisor float64) {
	if value != nil {
		s.gauge(name, *value/divisor)
	}
}

func (s series) write(w http.ResponseWriter) {
	w.Header().Set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
	metrics.ExposeMetadata(true)
	s.set.WritePrometheus(w)
}

func oneIf(so bool) float64 {
	if so {
		return 1
	}
	return 0
}

func (s series) daemon(d status.Snapshot) {
	s.with("version", d.Version).gauge("build_info", 1)
	s.gauge("uptime_seconds", d.Uptime)
	for _, state := range []status.State{status.Governing, status.Paused, status.Observing, status.Passing, status.Waiting, status.Stopping} {
		s.with("state", string(state)).gauge("state", oneIf(d.State == state))
	}
	for _, code := range status.Codes() {
		stands := slices.ContainsFunc(d.Warnings, func(w status.Warning) bool { return w.Code == string(code) })
		s.with("code", string(code)).gauge("warning", oneIf(stands))
	}
	// What cannot be read counts as zero.
	var used unix.Rusage
	var pages, resident int
	sizes, _ := os.ReadFile("/proc/self/statm")
	_, _ = fmt.Sscan(string(sizes), &pages, &resident)
	_ = unix.Getrusage(unix.RUSAGE_SELF, &used)
	s.counter("cpu_seconds_total", time.Duration(used.Utime.Nano()+used.Stime.Nano()).Seconds())
	s.gauge("resident_memory_bytes", float64(resident*os.Getpagesize()))
}

func (s series) connections(link status.Link) {
	c := link.Connections
	s.with("controller", link.Controller).gauge("link_info", 1)
	s.gauge("open_connections", float64(c.Open))
	s.gauge("opening_connections", float64(c.Opening))
	s.gauge("max_connections", float64(c.Limit))
	s.gauge("buffered_bytes", float64(c.Buffered))
	s.counter("split_connections_total", float64(c.Split))
	for reason, count := range link.Passed {
		s.with("reason", reason).counter("passed_connections_total", float64(count))
	}
	for kind, bytes := range link.Unparsed {
		s.with("kind", kind).counter("unparsed_bytes_total", float64(bytes))
	}
}

func (s series) direction(d status.Direction) {
	s.counter("link_bytes_total", float64(d.Bytes))
	s.counter("governed_bytes_total", float64(d.GovernedBytes))
	s.counter("split_bytes_total", float64(d.GovernedBytes-d.ShapedBytes))
	s.counter("shaped_bytes_total", float64(d.ShapedBytes))
	s.counter("untouched_bytes_total", float64(d.Bytes-min(d.GovernedBytes, d.Bytes)))
	s.gaugeIfKnown("estimated_rate_bytes_per_second", d.Rate, bitsPerByte)
	s.gaugeIfKnown("queue_delay_seconds", d.Delay, millisecondsPerSecond)
	s.gaugeIfKnown("target_delay_seconds", d.Target, millisecondsPerSecond)
}

// subscribers writes sums only, so that the number of series does not grow with them.
func (s series) subscribers(all *status.Subscribers) {
	s.gauge("listed_subscribers", float64(all.Listed))
	s.gauge("active_subscribers", float64(all.Active))
	s.gauge("busy_subscribers", float64(all.Busy))
	s.gauge("control_tick_seconds", all.Tick/millisecondsPerSecond)
	s.counter("control_seconds_total", all.ControlTime)
	const within = "subscribers_within_delay"
	for i, bound := range status.SubscriberDelays {
		s.with("seconds", fmt.Sprint(bound/millisecondsPerSecond)).gauge(within, float64(all.Within[i]))
	}
	s.with("seconds", "+Inf").gauge(within, float64(all.Measured))
	if all.Network != nil {
		for _, node := range all.Network.Nodes {
			s.with("node", node.Name).node(node)
		}
	}
}
