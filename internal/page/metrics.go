package page

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"headgate/internal/status"
)

const bitsPerByte, millisecondsPerSecond = 8, 1000

// exposition writes Prometheus's text format, as a router's binary has no room
// for its client library.
type exposition struct {
	bytes.Buffer
	family string
}

func (e *exposition) begin(name, kind, help string) {
	e.family = "headgate_" + name
	fmt.Fprintf(e, "# HELP %s %s\n# TYPE %[1]s %[3]s\n", e.family, help, kind)
}

// add takes the labels as names and values in turn.
func (e *exposition) add(value float64, labels ...string) { e.addPart("", value, labels...) }

func (e *exposition) addPart(suffix string, value float64, labels ...string) {
	e.WriteString(e.family + suffix)
	for i, before := 0, "{"; i < len(labels); i, before = i+2, "," {
		fmt.Fprintf(e, `%s%s="%s"`, before, labels[i], escapeLabel(labels[i+1]))
	}
	if len(labels) > 0 {
		e.WriteByte('}')
	}
	fmt.Fprintf(e, " %s\n", formatNumber(value))
}

func formatNumber(value float64) string { return strconv.FormatFloat(value, 'f', -1, 64) }

func escapeLabel(value string) string {
	value = strings.ReplaceAll(strings.ToValidUTF8(value, "\ufffd"), `\`, `\\`)
	return strings.ReplaceAll(strings.ReplaceAll(value, `"`, `\"`), "\n", `\n`)
}

func oneIf(so bool) float64 {
	if so {
		return 1
	}
	return 0
}

// usage is what the process has taken of the machine.
type usage struct {
	cpu      time.Duration
	resident int64
}

func metrics(s status.Snapshot, past *history, used usage) []byte {
	e := &exposition{}
	e.daemon(s, used)
	e.connections(s.Links)
	e.directions(s.Links)
	e.subscribers(s.Links)
	e.begin("sampled_queue_delay_seconds", "histogram", "The queueing delay of each second in which it was measured.")
	for _, link := range s.Links {
		for i, h := range past.histograms(link.Name) {
			labels := []string{"link", link.Name, "direction", directions[i]}
			for j, bound := range delayBounds {
				e.addPart("_bucket", float64(h.Within[j]), append(labels, "le", formatNumber(bound))...)
			}
			e.addPart("_bucket", float64(h.Count), append(labels, "le", "+Inf")...)
			e.addPart("_sum", h.Sum, labels...)
			e.addPart("_count", float64(h.Count), labels...)
		}
	}
	return e.Bytes()
}

func (e *exposition) daemon(s status.Snapshot, used usage) {
	e.begin("build_info", "gauge", "Always 1, with the daemon's version.")
	e.add(1, "version", s.Version)
	e.begin("uptime_seconds", "gauge", "How long the daemon has run.")
	e.add(s.Uptime)
	e.begin("state", "gauge", "1 for the daemon's present state, and 0 for the others.")
	for _, state := range []status.State{status.Governing, status.Paused, status.Passing, status.Waiting, status.Stopping} {
		e.add(oneIf(s.State == state), "state", string(state))
	}
	e.begin("warning", "gauge", "1 while the warning stands, and 0 otherwise.")
	for _, code := range status.Codes() {
		e.add(oneIf(slices.ContainsFunc(s.Warnings, func(w status.Warning) bool { return w.Code == string(code) })), "code", string(code))
	}
	e.begin("cpu_seconds_total", "counter", "The CPU time of the daemon's process, in the kernel and outside it.")
	e.add(used.cpu.Seconds())
	e.begin("resident_memory_bytes", "gauge", "The memory of the daemon's process, without that of its sockets.")
	e.add(float64(used.resident))
}

func (e *exposition) connections(links []status.Link) {
	e.begin("link_info", "gauge", "Always 1, with the link's controller.")
	for _, link := range links {
		e.add(1, "link", link.Name, "controller", link.Controller)
	}
	for _, m := range []struct {
		name, kind, help string
		value            func(status.Connections) int64
	}{
		{"open_connections", "gauge", "Split connections that are open.", func(c status.Connections) int64 { return c.Open }},
		{"opening_connections", "gauge", "Connections that are being split.", func(c status.Connections) int64 { return c.Opening }},
		{"max_connections", "gauge", "The cap on open and opening connections together.", func(c status.Connections) int64 { return c.Limit }},
		{"buffered_bytes", "gauge", "Bytes that wait in the daemon's sockets and pipes.", func(c status.Connections) int64 { return c.Buffered }},
		{"split_connections_total", "counter", "Connections that were split.", func(c status.Connections) int64 { return c.Split }},
	} {
		e.begin(m.name, m.kind, m.help)
		for _, link := range links {
			e.add(float64(m.value(link.Connections)), "link", link.Name)
		}
	}
	e.begin("passed_connections_total", "counter", "Connections that passed through, by reason.")
	for _, link := range links {
		for _, reason := range slices.Sorted(maps.Keys(link.Passed)) {
			e.add(float64(link.Passed[reason]), "link", link.Name, "reason", reason)
		}
	}
}

func (e *exposition) directions(links []status.Link) {
	for _, m := range []struct {
		name, kind, help string
		// value is nil for what is not known. Dividing by per gives the metric's unit.
		value func(status.Direction) *float64
		per   float64
	}{
		{"link_bytes_total", "counter", "Bytes that crossed the link, governed or not.",
			func(d status.Direction) *float64 { return new(float64(d.Bytes)) }, 1},
		{"governed_bytes_total", "counter", "Bytes that crossed the link split or shaped.",
			func(d status.Direction) *float64 { return new(float64(d.GovernedBytes)) }, 1},
		{"split_bytes_total", "counter", "Bytes of split connections that crossed the link.",
			func(d status.Direction) *float64 { return new(float64(d.GovernedBytes - d.ShapedBytes)) }, 1},
		{"shaped_bytes_total", "counter", "Bytes of shaped flows that crossed the link.",
			func(d status.Direction) *float64 { return new(float64(d.ShapedBytes)) }, 1},
		{"untouched_bytes_total", "counter", "Bytes that crossed the link neither split nor shaped.",
			func(d status.Direction) *float64 { return new(float64(d.Bytes - min(d.GovernedBytes, d.Bytes))) }, 1},
		{"estimated_rate_bytes_per_second", "gauge", "The controller's estimate of what the link has for governed flows.",
			func(d status.Direction) *float64 { return d.Rate }, bitsPerByte},
		{"queue_delay_seconds", "gauge", "The mean queueing delay of the last second.",
			func(d status.Direction) *float64 { return d.Delay }, millisecondsPerSecond},
		{"target_delay_seconds", "gauge", "The queueing delay at which the controller aims.",
			func(d status.Direction) *float64 { return d.Target }, millisecondsPerSecond},
	} {
		e.begin(m.name, m.kind, m.help)
		for _, link := range links {
			for i, direction := range []status.Direction{link.Down, link.Up} {
				if value := m.value(direction); value != nil {
					e.add(*value/m.per, "link", link.Name, "direction", directions[i])
				}
			}
		}
	}
}
