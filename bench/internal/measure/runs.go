package measure

import (
	"math"

	"headgate/bench/internal/scenario"
)

// Runs are the figures of each run of one arm.
type Runs []Figures

// Median is false if no run has the figure.
func (r Runs) Median(figure scenario.Figure) (median Number, ok bool) {
	var values []Number
	for _, run := range r {
		if value, measured := run[figure]; measured {
			values = append(values, value)
		}
	}
	if len(values) == 0 {
		return 0, false
	}
	return Median(values), true
}

// Interval is a figure's 95% confidence interval.
func (r Runs) Interval(figure scenario.Figure) (low, high Number, ok bool) {
	from, to, ok := Interval(r.values(figure))
	if !ok {
		return 0, 0, false
	}
	if isRatioScaled(figure) {
		from, to = math.Expm1(from), math.Expm1(to)
	}
	least, most := limits(figure)
	// The interval is the mean's. Stretching it to the median only makes it safer.
	median, _ := r.Median(figure)
	return min(Number(max(from, least)), median), max(Number(min(to, most)), median), true
}

// isRatioScaled reports whether a figure varies by a share of itself, as times do, so that its logarithm is nearer to normal.
func isRatioScaled(figure scenario.Figure) bool {
	return figure.Unit() == scenario.Milliseconds && figure != scenario.DelayRise
}

// values has a figure for each run, on the scale of the statistics.
func (r Runs) values(figure scenario.Figure) (values []float64) {
	for _, run := range r {
		value, measured := run[figure]
		switch {
		case measured && isRatioScaled(figure):
			values = append(values, math.Log1p(float64(value)))
		case measured:
			values = append(values, float64(value))
		}
	}
	return values
}

// limits is the range that a figure can have.
func limits(figure scenario.Figure) (least, most float64) {
	switch name, _ := figure.Split(); name {
	case scenario.DelayRise:
		return -Largest, Largest
	case scenario.Fairness:
		return 0, 1
	case scenario.ProbeLoss, scenario.UDPLoss, scenario.PacketLoss:
		return 0, 100
	}
	return 0, Largest
}

// gap is how far apart two figures are: both by a difference and by a ratio.
type gap struct{ difference, ratio Number }

func (g gap) separates(a, b Number) bool {
	return max(a, b)-min(a, b) >= g.difference && max(a, b) >= g.ratio*min(a, b) && a != b
}

// A report makes several comparisons, so the usual chance of 5% in each would often find a false one.
const (
	strictChance = 0.01
	usualChance  = 0.05
)

// Compare is −1 if a delay or a rate is clearly lower than in the other runs, +1 if clearly higher, and otherwise 0.
func (r Runs) Compare(figure scenario.Figure, other Runs) int {
	// The least gap that matters, and one so large that less evidence will do.
	least, large := gap{0, 1.02}, gap{0, 1.5}
	if figure.Unit() == scenario.Milliseconds {
		least, large = gap{1, 1.1}, gap{20, 3}
	}
	ours, measured := r.Median(figure)
	theirs, compared := other.Median(figure)
	if !measured || !compared || !least.separates(ours, theirs) {
		return 0
	}
	chance, tested := pValue(r.values(figure), other.values(figure))
	switch convincing := chance < strictChance || (large.separates(ours, theirs) && (chance < usualChance || !tested)); {
	case !convincing:
		return 0
	case ours < theirs:
		return -1
	}
	return 1
}
