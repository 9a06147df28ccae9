package report

import (
	"math"
	"strconv"

	"gonum.org/v1/plot"

	"headgate/internal/input"
)

// logMargin is in decades.
const logMargin = 0.08

// Axis is an axis. A linear one always includes zero.
type Axis struct {
	Label string
	Log   bool
	// names, if there are any, stand at 1, 2, 3… in place of numbers.
	names []string
}

func (a Axis) shows(v float64) bool {
	return !math.IsNaN(v) && !math.IsInf(v, 0) && (v > 0 || !a.Log)
}

// place takes the logarithm here, because with its own log scale the library leaves a gap for the label.
func (a Axis) place(v float64) float64 {
	if a.Log {
		return math.Log10(v)
	}
	return v
}

// times is the place of a multiple of the value at another place.
func (a Axis) times(place, factor float64) float64 {
	if a.Log {
		return place + math.Log10(factor)
	}
	return place * factor
}

// apply comes after the series, which set the range.
func (a Axis) apply(axis *plot.Axis) {
	axis.Label.Text, axis.Label.TextStyle.Font, axis.Tick.Label.Font, axis.Padding = a.Label, sans(plotText), sans(plotText), 0
	axis.Label.TextStyle.Color, axis.Tick.Label.Color, axis.Label.Padding = mutedInk, mutedInk, 3
	axis.Color, axis.Tick.Color, axis.Tick.Length = mutedInk, mutedInk, 3
	if axis.Min > axis.Max {
		axis.Min, axis.Max = 1, 1
	}
	if a.names != nil {
		var ticks plot.ConstantTicks
		for i, name := range a.names {
			ticks = append(ticks, plot.Tick{Value: float64(i + 1), Label: input.Printable(name)})
		}
		axis.Min, axis.Max, axis.Tick.Marker = 0.5, float64(len(ticks))+0.5, ticks
		return
	}
	if a.Log {
		axis.Min, axis.Max = axis.Min-logMargin, axis.Max+logMargin
		axis.Tick.Marker = plot.TickerFunc(logTicks)
		return
	}
	axis.Min, axis.Max = min(0, axis.Min), max(0, axis.Max*1.04)
	axis.Tick.Marker = plot.TickerFunc(linearTicks)
}

// mostTicks is how many labels fit along an axis.
const mostTicks = 7

// roundSteps are the round numbers of a decade.
var roundSteps = []float64{1, 2, 5}

func tick(place, v float64) plot.Tick {
	// Printing twice drops the error that multiplication leaves in the last digits.
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(v, 'g', 6, 64), 64)
	return plot.Tick{Value: place, Label: strconv.FormatFloat(rounded, 'f', -1, 64)}
}

func linearTicks(low, high float64) (ticks []plot.Tick) {
	least := (high - low) / mostTicks
	decade := math.Pow(10, math.Floor(math.Log10(least)))
	step := 10 * decade
	for _, round := range roundSteps {
		if round*decade >= least {
			step = min(step, round*decade)
		}
	}
	for n := int(math.Ceil(low / step)); float64(n)*step <= high; n++ {
		ticks = append(ticks, tick(float64(n)*step, float64(n)*step))
	}
	return ticks
}

// logTicks labels 1, 2 and 5 where they fit, and otherwise the powers of ten. The range is in decades.
func logTicks(low, high float64) (ticks []plot.Tick) {
	steps := roundSteps
	if (high-low)*float64(len(steps)) > mostTicks {
		steps = steps[:1]
	}
	for power := int(math.Floor(low)); float64(power) <= high; power++ {
		for _, round := range steps {
			if place := float64(power) + math.Log10(round); low <= place && place <= high {
				ticks = append(ticks, tick(place, round*math.Pow10(power)))
			}
		}
	}
	return ticks
}
