package report

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"headgate/bench/internal/scenario"
	"headgate/internal/input"
)

var markdownEscaper = strings.NewReplacer(`\`, `\\`, "|", `\|`, "< ", "< ", "<", `\<`, "](", `]\(`, "]:", `]\:`, "*", `\*`, "`", "\\`")

// markdownText keeps text from a file from becoming a cell, a tag or a link.
func markdownText(text string) string { return markdownEscaper.Replace(input.Printable(text)) }

// WriteMarkdown prints the report as one table, with how it was measured and its notes below.
func (r *Report) WriteMarkdown(w io.Writer) error {
	fmt.Fprintln(w, "| scenario | arm | goodput | added delay p50 | p95 | p99 | start-up peak | in-stream p95 | grade | targets |")
	fmt.Fprintln(w, "| --- | --- | --: | --: | --: | --: | --: | --: | --- | --- |")
	var methods, notes, conditions []string
	brackets := ""
	for _, row := range r.Rows {
		if !slices.Contains(methods, row.method()) {
			methods = append(methods, row.method())
		}
		id, rowNotes := row.ID, slices.Clone(row.Notes)
		for _, arm := range row.Arms {
			fmt.Fprintf(w, "| %s |\n", strings.Join([]string{
				markdownText(id), markdownText(arm.label()), arm.shares(), arm.show(scenario.DelayP50), arm.showWithInterval(scenario.DelayP95),
				arm.show(scenario.DelayP99), arm.show(scenario.StartupPeak), arm.eachDirection(scenario.StreamP95), arm.Grade, arm.markdownVerdict(),
			}, " | "))
			id, rowNotes = "", append(rowNotes, arm.notes()...)
			if len(arm.Intervals) > 0 {
				brackets = " In brackets is the 95% confidence interval."
			}
		}
		for _, note := range rowNotes {
			notes = append(notes, row.ID+", "+note)
		}
	}
	for _, origin := range r.origins() {
		conditions = append(conditions, markdownText(origin.conditions()))
	}
	fmt.Fprintf(w, "\nTwo values are down / up.%s Each figure is from: %s. %s.\n", brackets, strings.Join(methods, ", or "), strings.Join(conditions, "; "))
	for _, note := range slices.Concat(notes, r.doubts(), r.Notes, r.pathNotes()) {
		fmt.Fprint(w, "\n- ", markdownText(note))
	}
	_, err := fmt.Fprintln(w)
	return err
}

// markdownVerdict gives the reasons for a miss, and the figures of a met row that no column shows.
func (a Arm) markdownVerdict() string {
	if a.Verdict == Missed {
		return strings.TrimSuffix("**missed**: "+markdownText(a.checksThat(Missed)), ": ")
	}
	inColumns := slices.Clone(delayColumns)
	for _, d := range a.directions() {
		inColumns = append(inColumns, scenario.Goodput.Of(d), scenario.StreamP95.Of(d))
	}
	a.Checks = slices.DeleteFunc(slices.Clone(a.Checks), func(c Check) bool { return slices.Contains(inColumns, c.Figure) })
	return markdownText(strings.TrimSuffix(string(a.Verdict)+": "+a.checksThat(Met), ": "))
}
