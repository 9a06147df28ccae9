package isp

import (
	"fmt"
	"slices"
	"strings"

	"headgate/bench/internal/measure"
	"headgate/bench/internal/report"
)

// Trial is one arm of a part that gives the daemon a list: isp/sector, isp/plans or isp/reload.
type Trial struct {
	Name  string `json:"name"`
	Arm   string `json:"arm"`
	About string `json:"about"`
	// Met counts those of the Judged checks that are within their bounds.
	Met    int     `json:"met"`
	Judged int     `json:"judged"`
	Checks []Check `json:"checks"`
	// Series are of the last run.
	Series []Series `json:"series,omitempty"`
	Validity
}

// Check is one figure of one subject. With no bound it is not judged.
type Check struct {
	Subject string          `json:"subject"`
	Figure  string          `json:"figure"`
	Value   measure.Number  `json:"value"`
	Least   *measure.Number `json:"least,omitempty"`
	Most    *measure.Number `json:"most,omitempty"`
	Missed  bool            `json:"missed"`
}

// Series has a value for each second.
type Series struct {
	Name   string           `json:"name"`
	Values []measure.Number `json:"values"`
}

// findings are those of one run. Every run of an arm has the same checks, in the same order.
type findings struct {
	checks []Check
	series []Series
}

func (f *findings) add(subject, figure string, value measure.Number, least, most *measure.Number) {
	f.checks = append(f.checks, Check{Subject: subject, Figure: figure, Value: value, Least: least, Most: most})
}

func bound(n measure.Number) *measure.Number { return &n }

// judge takes medians. It states what must hold, so that a figure that is no number misses.
func (t *Trial) judge(runs []findings) {
	t.Series = runs[len(runs)-1].series
	for i, c := range runs[0].checks {
		c.Value = measure.Median(each(runs, func(f findings) measure.Number { return f.checks[i].Value }))
		if c.Least != nil || c.Most != nil {
			t.Judged++
			if c.Missed = !((c.Least == nil || c.Value >= *c.Least) && (c.Most == nil || c.Value <= *c.Most)); !c.Missed {
				t.Met++
			}
		}
		t.Checks = append(t.Checks, c)
	}
}

// table has a row for each subject, and a column for each figure.
func (t Trial) table() report.Table {
	subjects, figures := []string{""}, []string{""}
	place := func(names *[]string, name string) int {
		if !slices.Contains(*names, name) {
			*names = append(*names, name)
		}
		return slices.Index(*names, name)
	}
	cells := map[[2]int]string{}
	for _, c := range t.Checks {
		cell := report.Digits(c.Value)
		if c.Missed {
			cell += " " + report.MissedWord
		}
		cells[[2]int{place(&subjects, c.Subject), place(&figures, c.Figure)}] = cell
	}
	table := report.Table{Title: fmt.Sprintf("%s, %s: %d of %d met. %s", t.Name, t.Arm, t.Met, t.Judged, t.About), Rows: [][]string{figures}}
	for i, subject := range subjects[1:] {
		row := []string{subject}
		for j := range figures[1:] {
			row = append(row, cells[[2]int{i + 1, j + 1}])
		}
		table.Add(row...)
	}
	for _, s := range t.Series {
		values := make([]string, len(s.Values))
		for i, value := range s.Values {
			values[i] = fmt.Sprintf("%.0f", value)
		}
		table.Notes = append(table.Notes, s.Name+", each second: "+strings.Join(values, " "))
	}
	table.Notes = append(table.Notes, t.remarks(t.Arm)...)
	return table
}
