package report

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"headgate/bench/internal/measure"
	"headgate/bench/internal/scenario"
)

var delayColumns = []scenario.Figure{scenario.DelayP50, scenario.DelayP95, scenario.DelayP99, scenario.StartupPeak}

// WriteText prints a row for a terminal.
func (r Row) WriteText(w io.Writer) error {
	table := Table{Title: r.heading()}
	directions := r.Arms[0].directions()
	headings := []string{""}
	for _, d := range directions {
		headings = append(headings, r.rateName()+" "+d)
	}
	table.Add(append(headings, "added delay p50", "p95", "p99", "start-up peak", "in-stream p95", "grade")...)
	for _, arm := range r.Arms {
		values, intervals, streams := []string{arm.label()}, []string{"  95% interval"}, []string{}
		for _, d := range directions {
			rate := arm.interval(arm.whole(scenario.Throughput, d))
			if rate != "" {
				rate += string(scenario.Megabits)
			}
			values, intervals = append(values, arm.goodput(d)), append(intervals, rate)
			streams = append(streams, arm.interval(scenario.StreamP95.Of(d)))
		}
		for _, figure := range delayColumns {
			values, intervals = append(values, arm.show(figure)), append(intervals, arm.interval(figure))
		}
		table.Add(append(values, cmp.Or(arm.eachDirection(scenario.StreamP95), "-"), arm.Grade)...)
		if len(arm.Intervals) > 0 {
			table.Add(append(intervals, strings.Trim(strings.Join(streams, " / "), " /"), "")...)
		}
	}
	if r.FromDaemon {
		table.dropUnmeasured()
	}
	details := r.flowsTable()
	for _, arm := range r.Arms {
		details.Notes = append(details.Notes, arm.details()...)
	}
	for _, note := range r.Notes {
		details.Notes = append(details.Notes, "  ! "+note)
	}
	details.Notes = append(details.Notes, "")
	return cmp.Or(table.WriteText(w), details.WriteText(w))
}

// dropUnmeasured removes each column that has no value.
func (t *Table) dropUnmeasured() {
	for column := len(t.Rows[0]) - 1; column >= 0; column-- {
		if slices.ContainsFunc(t.Rows[1:], func(cells []string) bool { return strings.Trim(cells[column], "-/ ") != "" }) {
			continue
		}
		for i, cells := range t.Rows {
			t.Rows[i] = slices.Delete(cells, column, column+1)
		}
	}
}

// flowsTable has each flow's rate beside the model's. Flows of different runs
// do not pair up, so it shows the first run, and leaves the others to the JSON.
func (r Row) flowsTable() (table Table) {
	const flowsPerLine = 6 // which fit a terminal
	if !slices.ContainsFunc(r.Arms, func(a Arm) bool { return len(a.Runs[0].Flows) > 0 }) {
		return table
	}
	run := ""
	if len(r.Arms[0].Runs) > 1 {
		run = " of run 1"
	}
	table.Add("  each flow" + run + " in Mbit/s, measured / predicted by the Mathis model (- no loss, ? outside the model):")
	for _, arm := range r.Arms {
		for _, d := range arm.directions() {
			for line := range slices.Chunk(arm.flowPairs(d), flowsPerLine) {
				table.Add(append([]string{"    " + arm.label(), d}, line...)...)
			}
		}
	}
	return table
}

// extras are the figures that a terminal shows below the table.
func (a Arm) extras() (texts []string) {
	figures := []scenario.Figure{scenario.RPM, scenario.Power}
	for _, d := range a.directions() {
		figures = append(figures, scenario.Fairness.Of(d), scenario.PacketLoss.Of(d))
	}
	figures = append(figures, scenario.ProbeLoss, scenario.UDPLoss, scenario.FetchTime, scenario.DelayFirstMinute, scenario.DelayLastMinute)
	for _, figure := range figures {
		if _, measured := a.Figures[figure]; measured {
			texts = append(texts, string(figure)+" "+a.show(figure))
		}
	}
	return texts
}

func (a Arm) details() (lines []string) {
	for _, line := range slices.Concat([]string{a.Detail, strings.Join(a.extras(), "; ")}, a.comparisonsInWords(), []string{strings.ToUpper(string(a.Verdict))}) {
		if line != "" {
			lines = append(lines, "  "+a.identity()+": "+line)
		}
	}
	for _, line := range a.checksInWords() {
		lines = append(lines, "    "+line)
	}
	for _, note := range a.notes() {
		lines = append(lines, "  ! "+note)
	}
	return lines
}

func (a Arm) flowPairs(direction string) (pairs []string) {
	for _, flow := range a.Runs[0].Flows {
		if flow.Direction == direction {
			pairs = append(pairs, measuredAndPredicted(flow))
		}
	}
	return pairs
}

func measuredAndPredicted(f measure.Flow) string {
	switch {
	case math.IsInf(float64(f.Predicted), 0):
		return Digits(f.Rate.Rounded()) + " / -"
	case len(f.Caveats) > 0:
		return Digits(f.Rate.Rounded()) + " / " + Digits(f.Predicted.Rounded()) + "?"
	}
	return Digits(f.Rate.Rounded()) + " / " + Digits(f.Predicted.Rounded())
}

// WriteMarkdown prints the report as one table, with how it was measured and its notes below.
func (r *Report) WriteMarkdown(w io.Writer) error {
	var table Table
	table.Add("scenario", "arm", r.Rows[0].rateName(), "added delay p50", "p95", "p99", "start-up peak", "in-stream p95", "grade", "targets")
	var methods, notes, conditions []string
	brackets := ""
	for _, row := range r.Rows {
		if !slices.Contains(methods, row.method()) {
			methods = append(methods, row.method())
		}
		id, rowNotes := row.ID, slices.Clone(row.Notes)
		for _, arm := range row.Arms {
			table.Add(id, arm.label(), arm.shares(), arm.show(scenario.DelayP50), arm.showWithInterval(scenario.DelayP95),
				arm.show(scenario.DelayP99), arm.show(scenario.StartupPeak), arm.eachDirection(scenario.StreamP95), arm.Grade, arm.markdownVerdict())
			id, rowNotes = "", append(rowNotes, arm.notes()...)
			if len(arm.Intervals) > 0 {
				brackets = " In brackets is the 95% confidence interval."
			}
		}
		for _, note := range rowNotes {
			notes = append(notes, row.ID+", "+note)
		}
	}
	if r.Rows[0].FromDaemon {
		table.dropUnmeasured()
	}
	for _, origin := range r.origins() {
		conditions = append(conditions, origin.conditions())
	}
	table.Notes = []string{fmt.Sprintf("Two values are down / up.%s Each figure is from: %s. %s.", brackets, strings.Join(methods, ", or "), strings.Join(conditions, "; "))}
	for _, note := range slices.Concat(notes, r.inconclusive(), r.doubts(), r.Notes, r.pathNotes()) {
		table.Notes = append(table.Notes, "- "+note)
	}
	return table.WriteMarkdown(w)
}

// markdownVerdict gives the reasons for a miss, and the figures of a met row that no column shows.
func (a Arm) markdownVerdict() string {
	if a.Verdict == Missed {
		return strings.TrimSuffix(MissedWord+": "+a.checksThat(Missed), ": ")
	}
	inColumns := slices.Clone(delayColumns)
	for _, d := range a.directions() {
		inColumns = append(inColumns, scenario.Goodput.Of(d), scenario.StreamP95.Of(d))
	}
	a.Checks = slices.DeleteFunc(slices.Clone(a.Checks), func(c Check) bool { return slices.Contains(inColumns, c.Figure) })
	return strings.TrimSuffix(string(a.Verdict)+": "+a.checksThat(Met), ": ")
}
