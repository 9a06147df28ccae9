package report

import (
	"fmt"
	"slices"
	"strings"

	"headgate/bench/internal/scenario"
)

// section is one row on the page.
type section struct {
	Anchor, ID, Summary, Method string
	Open, Missed                bool
	Cards                       []card
	Plots                       []plotView
	Arms                        []legendEntry
	Lines                       []tableLine
	Targets, Flows              []armText
	Notes                       []string
}

// card is an arm's headline figures.
type card struct {
	legendEntry
	Grade, Detail string
	Delay         cell
	Goodput       []string
	Comparisons   []string
}

type cell struct{ Value, Interval string }

type tableLine struct {
	Title string
	Cells []cell
}

type armText struct {
	Arm, Verdict string
	Lines        []string
}

func anchor(index int) string { return fmt.Sprintf("row-%d", index+1) }

func (r Row) section(index int, colors armColors) section {
	s := section{Anchor: anchor(index), ID: r.ID, Summary: r.Summary, Method: r.method(), Arms: legendOf(r.Arms, colors), Notes: slices.Clone(r.Notes)}
	for i, arm := range r.Arms {
		c := card{legendEntry: s.Arms[i], Grade: arm.Grade, Detail: arm.Detail, Delay: arm.cell(scenario.DelayP95), Comparisons: arm.comparisonsInWords()}
		for _, d := range arm.directions() {
			c.Goodput = append(c.Goodput, arm.rate(d)+" "+d)
		}
		s.Cards, s.Notes, s.Missed = append(s.Cards, c), append(s.Notes, arm.notes()...), s.Missed || arm.Verdict == Missed
		if arm.Verdict != "" {
			s.Targets = append(s.Targets, armText{arm.label(), string(arm.Verdict), arm.checksInWords()})
		}
		if flows := arm.flowsInWords(); len(flows) > 0 {
			s.Flows = append(s.Flows, armText{Arm: arm.label(), Lines: flows})
		}
	}
	for _, plot := range r.plots(colors) {
		s.Plots = append(s.Plots, plot.view(s.Arms))
	}
	for _, figure := range figuresOf(r) {
		line := tableLine{Title: r.titleOf(figure)}
		for _, arm := range r.Arms {
			line.Cells = append(line.Cells, arm.cell(figure))
		}
		s.Lines = append(s.Lines, line)
	}
	return s
}

func (a Arm) cell(figure scenario.Figure) cell { return cell{a.show(figure), a.interval(figure)} }

// comparisonsInWords is like "against cake: less delay, faster up".
func (a Arm) comparisonsInWords() (texts []string) {
	for _, c := range a.Comparisons {
		var parts []string
		if c.Delay != Unclear {
			parts = append(parts, map[Outcome]string{Lower: "less delay", Higher: "more delay"}[c.Delay])
		}
		for _, d := range a.directions() {
			if c.Goodput[d] != Unclear {
				parts = append(parts, map[Outcome]string{Lower: "slower ", Higher: "faster "}[c.Goodput[d]]+d)
			}
		}
		if len(parts) == 0 {
			parts = []string{"no clear difference"}
		}
		texts = append(texts, "against "+c.With+": "+strings.Join(parts, ", "))
	}
	return texts
}

// flowsInWords has a line for each direction of the first run.
func (a Arm) flowsInWords() (lines []string) {
	for _, d := range a.directions() {
		if pairs := a.flowPairs(d); len(pairs) > 0 {
			lines = append(lines, d+": "+strings.Join(pairs, ", "))
		}
	}
	return lines
}

func (a Arm) checksInWords() (lines []string) {
	for _, verdict := range []Verdict{Missed, Met, Unjudged} {
		if checks := a.checksThat(verdict); checks != "" {
			lines = append(lines, fmt.Sprintf("%s: %s", verdict, checks))
		}
	}
	return lines
}

// overview is the page's table of all the rows.
type overview struct {
	Arms    []legendEntry
	Lines   []overviewLine
	Plot    *plotView
	Undrawn int
}

type overviewLine struct {
	ID, Anchor string // no anchor for a row that is not drawn
	Cells      []overviewCell
}

type overviewCell struct{ Grade, Delay, Goodput, Verdict string }

func (r *Report) overview(colors armColors, drawn []int) *overview {
	arms := r.arms()
	o := &overview{Arms: legendOf(arms, colors), Undrawn: len(r.Rows) - len(drawn)}
	for i, row := range r.Rows {
		line := overviewLine{ID: row.ID}
		if slices.Contains(drawn, i) {
			line.Anchor = anchor(i)
		}
		for _, like := range arms {
			arm, _ := row.find(like)
			c := overviewCell{Grade: arm.Grade, Delay: arm.show(scenario.DelayP95), Goodput: arm.shares()}
			if arm.Verdict == Missed || arm.Verdict == Void {
				c.Verdict = string(arm.Verdict)
			}
			line.Cells = append(line.Cells, c)
		}
		o.Lines = append(o.Lines, line)
	}
	if plot, ok := r.overviewPlot(colors); ok && len(r.Rows) > fewRows+1 {
		o.Plot = new(plot.titled("Goodput against delay (p95), in every row", "Top left is best.").view(o.Arms))
	}
	return o
}
