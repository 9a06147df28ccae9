package papers

import (
	"fmt"
	"reflect"
	"slices"

	"headgate/bench/internal/report"
)

const (
	quickDivisor = 5
	// repeats is how many runs a figure gets if one run is mostly luck.
	repeats = 3
)

// plan collects a paper's runs, so that they can be made side by side, and what
// is to be concluded from them afterwards.
type plan struct {
	Config
	section           Section
	simulated, played []*run
	conclusions       []func()
}

// run is a setup and, in the end, its outcome.
type run struct {
	setup   Setup
	outcome *Outcome
}

// batch is the runs behind a figure, by source.
type batch struct{ simulated, played []*run }

// batch asks for runs in the simulator and in the lab. Equal setups share a run.
func (p *plan) batch(simulated, played []Setup) (b batch) {
	for _, s := range simulated {
		b.simulated = append(b.simulated, p.enter(&p.simulated, s))
	}
	for _, s := range played {
		if p.Lab != nil {
			b.played = append(b.played, p.enter(&p.played, s))
		}
	}
	return b
}

func (p *plan) inSimulator(setups ...Setup) batch { return p.batch(setups, nil) }

func (p *plan) inBoth(setups ...Setup) batch { return p.batch(setups, setups) }

// repeated varies a setup's seed, and its phase: the first flow's round trip, by
// less than a packet's time. That decides who finds a full buffer, and no paper gives it.
func (p *plan) repeated(s Setup) []Setup {
	setups := []Setup{s}
	for !p.Quick && len(setups) < repeats {
		s.Seed, s.Flows = s.Seed+1, slices.Clone(s.Flows)
		s.Flows[0].RTT += s.PacketTime() / repeats
		setups = append(setups, s)
	}
	return setups
}

func (p *plan) enter(runs *[]*run, s Setup) *run {
	s.Seed += p.Seed << 32
	if p.Quick {
		s = shortened(s)
	}
	if i := slices.IndexFunc(*runs, func(r *run) bool { return reflect.DeepEqual(r.setup, s) }); i >= 0 {
		return (*runs)[i]
	}
	*runs = append(*runs, &run{setup: s})
	return (*runs)[len(*runs)-1]
}

func shortened(s Setup) Setup {
	s.Duration, s.Settle = s.Duration/quickDivisor, s.Settle/quickDivisor
	s.Flows, s.Cross = slices.Clone(s.Flows), slices.Clone(s.Cross)
	for i := range s.Flows {
		s.Flows[i].Start /= quickDivisor
	}
	for i := range s.Cross {
		s.Cross[i].Start /= quickDivisor
		s.Cross[i].Stop /= quickDivisor
	}
	return s
}

// result is a batch's outcomes from one source.
type result struct {
	source   Source
	outcomes []*Outcome
}

// results has the simulator's first. A source with a void run is left out.
func (b batch) results() (results []result) {
	for i, runs := range [][]*run{b.simulated, b.played} {
		r := result{source: Simulator}
		for _, run := range runs {
			if r.outcomes = append(r.outcomes, run.outcome); i > 0 && r.source != PortableLab {
				r.source = labSource(run.outcome.Path)
			}
		}
		if len(runs) > 0 && !slices.ContainsFunc(r.outcomes, func(o *Outcome) bool { return o.Void }) {
			results = append(results, r)
		}
	}
	return results
}

// row reads one figure from all of a source's outcomes together.
func (p *plan) row(f figure, b batch, read func([]*Outcome) float64) {
	p.addRow(f, b, func(outcomes []*Outcome) []float64 { return []float64{read(outcomes)} })
}

// rowOfEach reads the figure from each outcome, and gives the median and the range.
func (p *plan) rowOfEach(f figure, b batch, read func(*Outcome) float64) {
	p.addRow(f, b, func(outcomes []*Outcome) []float64 { return each(outcomes, read) })
}

func (p *plan) addRow(f figure, b batch, read func([]*Outcome) []float64) {
	p.conclusions = append(p.conclusions, func() {
		row := Row{Figure: f.name, Paper: f.paper, Accepted: f.accepted.text}
		for _, r := range b.results() {
			row.Ours = append(row.Ours, f.judge(r.source, read(r.outcomes), row.Ours))
		}
		if len(row.Ours) > 0 {
			p.section.Rows = append(p.section.Rows, row)
		}
	})
}

// plot draws a batch's results after the series that the chart already has. The
// names of the drawn series get their source.
func (p *plan) plot(name string, c report.Plot, b batch, draw func(result) []report.Series) {
	p.conclusions = append(p.conclusions, func() {
		for _, r := range b.results() {
			for _, series := range draw(r) {
				series.Name += ", " + r.source.short()
				c.Series = append(c.Series, series)
			}
		}
		p.section.Plots = append(p.section.Plots, Plot{File: fmt.Sprintf("%s-%s.svg", p.section.Name, name), Chart: c})
	})
}

// state adds a sentence about the setting.
func (p *plan) state(format string, values ...any) {
	p.section.Settings = append(p.section.Settings, fmt.Sprintf(format, values...))
}

func each[T, U any](items []T, f func(T) U) []U {
	results := make([]U, len(items))
	for i, item := range items {
		results[i] = f(item)
	}
	return results
}

// under keeps the outcomes whose first flow has a controller.
func under(controller string, outcomes []*Outcome) []*Outcome {
	return slices.DeleteFunc(slices.Clone(outcomes), func(o *Outcome) bool { return o.Setup.Flows[0].Controller != controller })
}
