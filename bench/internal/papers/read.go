package papers

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"headgate/bench/internal/measure"
	"headgate/bench/internal/report"
)

// Ways to read an outcome, after its settling time. Those for one flow read the first.

func throughput(o *Outcome) float64 { return o.Settled(0).Throughput() }

func power(o *Outcome) float64 { return o.Settled(0).Power() }

func rttMilliseconds(o *Outcome) float64 { return 1000 * o.Settled(0).RTT() }

// carriedWindow is the Mathis paper's estimate of the mean window, rate · RTT / MSS.
func carriedWindow(o *Outcome) float64 { return throughput(o) * o.Settled(0).RTT() }

func meanWindow(o *Outcome) float64 { return stat.Mean(o.Settled(0).Windows(), nil) }

// windowVariation is the window's coefficient of variation.
func windowVariation(o *Outcome) float64 {
	mean, deviation := stat.MeanStdDev(o.Settled(0).Windows(), nil)
	return deviation / mean
}

func congestionEvents(o *Outcome) float64 { return float64(o.Settled(0).Change().Cuts) }

// eventRate is the Mathis paper's p: congestion events for each delivered packet.
func eventRate(o *Outcome) float64 { return congestionEvents(o) / o.Settled(0).Change().Delivered }

// packetsPerAck counts the acknowledgements that timed a packet, which is nearly all of them.
func packetsPerAck(o *Outcome) float64 {
	change := o.Settled(0).Change()
	return change.Delivered / float64(change.RTTCount)
}

func throughputs(o *Outcome) []float64 {
	rates := make([]float64, len(o.Flows))
	for i := range rates {
		rates[i] = o.Settled(i).Throughput()
	}
	return rates
}

func totalThroughput(o *Outcome) float64 { return floats.Sum(throughputs(o)) }

func percentOfLink(o *Outcome) float64 { return 100 * totalThroughput(o) / o.Setup.Capacity() }

func firstOverSecond(o *Outcome) float64 { return throughput(o) / o.Settled(1).Throughput() }

func fairness(o *Outcome) float64 { return measure.Jain(throughputs(o)) }

func losses(o *Outcome) (lost float64) {
	for i := range o.Flows {
		lost += float64(o.Settled(i).Change().Lost)
	}
	return lost
}

// ratio compares the first half of the outcomes with the second, pair by pair, and gives the geometric mean.
func ratio(read func(*Outcome) float64) func([]*Outcome) float64 {
	return func(outcomes []*Outcome) float64 {
		values, half := each(outcomes, read), len(outcomes)/2
		return stat.GeometricMean(values[:half], nil) / stat.GeometricMean(values[half:], nil)
	}
}

// overTheLast compares each of the other outcomes with the last one.
func overTheLast(read func(*Outcome) float64) func([]*Outcome) []float64 {
	return func(outcomes []*Outcome) []float64 {
		values, last := each(outcomes, read), len(outcomes)-1
		return floats.ScaleTo(make([]float64, last), 1/values[last], values[:last])
	}
}

// flatness is the least of a figure over the greatest.
func flatness(read func(*Outcome) float64) func([]*Outcome) float64 {
	return func(outcomes []*Outcome) float64 {
		values := each(outcomes, read)
		return slices.Min(values) / slices.Max(values)
	}
}

func logOf(read func(*Outcome) float64) func(*Outcome) float64 {
	return func(o *Outcome) float64 { return math.Log(read(o)) }
}

// exponent fits y = c·x^k by least squares of the logarithms, and returns k.
func exponent(outcomes []*Outcome, x, y func(*Outcome) float64) float64 {
	if len(outcomes) < 2 {
		return math.NaN()
	}
	_, k := stat.LinearRegression(each(outcomes, logOf(x)), each(outcomes, logOf(y)), nil, false)
	return k
}

// against has a point for each outcome. The simulator's are joined, and the lab's are marks.
func (r result) against(name string, outcomes []*Outcome, x, y func(*Outcome) float64) report.Series {
	series := report.Series{Name: name, Points: each(outcomes, func(o *Outcome) report.Point { return report.Point{X: x(o), Y: y(o)} })}
	if r.source != Simulator {
		series.Style = report.Marks
	}
	return series
}

// overTime reads a history in stretches of some tallies each.
func overTime(name string, h History, stretch int, read func(History) float64) report.Series {
	series := report.Series{Name: name}
	for end := stretch; end < len(h); end += stretch {
		series.Points = append(series.Points, report.Point{X: h[end].At.Seconds(), Y: read(h[end-stretch : end+1])})
	}
	return series
}

func lastWindow(h History) float64 { return h[len(h)-1].Window }

// curve draws a function, evenly in the logarithm of x.
func curve(name string, from, to float64, y func(float64) float64) report.Series {
	return report.Series{Name: name, Style: report.Guide, Points: each(floats.LogSpan(make([]float64, 40), from, to),
		func(x float64) report.Point { return report.Point{X: x, Y: y(x)} })}
}

var (
	seconds    = report.Axis{Label: "time (s)"}
	windowAxis = report.Axis{Label: "window (packets)"}
	logWindow  = report.Axis{Label: "rate · RTT / MSS (packets)", Log: true}
)
