package papers

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"headgate/bench/internal/measure"
	"headgate/bench/internal/report"
)

// Source is where a figure of ours comes from.
type Source string

// The sources.
const (
	Simulator   Source = "simulator"
	ShimLab     Source = "lab with the shim"
	PortableLab Source = "lab on the portable path"
)

func labSource(path measure.UploadPath) Source {
	if path.Name == "shim" {
		return ShimLab
	}
	return PortableLab
}

// short fits in a legend.
func (s Source) short() string {
	return map[Source]string{Simulator: "simulator", ShimLab: "lab (shim)", PortableLab: "lab (portable)"}[s]
}

// Section is the comparison with one paper.
type Section struct {
	Name     string   `json:"name"`
	Title    string   `json:"title"`
	Settings []string `json:"settings"`
	Rows     []Row    `json:"rows"`
	Notes    []string `json:"notes,omitempty"`
	Plots    []Plot   `json:"plots"`
}

// Row is one figure, as the paper gives it and as each source does.
type Row struct {
	Figure   string  `json:"figure"`
	Paper    string  `json:"paper,omitempty"`
	Accepted string  `json:"accepted,omitempty"`
	Ours     []Value `json:"ours"`
}

// Value is a figure from one source.
type Value struct {
	Source Source           `json:"source"`
	Median measure.Number   `json:"value"`
	Range  []measure.Number `json:"range,omitempty"` // over several runs
	Met    *bool            `json:"met,omitempty"`   // nil if the figure is only shown
}

// Plot is a chart and the name of its file.
type Plot struct {
	File  string      `json:"file"`
	Chart report.Plot `json:"-"`
}

func (v Value) String() string {
	text := report.Digits(v.Median)
	if v.Range != nil {
		text += fmt.Sprintf(" (%s to %s)", report.Digits(v.Range[0]), report.Digits(v.Range[1]))
	}
	if v.Met != nil {
		text += map[bool]string{true: " met", false: " " + report.MissedWord}[*v.Met]
	}
	return text
}

// Table has a column for each source that ran.
func (s *Section) Table() report.Table {
	table := [][]string{{"figure", "paper", "accepted"}}
	for _, row := range s.Rows {
		table = append(table, []string{row.Figure, row.Paper, row.Accepted})
	}
	for _, source := range []Source{Simulator, ShimLab, PortableLab} {
		column := make([]string, len(s.Rows))
		for i, row := range s.Rows {
			if n := slices.IndexFunc(row.Ours, func(v Value) bool { return v.Source == source }); n >= 0 {
				column[i] = row.Ours[n].String()
			}
		}
		if strings.Join(column, "") == "" {
			continue
		}
		for i, cell := range append([]string{string(source)}, column...) {
			table[i] = append(table[i], cell)
		}
	}
	return report.Table{Title: s.Name + ": " + s.Title, Rows: table, Notes: slices.Concat(s.Settings, s.Notes)}
}

// Tally says in a sentence how many figures were met, for each source.
func (s *Section) Tally() string {
	var parts []string
	for _, source := range []Source{Simulator, ShimLab, PortableLab} {
		counts := map[bool]int{}
		for _, row := range s.Rows {
			for _, v := range row.Ours {
				if v.Source == source && v.Met != nil {
					counts[*v.Met]++
				}
			}
		}
		if len(counts) > 0 {
			parts = append(parts, fmt.Sprintf("%d of %d figures met in the %s", counts[true], counts[true]+counts[false], source))
		}
	}
	if len(parts) == 0 {
		return s.Name + ": nothing to judge without the lab."
	}
	return fmt.Sprintf("%s: %s.", s.Name, strings.Join(parts, ", and "))
}

// roughly is how far a figure may be from one that a paper calls "about" or "near".
const roughly = 0.25

// figure is something that a paper reports, and which of our values reproduce it.
type figure struct {
	name, paper string
	accepted    band
}

// band is the values that reproduce a figure. The zero band judges nothing.
type band struct {
	text      string
	low, high float64
	// ofSimulator makes the bounds multiples of the simulator's value.
	ofSimulator bool
}

func between(low, high float64) band {
	return band{text: report.Digits(low) + " to " + report.Digits(high), low: low, high: high}
}

func atLeast(low float64) band {
	return band{text: "≥ " + report.Digits(low), low: low, high: math.Inf(1)}
}

func atMost(high float64) band {
	return band{text: "≤ " + report.Digits(high), low: math.Inf(-1), high: high}
}

func within(value, share float64) band {
	return between(value-share*math.Abs(value), value+share*math.Abs(value))
}

var likeSimulator = band{text: "±10%", low: 0.9, high: 1.1, ofSimulator: true}

// about is a figure that is reproduced by any value roughly like the paper's.
func about(name string, paper float64) figure {
	return figure{name, report.Digits(paper), within(paper, roughly)}
}

// judge sums up a source's values. The simulator's is among the earlier ones, if it ran.
func (f figure) judge(source Source, values []float64, earlier []Value) Value {
	slices.Sort(values)
	v := Value{Source: source, Median: measure.Number(measure.Median(values))}
	if len(values) > 1 {
		v.Range = []measure.Number{measure.Number(values[0]), measure.Number(values[len(values)-1])}
	}
	low, high := f.accepted.low, f.accepted.high
	switch {
	case f.accepted.text == "" || f.accepted.ofSimulator && len(earlier) == 0:
		return v
	case f.accepted.ofSimulator:
		low, high = low*float64(earlier[0].Median), high*float64(earlier[0].Median)
	}
	v.Met = new(low <= float64(v.Median) && float64(v.Median) <= high)
	return v
}
