package report

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"headgate/bench/internal/measure"
	"headgate/bench/internal/scenario"
	"headgate/internal/input"
	"headgate/internal/units"
)

// An axis is logarithmic if its values are positive, and the largest is logSpan times the smallest.
const logSpan = 20

func (a *Axis) fit(values []float64) {
	if a.Log = len(values) > 0 && slices.Min(values) > 0 && slices.Max(values) >= logSpan*slices.Min(values); a.Log {
		a.Label += " (logarithmic)"
	}
}

// sweptAxis places a key's values by their size if all are quantities of one unit, and otherwise in turn.
func sweptAxis(key string, values []string) (axis Axis, places map[string]float64) {
	type reader struct {
		unit string
		read func(string) (float64, error)
		per  float64
	}
	readers := []reader{
		{"", units.ParseNumber, 1},
		{", %", units.ParsePercent, 0.01},
		{", ms", func(text string) (float64, error) { d, err := units.ParseDuration(text); return float64(d), err }, float64(time.Millisecond)},
		{", kB", func(text string) (float64, error) { n, err := units.ParseSize(text); return float64(n), err }, 1e3},
	}
	if slices.Contains([]string{"down", "up", "rate"}, strings.ToLower(key[strings.LastIndex(key, ".")+1:])) {
		readers = []reader{{", Mbit/s", units.ParseRate, 1e6}} // 1m is also a time
	}
	key, places = input.Printable(key), map[string]float64{}
	for _, r := range readers {
		var sizes []float64
		for _, value := range values {
			if size, err := r.read(value); err == nil {
				sizes, places[value] = append(sizes, size/r.per), size/r.per
			}
		}
		if len(sizes) == len(values) {
			axis = Axis{Label: key + r.unit}
			axis.fit(sizes)
			return axis, places
		}
	}
	for i, value := range values {
		places[value] = float64(i + 1)
	}
	return Axis{Label: key, names: values}, places
}

// sweptFigure gives a quantity like goodput its direction.
func (a Arm) sweptFigure(c choice) scenario.Figure {
	figure := cmp.Or(c.quantity, scenario.DelayP95)
	if _, measured := a.Figures[figure]; measured || len(a.directions()) == 0 {
		return figure
	}
	return a.whole(figure, cmp.Or(c.direction, a.directions()[0]))
}

// otherConditions is, for each row, what tells it from the others apart from one key.
func otherConditions(rows []Row, key string) (conditions []string) {
	for _, row := range rows {
		var parts []string
		if name := row.outline().name(); slices.ContainsFunc(rows, func(other Row) bool { return other.outline().name() != name }) {
			parts = append(parts, name)
		}
		for _, s := range row.Swept {
			if s.Key != key && slices.ContainsFunc(rows, func(other Row) bool { return other.swept(s.Key) != s.Value }) {
				parts = append(parts, s.Key+"="+s.Value)
			}
		}
		conditions = append(conditions, strings.Join(parts, " "))
	}
	return conditions
}

// sweepPlot has a line for each arm, and for each combination of the other swept keys.
func (r *Report) sweepPlot(c choice) (plot Plot, err error) {
	var rows []Row
	var values []string
	for _, i := range c.rows {
		if rows = append(rows, r.Rows[i]); !slices.Contains(values, r.Rows[i].swept(c.key)) {
			values = append(values, r.Rows[i].swept(c.key))
		}
	}
	var places map[string]float64
	plot.X, places = sweptAxis(c.key, values)
	slices.SortStableFunc(rows, func(a, b Row) int { return cmp.Compare(places[a.swept(c.key)], places[b.swept(c.key)]) })

	// A row that lacks the figure of the first has no point, so that the axis means one thing.
	figure := rows[0].Arms[0].sweptFigure(c)
	height := func(n measure.Number) float64 { return float64(n) }
	if figure.Unit() == scenario.Milliseconds && figure != scenario.DelayRise {
		height = logDelay
	}
	var heights []float64
	conditions, colors := otherConditions(rows, c.key), r.colors()
	for _, like := range r.arms() {
		for i, row := range rows {
			arm, _ := row.find(like)
			value, measured := arm.Figures[figure]
			if !measured || math.IsInf(float64(value), 0) {
				continue
			}
			name := strings.TrimSuffix(like.label()+", "+conditions[i], ", ")
			n := slices.IndexFunc(plot.Series, func(s Series) bool { return s.Name == name })
			if n < 0 {
				n, plot.Series = len(plot.Series), append(plot.Series, Series{Name: name, Style: MarkedLine, color: colors.of(like), intervals: map[int][2]Point{}})
			}
			s, x := &plot.Series[n], places[row.swept(c.key)]
			if conditions[i] != "" {
				s.color = seriesColor(n)
			}
			if interval, known := arm.Intervals[figure]; known {
				s.intervals[len(s.Points)] = [2]Point{{x, height(interval.Low)}, {x, height(interval.High)}}
			}
			s.Points, heights = append(s.Points, Point{x, height(value)}), append(heights, height(value))
		}
	}
	if len(heights) == 0 {
		var known []string
		for _, f := range figuresOf(rows...) {
			known = append(known, string(f))
		}
		return plot, fmt.Errorf("the rows have no figure %s: choose from %s", cmp.Or(c.quantity, figure), strings.Join(known, ", "))
	}
	title := input.Printable(rows[0].titleOf(figure))
	plot.Y.Label = strings.TrimSuffix(strings.ToLower(title[:1])+strings.ReplaceAll(title[1:], ", ", " ")+", "+strings.TrimSpace(string(figure.Unit())), ", ")
	plot.Y.fit(heights)
	return plot, nil
}
