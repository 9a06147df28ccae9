package report

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"headgate/bench/internal/scenario"
	"headgate/internal/input"
)

var delayColumns = []scenario.Figure{scenario.DelayP50, scenario.DelayP95, scenario.DelayP99, scenario.StartupPeak}

// WriteText prints a row for a terminal.
func (r Row) WriteText(w io.Writer) error {
	fmt.Fprintln(w, input.Printable(r.heading()))
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	directions := r.Arms[0].directions()
	var headings []string
	for _, d := range directions {
		headings = append(headings, "goodput "+d)
	}
	headings = append(headings, "added delay p50", "p95", "p99", "start-up peak", "in-stream p95", "grade")
	fmt.Fprintf(table, "\t\t%s\n", strings.Join(headings, "\t"))
	for _, arm := range r.Arms {
		var values, intervals, streams []string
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
		fmt.Fprintf(table, "\t%s\t%s\t%s\t%s\n", input.Printable(arm.label()), strings.Join(values, "\t"), cmp.Or(arm.eachDirection(scenario.StreamP95), "-"), arm.Grade)
		if len(arm.Intervals) > 0 {
			fmt.Fprintf(table, "\t  95%% interval\t%s\t%s\t\n", strings.Join(intervals, "\t"), strings.Trim(strings.Join(streams, " / "), " /"))
		}
	}
	if err := table.Flush(); err != nil {
		return err
	}
	if err := r.writeFlows(w); err != nil {
		return err
	}
	for _, arm := range r.Arms {
		arm.writeDetails(w)
	}
	for _, note := range r.Notes {
		fmt.Fprintf(w, "  ! %s\n", input.Printable(note))
	}
	_, err := fmt.Fprintln(w)
	return err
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

func (a Arm) writeDetails(w io.Writer) {
	for _, line := range slices.Concat([]string{a.Detail, strings.Join(a.extras(), "; ")}, a.comparisonsInWords(), []string{strings.ToUpper(string(a.Verdict))}) {
		if line != "" {
			fmt.Fprintln(w, input.Printable("  "+a.identity()+": "+line))
		}
	}
	for _, line := range a.checksInWords() {
		fmt.Fprintf(w, "    %s\n", input.Printable(line))
	}
	for _, note := range a.notes() {
		fmt.Fprintf(w, "  ! %s\n", input.Printable(note))
	}
}
