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
	"headgate/internal/input"
)

const (
	delayPoints, goodputPoints = 200, 40 // at most, in a line over time
	// leastDelay, in ms, is where a logarithmic axis puts anything smaller.
	leastDelay = 0.1
)

var (
	timeAxis     = Axis{Label: "time, s"}
	logDelayAxis = Axis{Label: "added delay, ms (logarithmic)", Log: true}
	p95Axis      = Axis{Label: "added delay p95, ms (logarithmic)", Log: true}
	capacityKey  = Series{Name: "link’s capacity", Style: Guide}
)

// armColors gives each arm one colour for the whole report.
type armColors map[string]seriesColor

func (r *Report) colors() armColors {
	const headgateColor, passthroughColor = 0, 1
	arms, chosen := r.arms(), armColors{}
	if i := slices.IndexFunc(arms, Arm.isHeadgate); i >= 0 {
		chosen[arms[i].identity()] = headgateColor
	}
	if i := slices.IndexFunc(arms, func(a Arm) bool { return a.Name == Passthrough }); i >= 0 {
		chosen[arms[i].identity()] = passthroughColor
	}
	next := seriesColor(passthroughColor)
	for _, arm := range arms {
		if _, has := chosen[arm.identity()]; !has {
			next++
			chosen[arm.identity()] = next
		}
	}
	return chosen
}

func (p armColors) of(arm Arm) seriesColor { return p[arm.identity()] }

// typicalRun is the one with the median delay, or the worse of the middle two.
func (a Arm) typicalRun() measure.Result {
	return slices.SortedStableFunc(slices.Values(a.Runs), func(x, y measure.Result) int {
		return cmp.Compare(x.Figures[scenario.DelayP95], y.Figures[scenario.DelayP95])
	})[len(a.Runs)/2]
}

// delayOverTime is the highest delay of each moment. A lost probe counts only where no other arrived.
func delayOverTime(probes measure.ProbeSeries) (points []Point) {
	each := (len(probes.Sent) + delayPoints - 1) / delayPoints
	for from := 0; from < len(probes.Sent); from += each {
		moment := probes.Added[from:min(from+each, len(probes.Added))]
		answered := slices.DeleteFunc(slices.Clone(moment), func(added measure.Number) bool { return added == measure.LostProbe })
		switch {
		case len(answered) > 0:
			points = append(points, Point{X: float64(probes.Sent[from]), Y: float64(slices.Max(answered))})
		case len(moment) > 2:
			points = append(points, Point{X: float64(probes.Sent[from]), Y: float64(measure.LostProbe)})
		}
	}
	return points
}

// rateOverTime averages neighbouring intervals, since a reader receives in bursts.
func rateOverTime(rates []measure.Number, interval measure.Number) (points []Point) {
	each := max(1, (len(rates)+goodputPoints-1)/goodputPoints)
	if interval < 1 {
		each = max(2, each)
	}
	for from := 0; from+each <= len(rates); from += each {
		var sum measure.Number
		for _, rate := range rates[from : from+each] {
			sum += rate
		}
		points = append(points, Point{X: (float64(from) + float64(each)/2) * float64(interval), Y: float64(sum) / float64(each)})
	}
	return points
}

func (r Row) delayPlot(colors armColors) Plot {
	plot := Plot{X: timeAxis, Y: Axis{Label: "added delay, ms"}}
	for _, arm := range r.Arms {
		plot.Series = append(plot.Series, Series{Name: arm.label(), color: colors.of(arm), shaded: true, Points: delayOverTime(arm.typicalRun().Series.Probes)})
	}
	return plot
}

func (r Row) hasCapacity() bool { return len(r.Arms[0].Runs[0].Series.Capacity) > 0 }

func (r Row) goodputPlot(colors armColors, direction string) Plot {
	plot := Plot{X: timeAxis, Y: Axis{Label: r.rateName() + " " + direction + ", Mbit/s"}}
	for _, arm := range r.Arms {
		series := arm.typicalRun().Series
		_, subject := arm.whole(scenario.Throughput, direction).Split()
		plot.Series = append(plot.Series, Series{Name: arm.label(), color: colors.of(arm), Points: rateOverTime(series.Goodput[subject], series.Interval)})
	}
	if series := r.Arms[0].typicalRun().Series; r.hasCapacity() {
		plot.Series = append(plot.Series, Series{Name: "capacity", Style: Guide, Points: rateOverTime(series.Capacity[direction], series.Interval)})
	}
	return plot
}

func gradeZones() (all zones) {
	for _, g := range grades {
		all = append(all, band{g.letter, g.under})
	}
	return all
}

// distributionPlot pools the probes of all the runs, after their start-up.
func (r Row) distributionPlot(colors armColors) Plot {
	const steps = 200
	plot := Plot{X: logDelayAxis, Y: Axis{Label: "% of probes with less"}, zones: gradeZones()}
	if r.FromDaemon {
		plot.Y.Label = "% of seconds with less"
	}
	for _, arm := range r.Arms {
		var delays []float64
		for _, run := range arm.Runs {
			for i, sent := range run.Series.Probes.Sent {
				if float64(sent) >= r.Settle {
					delays = append(delays, max(leastDelay, float64(run.Series.Probes.Added[i])))
				}
			}
		}
		slices.Sort(delays)
		series := Series{Name: arm.label(), color: colors.of(arm)}
		for step := 0; step <= steps && len(delays) > 0; step++ {
			series.Points = append(series.Points, Point{X: delays[step*(len(delays)-1)/steps], Y: 100 * float64(step) / steps})
		}
		plot.Series = append(plot.Series, series)
	}
	return plot
}

func logDelay(n measure.Number) float64 { return math.Max(leastDelay, float64(n)) }

// tradeoffPlot has a point for each arm, with its intervals. Those of two directions are added, which overstates them.
func (r Row) tradeoffPlot(colors armColors, directions []string) Plot {
	plot := Plot{X: p95Axis, Y: Axis{Label: r.rateName() + " " + strings.Join(directions, " + ") + ", Mbit/s"}, zones: gradeZones()}
	for _, arm := range r.Arms {
		median, measured := arm.Figures[scenario.DelayP95]
		delay, isRepeated := arm.Intervals[scenario.DelayP95]
		at, low, high := Point{X: logDelay(median)}, Point{X: logDelay(delay.Low)}, Point{X: logDelay(delay.High)}
		for _, d := range directions {
			figure := arm.whole(scenario.Throughput, d)
			at.Y, low.Y, high.Y = at.Y+float64(arm.Figures[figure]), low.Y+float64(arm.Intervals[figure].Low), high.Y+float64(arm.Intervals[figure].High)
		}
		series := Series{Name: arm.label(), color: colors.of(arm), Style: Marks}
		if measured {
			series.Points = []Point{at}
		}
		if isRepeated {
			series.intervals = map[int][2]Point{0: {low, high}}
		}
		plot.Series = append(plot.Series, series)
	}
	return plot
}

// overviewPlot has a point for each arm in each row whose link has a known capacity.
func (r *Report) overviewPlot(colors armColors) (plot Plot, ok bool) {
	plot = Plot{X: p95Axis, Y: Axis{Label: "% of the link"}, zones: gradeZones()}
	for _, like := range r.arms() {
		series := Series{color: colors.of(like), Style: Marks}
		for _, row := range r.Rows {
			arm, _ := row.find(like)
			for _, d := range arm.directions() {
				if share, known := arm.Figures[arm.whole(scenario.Goodput, d)]; known {
					series.Points, ok = append(series.Points, Point{X: logDelay(arm.Figures[scenario.DelayP95]), Y: float64(share)}), true
				}
			}
		}
		plot.Series = append(plot.Series, series)
	}
	return plot, ok
}

func (r Row) plots(colors armColors) []Plot {
	run := fmt.Sprintf(" The figures leave out the first %g s.", r.Settle)
	if len(r.Arms[0].Runs) > 1 {
		run = " Each arm’s median run." + run
	}
	plots := []Plot{r.delayPlot(colors).titled("Added delay over time", "Lower is better."+run)}
	directions := r.Arms[0].directions()
	for _, d := range directions {
		plots = append(plots, r.goodputPlot(colors, d).titled(capital(r.rateName())+" "+d+" over time", "Higher is better."+run))
	}
	plots = append(plots, r.distributionPlot(colors).titled("Distribution of added delay", "Left is better. The bands are the grades."))
	if len(directions) > 0 {
		plots = append(plots, r.tradeoffPlot(colors, directions).titled(capital(r.rateName())+" against delay (p95)", "Top left is best."))
	}
	return plots
}

func (p Plot) titled(title, hint string) Plot {
	p.Title, p.hint = title, hint
	return p
}

// WriteSVG draws the plots of the first row that has a load, as one picture.
func (r *Report) WriteSVG(w io.Writer) error {
	row := r.Rows[max(0, slices.IndexFunc(r.Rows, func(row Row) bool { return len(row.Arms[0].directions()) > 0 }))]
	colors := r.colors()
	var legend []Series
	for _, arm := range row.Arms {
		name := strings.TrimSuffix(fmt.Sprintf("%s: %s, grade %s", arm.subject(), arm.show(scenario.DelayP95), arm.Grade), ", grade ")
		legend = append(legend, Series{Name: input.Printable(name), color: colors.of(arm)})
	}
	if row.hasCapacity() {
		legend = append(legend, capacityKey)
	}
	plots := row.plots(colors)
	if distribution := len(plots) - 2; len(plots) > 4 { // it makes way for the second direction
		plots = slices.Delete(plots, distribution, distribution+1)
	}
	return writeDocument(w, input.Printable(row.heading()), legend, plots...)
}
