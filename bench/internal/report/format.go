package report

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"headgate/bench/internal/link"
	"headgate/bench/internal/measure"
	"headgate/bench/internal/scenario"
	"headgate/internal/units"
)

// number prints a decimal only where it tells something.
func number(n measure.Number) string {
	switch {
	case math.IsInf(float64(n), 0):
		return "∞"
	case n >= 101:
		return strconv.FormatFloat(float64(n), 'f', 0, 64)
	case n != 0 && math.Abs(float64(n)) < 1:
		return strconv.FormatFloat(float64(n), 'f', 2, 64)
	default:
		return strconv.FormatFloat(float64(n), 'f', 1, 64)
	}
}

func (a Arm) show(figure scenario.Figure) string {
	value, measured := a.Figures[figure]
	if !measured {
		return "-"
	}
	return number(value) + string(figure.Unit())
}

// directions lists those that carry TCP.
func (a Arm) directions() (names []string) {
	for _, d := range link.Directions {
		if _, loaded := a.Figures[scenario.Goodput.Of(d.String())]; loaded {
			names = append(names, d.String())
		}
	}
	return names
}

// eachDirection prints a figure for the loaded directions, down first.
func (a Arm) eachDirection(figure scenario.Figure) string {
	var values []string
	for _, d := range a.directions() {
		values = append(values, a.show(figure.Of(d)))
	}
	return strings.Join(values, " / ")
}

func (a Arm) goodput(direction string) string {
	rate := units.FormatRate(float64(a.Figures[scenario.Throughput.Of(direction)]) * 1e6)
	return fmt.Sprintf("%s (%s)", rate, a.show(scenario.Goodput.Of(direction)))
}

// describe prints a check like "delay_p95 2.6 ms ≤ 3.0 ms".
func (a Arm) describe(c Check) string {
	if c.Bound == nil {
		return string(c.Figure) + " " + a.show(c.Figure)
	}
	relation := map[[2]bool]string{{true, true}: "≥", {true, false}: "<", {false, true}: "≤", {false, false}: ">"}
	return fmt.Sprintf("%s %s %s %s%s", c.Figure, a.show(c.Figure),
		relation[[2]bool{c.AtLeast, c.Verdict == Met}], number(*c.Bound), c.Figure.Unit())
}

func (a Arm) checksThat(verdict Verdict) string {
	var texts []string
	for _, check := range a.Checks {
		if check.Verdict == verdict {
			texts = append(texts, a.describe(check))
		}
	}
	return strings.Join(texts, "; ")
}

func (r Row) method() string {
	run := "run"
	if r.Simulated {
		run = "SIMULATED run"
	}
	if runs := len(r.Arms[0].Runs); runs > 1 {
		return fmt.Sprintf("median of %d %ss of %g s", runs, run, r.Duration)
	}
	return fmt.Sprintf("one %s of %g s", run, r.Duration)
}
