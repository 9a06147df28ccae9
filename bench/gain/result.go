package gain

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"runtime"
	"slices"
	"strings"
	"time"

	"headgate/bench/internal/measure"
	"headgate/bench/internal/scenario"
	"headgate/internal/status"
)

const (
	// The runs of an arm may differ in throughput down to steadyShare of the fastest.
	steadyShare = 0.75

	methodNote = "Delays are means of each second, from the daemon's own measurement, so they hide shorter peaks. Throughput counts all traffic, with its headers."

	neverFull   = "The link was never full, so there was no queue to remove: load it with more or faster transfers, from a machine on a cable."
	loadEnded   = "The load ended or paused during the runs, so the arms cannot be compared: use a transfer that outlasts them."
	loadChanged = "The load or the link's rate changed too much between the runs to compare the arms: try again with a steady transfer."
	noDelay     = "Nothing showed the delay, so the arms cannot be compared: load the link with a TCP transfer, or use `headgate ab`."
	oneArm      = "Only one arm had finished a run, so there is nothing to compare it with."
)

// result has the fields of package report's Report that `headgate report` cannot derive.
type result struct {
	Version  int       `json:"version"`
	Kind     string    `json:"kind"`
	Command  []string  `json:"command"`
	Started  time.Time `json:"started"`
	Build    string    `json:"build"`
	Go       string    `json:"go"`
	System   string    `json:"system"`
	Kernel   string    `json:"kernel"`
	Complete bool      `json:"complete"`
	Notes    []string  `json:"notes"`
	Rows     []row     `json:"rows"`
}

// row is one link.
type row struct {
	ID           string `json:"id"`
	Summary      string `json:"summary"`
	Duration     int    `json:"duration_s"`
	Settle       int    `json:"settle_s"`
	FromDaemon   bool   `json:"from_daemon"`
	Inconclusive string `json:"inconclusive,omitempty"`
	Arms         []arm  `json:"arms"` // passthrough is first

	directions []string
}

type arm struct {
	Name string           `json:"name"`
	Runs []measure.Result `json:"runs"`
}

func armName(passthrough bool) string {
	if passthrough {
		return "passthrough"
	}
	return "headgate"
}

func newResult(kernel string) result {
	return result{
		Version: 1, Kind: "gain", Command: os.Args[1:], Started: time.Now().UTC().Truncate(time.Second),
		Go: runtime.Version(), System: runtime.GOOS + "/" + runtime.GOARCH, Kernel: kernel, Notes: []string{methodNote},
	}
}

func directionOf(l status.Link, name string) status.Direction {
	if name == "up" {
		return l.Up
	}
	return l.Down
}

func meanThroughput(seconds []status.Link, direction string) (mean float64) {
	for _, second := range seconds {
		mean += directionOf(second, direction).Throughput / float64(len(seconds))
	}
	return mean
}

// share is the part of the seconds for which something holds.
func share(seconds []status.Link, holds func(status.Link) bool) (part float64) {
	for _, second := range seconds {
		if holds(second) {
			part++
		}
	}
	return part / float64(len(seconds))
}

// rows has each link that was full, or else the busiest.
func (p Plan) rows(runs []run) (rows []row) {
	var busiestLink, busiestDirection string
	most := -1.0
	for _, name := range slices.Sorted(maps.Keys(runs[0].seconds)) {
		if slices.ContainsFunc(runs, func(r run) bool { return len(r.seconds[name]) < p.duration }) {
			continue // a reload has removed it
		}
		var full []string
		for _, d := range []string{"down", "up"} {
			isFull := false
			for _, r := range runs {
				measured := r.seconds[name][p.settle:]
				isFull = isFull || share(measured, func(l status.Link) bool { return directionOf(l, d).Full }) > 0.5
				if mean := meanThroughput(measured, d); mean > most {
					busiestLink, busiestDirection, most = name, d, mean
				}
			}
			if isFull {
				full = append(full, d)
			}
		}
		if full != nil {
			rows = append(rows, p.row(name, full, runs))
		}
	}
	if rows == nil && most >= 0 {
		// Without its delay, nobody knows whether a busy link is full.
		if rows = []row{p.row(busiestLink, []string{busiestDirection}, runs)}; rows[0].Inconclusive != noDelay || most < leastLoad {
			rows[0].Inconclusive = neverFull
		}
	}
	return rows
}

func (p Plan) row(name string, directions []string, runs []run) row {
	r := row{
		ID: name, Summary: fmt.Sprintf("your own %sload, controller %s", strings.Join(directions, "load and "), runs[0].seconds[name][0].Controller),
		Duration: p.duration, Settle: p.settle, FromDaemon: true, directions: directions,
	}
	var measured [][]status.Link
	for _, passthrough := range []bool{true, false} {
		a := arm{Name: armName(passthrough)}
		for _, turn := range runs {
			if turn.passthrough == passthrough {
				a.Runs = append(a.Runs, p.sumUp(turn.began, turn.seconds[name], directions))
				measured = append(measured, turn.seconds[name][p.settle:])
			}
		}
		if a.Runs != nil {
			r.Arms = append(r.Arms, a)
		}
	}
	r.Inconclusive = r.doubt(measured)
	return r
}

// sumUp gives each second's delay the place of a probe, at the second's middle.
func (p Plan) sumUp(began time.Time, seconds []status.Link, directions []string) measure.Result {
	figures, series := measure.Figures{}, measure.Series{Interval: 1, Goodput: map[string][]measure.Number{}}
	var delays []measure.Number
	for i, second := range seconds {
		for _, d := range directions {
			series.Goodput[d] = append(series.Goodput[d], measure.Number(directionOf(second, d).Throughput/1e6))
		}
		if delay := second.TotalDelay(); delay != nil {
			series.Probes.Sent, series.Probes.Added = append(series.Probes.Sent, measure.Number(i)+0.5), append(series.Probes.Added, measure.Number(*delay))
			if i >= p.settle {
				delays = append(delays, measure.Number(*delay))
			}
		}
	}
	for _, d := range directions {
		figures[scenario.Throughput.Of(d)] = measure.Number(meanThroughput(seconds[p.settle:], d) / 1e6)
	}
	if delays != nil {
		figures[scenario.DelayP50], figures[scenario.DelayP95] = measure.Percentile(delays, 50), measure.Percentile(delays, 95)
	}
	return measure.Result{Zero: began, Figures: figures, Series: series}
}

// doubt says why the arms cannot be compared, or is empty. It takes each run's seconds after the settling time.
func (r row) doubt(runs [][]status.Link) string {
	var changed, unmeasured string
	for _, d := range r.directions {
		most := 0.0
		for _, seconds := range runs {
			most = max(most, meanThroughput(seconds, d))
		}
		for _, seconds := range runs {
			if share(seconds, func(l status.Link) bool { return directionOf(l, d).Throughput < idleShare*most }) > 1-steadyShare {
				return loadEnded
			}
			if share(seconds, func(l status.Link) bool { return directionOf(l, d).Delay != nil }) < 0.5 {
				unmeasured = noDelay
			}
		}
		// A difference between the arms is a finding, and one within an arm is not.
		for _, a := range r.Arms {
			var rates []measure.Number
			for _, run := range a.Runs {
				rates = append(rates, run.Figures[scenario.Throughput.Of(d)])
			}
			if slices.Min(rates) < steadyShare*slices.Max(rates) {
				changed = loadChanged
			}
		}
	}
	if len(r.Arms) == 1 {
		return oneArm
	}
	return cmp.Or(unmeasured, changed)
}
