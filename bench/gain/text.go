package gain

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"headgate/bench/internal/measure"
	"headgate/bench/internal/scenario"
	"headgate/internal/input"
)

func (a arm) figures() (runs measure.Runs) {
	for _, run := range a.Runs {
		runs = append(runs, run.Figures)
	}
	return runs
}

// amount has about three digits.
func amount(n measure.Number) string {
	switch {
	case n >= 100:
		return fmt.Sprintf("%.0f", n)
	case n >= 1:
		return fmt.Sprintf("%.1f", n)
	}
	return fmt.Sprintf("%.2f", n)
}

func (a arm) show(figure scenario.Figure) string {
	if median, measured := a.figures().Median(figure); measured {
		return amount(median) + string(figure.Unit())
	}
	return "-"
}

func (r row) writeText(w io.Writer) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "\n%s; runs of %d s, less %d s to settle\n  \truns", input.Printable(r.ID+": "+r.Summary), r.Duration, r.Settle)
	var figures []scenario.Figure
	for _, d := range r.directions {
		figures = append(figures, scenario.Throughput.Of(d))
		fmt.Fprint(table, "\tthroughput ", d)
	}
	fmt.Fprintln(table, "\tadded delay p50\tp95")
	legend := ""
	for _, a := range r.Arms {
		fmt.Fprint(table, "  ", a.Name, "\t", len(a.Runs))
		for _, figure := range append(figures, scenario.DelayP50, scenario.DelayP95) {
			fmt.Fprint(table, "\t", a.show(figure))
			if low, high, ok := a.figures().Interval(figure); ok {
				fmt.Fprintf(table, " (%s–%s)", amount(low), amount(high))
				legend = "  In brackets is the 95% confidence interval.\n"
			}
		}
		fmt.Fprintln(table)
	}
	fmt.Fprintf(table, "%s\n%s\n", legend, r.verdict())
	return table.Flush()
}

// verdict judges as `headgate report` does.
func (r row) verdict() string {
	if r.Inconclusive != "" {
		return r.Inconclusive
	}
	without, with := r.Arms[0], r.Arms[1]
	var kept []string
	for _, d := range r.directions {
		ours, _ := with.figures().Median(scenario.Throughput.Of(d))
		theirs, _ := without.figures().Median(scenario.Throughput.Of(d))
		kept = append(kept, fmt.Sprintf("%sloads run at %.0f%%", d, 100*ours/cmp.Or(theirs, 1)))
	}
	format := map[int]string{
		-1: "With headgate, the busy link adds %s of delay (p95) instead of %s",
		0:  "With headgate, the added delay (p95) does not clearly change (%s against %s)",
		1:  "With headgate, the busy link adds more delay (p95), %s instead of %s",
	}[with.figures().Compare(scenario.DelayP95, without.figures())]
	return fmt.Sprintf(format+", and %s of their speed without it.", with.show(scenario.DelayP95), without.show(scenario.DelayP95), strings.Join(kept, " and "))
}
