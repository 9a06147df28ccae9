// Package report holds the one result that `bench`, `ab` and `gain` make. It sums up
// the runs, compares the arms, judges targets, and prints the result as text,
// Markdown, CSV, JSON or a page. Every command's tables go through Table, and
// its plots through Plot. docs/reports.md is its manual.
package report

import (
	"fmt"
	"slices"
	"time"

	"headgate/bench/internal/measure"
	"headgate/bench/internal/scenario"
)

// Version is raised whenever a field of the JSON changes its meaning or goes.
const Version = 1

// Passthrough names the arm in which no daemon runs.
const Passthrough = "passthrough"

// Kind is the command that made a report.
type Kind string

// The kinds.
const (
	Bench    Kind = "bench"      // on an emulated link
	AB       Kind = "ab"         // on a real one
	Gain     Kind = "gain"       // on a real one, by the daemon's own measurement
	Compared Kind = "comparison" // of two saved results
)

// Report is the result of one command.
type Report struct {
	Version int  `json:"version"`
	Kind    Kind `json:"kind"`
	Origin
	Parts    []Origin `json:"parts,omitempty"` // of a comparison
	Complete bool     `json:"complete"`
	Notes    []string `json:"notes,omitempty"` // sentences that every format shows
	Skipped  []Skip   `json:"skipped,omitempty"`
	Rows     []Row    `json:"rows"`
}

// Row is the result of one case.
type Row struct {
	ID       string    `json:"id"`
	Summary  string    `json:"summary"`
	Swept    []Setting `json:"swept,omitempty"`
	Duration float64   `json:"duration_s"`
	Settle   float64   `json:"settle_s"`
	Notes    []string  `json:"notes,omitempty"`
	Arms     []Arm     `json:"arms"`

	Simulated bool `json:"simulated,omitempty"` // the figures are a model's, not the lab's
	// FromDaemon says that the series are the daemon's means of each second, and that rates include headers.
	FromDaemon bool `json:"from_daemon,omitempty"`
	// Inconclusive is a sentence that says why the arms are not compared.
	Inconclusive string `json:"inconclusive,omitempty"`
	// Baseline names the arm with which the others are compared, if one was chosen.
	Baseline string `json:"baseline,omitempty"`
}

// Setting is the value that a swept key has in one row.
type Setting struct {
	Key   string `json:"key"`
	Value string `json:"value"`
}

// Arm is the result of one case under one controller.
type Arm struct {
	Name   string             `json:"name"`
	Source string             `json:"source,omitempty"` // in a comparison, the result that it came from
	Rival  bool               `json:"rival,omitempty"`  // another remedy, such as CAKE, which has no targets
	Detail string             `json:"detail,omitempty"` // how it was set up
	Path   measure.UploadPath `json:"upload_path,omitzero"`

	Figures     measure.Figures              `json:"figures"` // medians over the runs
	Intervals   map[scenario.Figure]Interval `json:"intervals,omitempty"`
	Grade       string                       `json:"grade,omitempty"`
	Comparisons []Comparison                 `json:"comparisons,omitempty"`
	Verdict     Verdict                      `json:"verdict,omitempty"`
	Checks      []Check                      `json:"checks,omitempty"`
	Runs        []measure.Result             `json:"runs"`
}

// Verdict says how a result stands against a target, or against all of a case's.
type Verdict string

// The verdicts.
const (
	Met      Verdict = "met"
	Missed   Verdict = "missed"
	Unjudged Verdict = "unjudged" // it needs passthrough, or a longer run
	Void     Verdict = "void"     // the emulator lost packets of its own
)

// Check is one target and how the arm did.
type Check struct {
	Figure  scenario.Figure `json:"figure"`
	AtLeast bool            `json:"at_least"`
	Bound   *measure.Number `json:"bound"`
	Verdict Verdict         `json:"verdict"`
}

// NewMeasuredRow sums up each arm's runs.
func NewMeasuredRow(id, summary string, duration, settle time.Duration, arms []Arm) Row {
	row := Row{ID: id, Summary: summary, Duration: duration.Seconds(), Settle: settle.Seconds(), Arms: arms}
	row.sumUp()
	return row
}

// NewRow sums up each arm's runs, and judges headgate's arms by the case's targets.
func NewRow(c *scenario.Case, arms []Arm) Row {
	row := NewMeasuredRow(c.ID(), c.Summary(), c.Duration, c.Settle(), arms)
	for i := range arms {
		if arms[i].isHeadgate() && len(c.Targets) > 0 {
			arms[i].judge(c.Targets, row.passthrough())
		}
	}
	return row
}

func (a Arm) isHeadgate() bool { return a.Name != Passthrough && !a.Rival }

// is reports whether two arms, of any rows, are the same arm.
func (a Arm) is(other Arm) bool { return a.Name == other.Name && a.Source == other.Source }

func (a Arm) identity() string { return a.withSource(a.Name) }

func (a Arm) withSource(name string) string {
	if a.Source == "" {
		return name
	}
	return name + " in " + a.Source
}

func (a Arm) void() bool {
	return slices.ContainsFunc(a.Runs, func(r measure.Result) bool { return r.Emulator.Void() })
}

// passthrough is that arm, or an empty one.
func (r Row) passthrough() Arm {
	if i := slices.IndexFunc(r.Arms, func(a Arm) bool { return a.Name == Passthrough }); i >= 0 {
		return r.Arms[i]
	}
	return Arm{}
}

func (a *Arm) judge(targets []scenario.Target, baseline Arm) {
	seen := map[Verdict]bool{}
	for _, target := range targets {
		check := newCheck(target, a.Figures, baseline.Figures)
		a.Checks, seen[check.Verdict] = append(a.Checks, check), true
	}
	switch {
	case a.void() || baseline.void():
		a.Verdict = Void
	case seen[Missed] || slices.ContainsFunc(a.Runs, func(r measure.Result) bool { return len(r.Failures) > 0 }):
		a.Verdict = Missed
	case seen[Unjudged]:
		a.Verdict = Unjudged
	default:
		a.Verdict = Met
	}
}

func newCheck(target scenario.Target, figures, baseline measure.Figures) Check {
	check := Check{Figure: target.Figure, AtLeast: target.AtLeast, Verdict: Unjudged}
	value, measured := figures[target.Figure]
	base, compared := baseline[target.Figure]
	if !measured || (target.Factor != 0 && !compared) {
		return check
	}
	bound := measure.Number(target.Offset)
	if target.Factor != 0 {
		bound += measure.Number(target.Factor) * base
	}
	check.Bound, check.Verdict = &bound, Missed
	if (target.AtLeast && value >= bound) || (!target.AtLeast && value <= bound) {
		check.Verdict = Met
	}
	return check
}

// notes lists whatever makes the arm's figures doubtful.
func (a Arm) notes() (notes []string) {
	for i, run := range a.Runs {
		for _, list := range [][]string{{run.Emulator.Problem()}, run.Failures, run.Warnings} {
			if len(list) == 0 || list[0] == "" {
				continue
			}
			note := fmt.Sprintf("%s, run %d: %s", a.identity(), i+1, list[0])
			if len(list) > 1 {
				note += fmt.Sprintf(" (and %d more)", len(list)-1)
			}
			notes = append(notes, note)
		}
	}
	return notes
}

// Skip is an arm that was asked for and could not run. It is in no row.
type Skip struct {
	Arm    string `json:"arm"`
	Reason string `json:"reason"`
}

func (s Skip) String() string { return fmt.Sprintf("Skipped %s: %s.", s.Arm, s.Reason) }

// Skip records such arms, also as notes for the formats that people read.
func (r *Report) Skip(skipped []Skip) {
	r.Skipped = append(r.Skipped, skipped...)
	for _, s := range skipped {
		r.Notes = append(r.Notes, s.String())
	}
}

// mixedPaths stands for runs that did not all take the same path.
var mixedPaths = measure.UploadPath{
	Name: "mixed", Reason: "the shim loaded in some runs only", Limit: "the medians describe neither path",
}

func commonPath(runs []measure.Result) (path measure.UploadPath) {
	for i, run := range runs {
		if i > 0 && run.Path.Name != path.Name {
			return mixedPaths
		}
		path = run.Path
	}
	return path
}

// label is an arm's name wherever it stands beside a figure.
func (a Arm) label() string {
	if a.Path.Name == "" {
		return a.identity()
	}
	return a.withSource(a.Name + " [" + a.Path.Name + "]")
}

// pathNotes says, once each, why uploads did not run on the shim and what that cost.
func (r *Report) pathNotes() (notes []string) {
	for _, row := range r.Rows {
		for _, arm := range row.Arms {
			note := fmt.Sprintf("[%s]: %s. Cause: %s.", arm.Path.Name, arm.Path.Limit, arm.Path.Reason)
			if arm.Path.Limit != "" && !slices.Contains(notes, note) {
				notes = append(notes, note)
			}
		}
	}
	return notes
}
