package report

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"slices"

	"headgate/bench/internal/chart"
	"headgate/bench/internal/measure"
	"headgate/bench/internal/scenario"
	"headgate/bench/internal/trial"
	"headgate/internal/input"
)

const (
	delayPoints, goodputPoints = 200, 40 // at most, in a line over time
	// leastDelay, in ms, is where a logarithmic axis puts anything smaller.
	leastDelay = 0.1
)

var (
	timeAxis     = chart.Axis{Label: "seconds"}
	logDelayAxis = chart.Axis{Label: "added delay, ms (logarithmic)", Log: true}
	capacityKey  = chart.Entry{Name: "link’s capacity", Style: chart.Guide}
)

// pens gives each arm one pen for the whole report.
type pens map[string]chart.Pen

func (r *Report) pens() pens {
	const headgatePen, passthroughPen = 0, 1
	arms, chosen := r.arms(), pens{}
	if i := slices.IndexFunc(arms, Arm.isHeadgate); i >= 0 {
		chosen[arms[i].identity()] = headgatePen
	}
	if i := slices.IndexFunc(arms, func(a Arm) bool { return a.Name == Passthrough }); i >= 0 {
		chosen[arms[i].identity()] = passthroughPen
	}
	next := chart.Pen(passthroughPen)
	for _, arm := range arms {
		if _, has := chosen[arm.identity()]; !has {
			next++
			chosen[arm.identity()] = next
		}
	}
	return chosen
}

func (p pens) of(arm Arm) chart.Pen { return p[arm.identity()] }

// typicalRun is the one with the median delay, or the worse of the middle two.
func (a Arm) typicalRun() trial.Result {
	return slices.SortedStableFunc(slices.Values(a.Runs), func(x, y trial.Result) int {
		return cmp.Compare(x.Figures[scenario.DelayP95], y.Figures[scenario.DelayP95])
	})[len(a.Runs)/2]
}

// delayOverTime is the highest delay of each moment. A lost probe counts only where no other arrived.
func delayOverTime(probes measure.ProbeSeries) (points []chart.Point) {
	each := (len(probes.Sent) + delayPoints - 1) / delayPoints
	for from := 0; from < len(probes.Sent); from += each {
		moment := probes.Added[from:min(from+each, len(probes.Added))]
		answered := slices.DeleteFunc(slices.Clone(moment), func(added measure.Number) bool { return added == measure.LostProbe })
		switch {
		case len(answered) > 0:
			points = append(points, chart.Point{X: float64(probes.Sent[from]), Y: float64(slices.Max(answered))})
		case len(moment) > 2:
			points = append(points, chart.Point{X: float64(probes.Sent[from]), Y: float64(measure.LostProbe)})
		}
	}
	return points
}

// rateOverTime averages neighbouring intervals, since a reader receives in bursts.
func rateOverTime(rates []measure.Number, interval measure.Number) (points []chart.Point) {
	each := max(2, (len(rates)+goodputPoints-1)/goodputPoints)
	for from := 0; from+each <= len(rates); from += each {
		var sum measure.Number
		for _, rate := range rates[from : from+each] {
			sum += rate
		}
		points = append(points, chart.Point{X: (float64(from) + float64(each)/2) * float64(interval), Y: float64(sum) / float64(each)})
	}
	return points
}

func (r Row) delayPanel(pens pens) chart.Panel {
	panel := chart.Panel{X: timeAxis, Y: chart.Axis{Label: "added delay, ms"}}
	for _, arm := range r.Arms {
		panel.Layers = append(panel.Layers, chart.Layer{Pen: pens.of(arm), Shaded: true, Points: delayOverTime(arm.typicalRun().Series.Probes)})
	}
	return panel
}

func (r Row) hasCapacity() bool { return len(r.Arms[0].Runs[0].Series.Capacity) > 0 }

func (r Row) goodputPanel(pens pens, direction string) chart.Panel {
	panel := chart.Panel{X: timeAxis, Y: chart.Axis{Label: "Mbit/s"}}
	for _, arm := range r.Arms {
		series := arm.typicalRun().Series
		panel.Layers = append(panel.Layers, chart.Layer{Pen: pens.of(arm), Points: rateOverTime(series.Goodput[direction], series.Interval)})
	}
	series := r.Arms[0].typicalRun().Series
	panel.Layers = append(panel.Layers, chart.Layer{Style: chart.Guide, Points: rateOverTime(series.Capacity[direction], series.Interval)})
	return panel
}

func gradeZones() (zones []chart.Zone) {
	for _, g := range grades {
		zones = append(zones, chart.Zone{Name: g.letter, Upto: g.under})
	}
	return zones
}

// distributionPanel pools the probes of all the runs, after their start-up.
func (r Row) distributionPanel(pens pens) chart.Panel {
	const steps = 200
	panel := chart.Panel{X: logDelayAxis, Y: chart.Axis{Label: "% of probes with less"}, Zones: gradeZones()}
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
		layer := chart.Layer{Pen: pens.of(arm)}
		for step := 0; step <= steps && len(delays) > 0; step++ {
			layer.Points = append(layer.Points, chart.Point{X: delays[step*(len(delays)-1)/steps], Y: 100 * float64(step) / steps})
		}
		panel.Layers = append(panel.Layers, layer)
	}
	return panel
}

func logDelay(n measure.Number) float64 { return math.Max(leastDelay, float64(n)) }

// tradeoffPanel has a point for each arm, with its intervals. Those of two directions are added, which overstates them.
func (r Row) tradeoffPanel(pens pens) chart.Panel {
	panel := chart.Panel{X: logDelayAxis, Y: chart.Axis{Label: "Mbit/s"}, Zones: gradeZones()}
	for _, arm := range r.Arms {
		at := chart.Point{X: logDelay(arm.Figures[scenario.DelayP95]), Y: float64(arm.Figures.TotalRate())}
		layer := chart.Layer{Pen: pens.of(arm), Style: chart.Marks, Points: []chart.Point{at}}
		if delay, ok := arm.Intervals[scenario.DelayP95]; ok {
			low, high := chart.Point{X: at.X}, chart.Point{X: at.X}
			for _, d := range arm.directions() {
				rate := arm.Intervals[arm.whole(scenario.Throughput, d)]
				low.Y, high.Y = low.Y+float64(rate.Low), high.Y+float64(rate.High)
			}
			layer.Spans = [][2]chart.Point{{low, high}, {{X: logDelay(delay.Low), Y: at.Y}, {X: logDelay(delay.High), Y: at.Y}}}
		}
		panel.Layers = append(panel.Layers, layer)
	}
	return panel
}

// overviewPanel has a point for each arm in each row whose link has a known capacity.
func (r *Report) overviewPanel(pens pens) (panel chart.Panel, ok bool) {
	panel = chart.Panel{X: logDelayAxis, Y: chart.Axis{Label: "% of the link"}, Zones: gradeZones()}
	for _, like := range r.arms() {
		layer := chart.Layer{Pen: pens.of(like), Style: chart.Marks}
		for _, row := range r.Rows {
			arm, _ := row.find(like)
			for _, d := range arm.directions() {
				if share, known := arm.Figures[arm.whole(scenario.Goodput, d)]; known {
					layer.Points, ok = append(layer.Points, chart.Point{X: logDelay(arm.Figures[scenario.DelayP95]), Y: float64(share)}), true
				}
			}
		}
		panel.Layers = append(panel.Layers, layer)
	}
	return panel, ok
}

// figure is a plot, and the words that go with it.
type figure struct {
	chart.TitledPanel
	hint     string
	capacity bool // it has the guide
}

func (r Row) plots(pens pens) []figure {
	run := ""
	if len(r.Arms[0].Runs) > 1 {
		run = " Each arm’s median run."
	}
	titled := func(title string, panel chart.Panel) chart.TitledPanel {
		return chart.TitledPanel{Title: title, Panel: panel}
	}
	plots := []figure{{TitledPanel: titled("Added delay over time", r.delayPanel(pens)), hint: "Lower is better." + run}}
	directions := r.Arms[0].directions()
	for _, d := range directions {
		plots = append(plots, figure{titled("Goodput "+d+" over time", r.goodputPanel(pens, d)), "Higher is better." + run, r.hasCapacity()})
	}
	plots = append(plots, figure{TitledPanel: titled("Distribution of added delay", r.distributionPanel(pens)), hint: "Left is better. The bands are the grades."})
	if len(directions) > 0 {
		plots = append(plots, figure{TitledPanel: titled("Goodput against delay (p95)", r.tradeoffPanel(pens)), hint: "Top left is best."})
	}
	return plots
}

// WriteSVG draws the plots of the first row that has a load, as one picture.
func (r *Report) WriteSVG(w io.Writer) error {
	row := r.Rows[max(0, slices.IndexFunc(r.Rows, func(row Row) bool { return len(row.Arms[0].directions()) > 0 }))]
	pens := r.pens()
	poster := chart.Poster{Caption: input.Printable(row.heading())}
	for _, arm := range row.Arms {
		name := fmt.Sprintf("%s: %s, grade %s", arm.subject(), arm.show(scenario.DelayP95), arm.Grade)
		poster.Legend = append(poster.Legend, chart.Entry{Name: input.Printable(name), Pen: pens.of(arm)})
	}
	if row.hasCapacity() {
		poster.Legend = append(poster.Legend, capacityKey)
	}
	plots := row.plots(pens)
	if distribution := len(plots) - 2; len(plots) > 4 { // it makes way for the second direction
		plots = slices.Delete(plots, distribution, distribution+1)
	}
	for _, plot := range plots {
		poster.Panels = append(poster.Panels, plot.TitledPanel)
	}
	return poster.WriteSVG(w)
}
