// Package relay measures what it costs to carry connections across the lab's
// gateway: by the kernel's forwarding, through HAProxy, and through headgate.
// docs/bench.md gives the method.
package relay

import (
	"fmt"
	"slices"
	"strings"

	"headgate/bench/internal/link"
	"headgate/bench/internal/measure"
	"headgate/bench/internal/report"
)

// Arm is a way to carry connections across the gateway.
type Arm string

// The arms.
const (
	Forwarding Arm = "forwarding"
	HAProxy    Arm = "haproxy"
	Headgate   Arm = "headgate"
)

// ReportVersion rises when a field of the JSON changes its meaning or goes.
const ReportVersion = 1

// Report is the result of one command.
type Report struct {
	Version int      `json:"version"`
	Arms    []Arm    `json:"arms"`
	Rows    []Row    `json:"rows"`
	Notes   []string `json:"notes,omitempty"`
}

// Row is one figure.
type Row struct {
	Key   string `json:"key"`
	Title string `json:"title"`
	Unit  string `json:"unit"`
	// Values holds the median of each arm's Runs.
	Values  map[Arm]float64   `json:"values"`
	Runs    map[Arm][]float64 `json:"runs"`
	Targets []Target          `json:"targets,omitempty"`

	// worst takes the highest of the runs instead, as one failure is too many.
	worst bool
}

// Target bounds headgate's value by Factor times that Of another arm, Plus a constant.
type Target struct {
	AtLeast bool    `json:"at_least"`
	Factor  float64 `json:"factor,omitempty"`
	Of      Arm     `json:"of,omitempty"`
	Plus    float64 `json:"plus,omitempty"`
	Met     bool    `json:"met"`
}

// figures are the values of one run, by the keys of the rows.
type figures map[string]float64

// filledFrom keeps the targets whose arms were measured.
func (r Row) filledFrom(runs map[Arm][]figures) Row {
	r.Values, r.Runs = map[Arm]float64{}, map[Arm][]float64{}
	for arm, each := range runs {
		for _, got := range each {
			// A negative cost says only that something else was freed meanwhile.
			if value, measured := got[r.Key]; measured && value >= 0 {
				r.Runs[arm] = append(r.Runs[arm], value)
			}
		}
	}
	for arm, values := range r.Runs {
		if r.Values[arm] = measure.Median(values); r.worst {
			r.Values[arm] = slices.Max(values)
		}
	}
	var judged []Target
	for _, t := range r.Targets {
		own, measured := r.Values[Headgate]
		if other, compared := r.Values[t.Of]; measured && (compared || t.Of == "") {
			bound := t.Factor*other + t.Plus
			t.Met = own == bound || (own > bound) == t.AtLeast
			judged = append(judged, t)
		}
	}
	r.Targets = judged
	return r
}

// verdict reads like "met: 1.12 ≥ 1 × haproxy".
func (r Row) verdict(t Target) string {
	word, relation := map[bool]string{true: "met", false: report.MissedWord}[t.Met], report.Relation(t.AtLeast, t.Met)
	own := r.Values[Headgate]
	switch {
	case t.Of == "":
		return fmt.Sprintf("%s: %s %g", word, relation, t.Plus)
	case t.Plus != 0:
		return fmt.Sprintf("%s: adds %s %s %g", word, report.Digits(own-r.Values[t.Of]), relation, t.Plus)
	}
	return fmt.Sprintf("%s: %.2f %s %g × %s", word, own/r.Values[t.Of], relation, t.Factor, t.Of)
}

// Tables lays the report out, as one.
func (r *Report) Tables() []report.Table {
	var table report.Table
	head := []string{"figure"}
	for _, arm := range r.Arms {
		head = append(head, string(arm))
	}
	table.Add(append(head, "target")...)
	for _, row := range r.Rows {
		cells := []string{row.Title}
		if row.Unit != "" {
			cells[0] += " (" + row.Unit + ")"
		}
		for _, arm := range r.Arms {
			cell := "-"
			if value, measured := row.Values[arm]; measured {
				cell = report.Digits(value)
			}
			cells = append(cells, cell)
		}
		var verdicts []string
		for _, t := range row.Targets {
			verdicts = append(verdicts, row.verdict(t))
		}
		table.Add(append(cells, strings.Join(verdicts, "; "))...)
	}
	for _, note := range r.Notes {
		table.Notes = append(table.Notes, "note: "+note)
	}
	return []report.Table{table}
}

// A home's worst day.
const dayConnections, dayBusy = 2000, 200

func atLeast(factor float64, of Arm) Target { return Target{AtLeast: true, Factor: factor, Of: of} }
func atMost(factor float64, of Arm) Target  { return Target{Factor: factor, Of: of} }
func upTo(value float64) Target             { return Target{Plus: value} }

func row(key, title, unit string, targets ...Target) Row {
	return Row{Key: key, Title: title, Unit: unit, Targets: targets}
}

func bulkRows(key, load string) []Row {
	return []Row{
		row(key+".rate", load+": throughput", "Mbit/s", atLeast(1, HAProxy), atLeast(0.6, Forwarding)),
		row(key+".cpu", load+": the relay's CPU", "s/GB", atMost(1, HAProxy)),
		row(key+".cpu_with_ends", load+": CPU with the ends'", "s/GB"),
	}
}

func linkRows(key string, d link.Direction) []Row {
	load := "4 " + d.String() + " on the 300/50 link"
	own := 1.3
	if d == link.Up {
		// HAProxy fills the modem's buffer with a few large writes.
		own = 3
	}
	return []Row{
		row(key+".rate", load+": throughput", "Mbit/s"),
		row(key+".cpu", load+": the relay's CPU", "s/GB", atMost(own, HAProxy)),
		row(key+".cpu_with_ends", load+": CPU with the ends'", "s/GB", atMost(1.3, HAProxy)),
	}
}

func openingRows() []Row {
	failures, slowest := row("open.failures", "new connections: failed", "", upTo(0)), row("open.slowest", "new connections: the slowest", "ms", upTo(1000))
	failures.worst, slowest.worst = true, true
	return []Row{
		row("open.rate", "new connections", "/s", atLeast(0.8, HAProxy)), failures, slowest,
		row("open.cpu", "new connections: the relay's CPU for each", "µs"),
	}
}

func latencyRows() []Row {
	return []Row{
		row("first_byte", "time to the first byte", "µs", Target{Factor: 1, Of: Forwarding, Plus: 500}),
		row("round_trip", "round trip of 64 bytes", "µs"),
	}
}

func idleRows(count int) []Row {
	key, load := fmt.Sprintf("idle%d.", count), fmt.Sprintf("%d idle: ", count)
	return []Row{
		// The few that the relay opens for itself may round up.
		row(key+"descriptors", load+"descriptors for each, in one process", "", upTo(2.05)),
		row(key+"all_descriptors", load+"descriptors for each, in all processes", ""),
		row(key+"resident", load+"the relay's memory for each", "KiB", upTo(4)),
		row(key+"slab", load+"the kernel's for each, with the ends'", "KiB"),
		row(key+"open_cpu", load+"CPU to open each", "µs"),
		row(key+"round_trip", load+"round trip beside them", "µs"),
		row(key+"cpu", load+"the relay's CPU", "% of a core", upTo(1)),
	}
}

func emptyRow() Row { return row("empty.resident", "no connections: resident", "MB", upTo(32)) }

func dayRows() []Row {
	load := fmt.Sprintf("%d open, %d busy: ", dayConnections, dayBusy)
	return []Row{
		row("day.rate", load+"throughput", "Mbit/s"),
		row("day.busy", load+"peak memory", "MB", upTo(64)),
		row("day.stalled", load+"the same with all receivers stalled", "MB", upTo(64)),
	}
}
