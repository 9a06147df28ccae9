package report

import (
	"math"
	"slices"

	"headgate/bench/internal/measure"
	"headgate/bench/internal/scenario"
)

// Interval is the 95% confidence interval of a figure.
type Interval struct {
	Low  measure.Number `json:"low"`
	High measure.Number `json:"high"`
}

// grades go by added delay in ms, as those of the web's bufferbloat tests do.
var grades = []struct {
	letter string
	under  float64
}{{"A+", 5}, {"A", 30}, {"B", 60}, {"C", 200}, {"D", 400}, {"F", math.Inf(1)}}

func grade(figures measure.Figures) string {
	if delay, measured := figures[scenario.DelayP95]; measured {
		for _, g := range grades {
			if float64(delay) < g.under {
				return g.letter
			}
		}
	}
	return ""
}

// sumUp derives from a row's runs everything but the verdicts on targets.
func (r Row) sumUp() {
	for i := range r.Arms {
		r.Arms[i].sumUp()
	}
	for i, arm := range r.Arms {
		r.Arms[i].Comparisons = nil
		for _, other := range r.references(arm) {
			r.Arms[i].Comparisons = append(r.Arms[i].Comparisons, compare(arm, other))
		}
	}
}

func (a *Arm) sumUp() {
	var runs []measure.Figures
	for _, run := range a.Runs {
		// As in the JSON, so that a saved result gives the same figures again.
		for figure, value := range run.Figures {
			run.Figures[figure] = measure.Number(value.Rounded())
		}
		runs = append(runs, run.Figures)
	}
	a.Figures, a.Path, a.Intervals = measure.Medians(runs), commonPath(a.Runs), map[scenario.Figure]Interval{}
	a.Grade = grade(a.Figures)
	for figure, median := range a.Figures {
		low, high, ok := measure.Interval(a.values(figure))
		if !ok {
			continue
		}
		if isRatioScaled(figure) {
			low, high = math.Expm1(low), math.Expm1(high)
		}
		least, most := limits(figure)
		// The interval is the mean's. Stretching it to the median only makes it safer.
		a.Intervals[figure] = Interval{min(measure.Number(max(low, least)), median), max(measure.Number(min(high, most)), median)}
	}
}

// isRatioScaled reports whether a figure varies by a share of itself, as times do, so that its logarithm is nearer to normal.
func isRatioScaled(figure scenario.Figure) bool {
	return figure.Unit() == scenario.Milliseconds && figure != scenario.DelayRise
}

// values has a figure for each run, on the scale of the statistics.
func (a Arm) values(figure scenario.Figure) (values []float64) {
	for _, run := range a.Runs {
		value, measured := run.Figures[figure]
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
		return -measure.Largest, measure.Largest
	case scenario.Fairness:
		return 0, 1
	case scenario.ProbeLoss, scenario.UDPLoss, scenario.PacketLoss:
		return 0, 100
	}
	return 0, measure.Largest
}

// Outcome says how a figure of one arm stands to that of another.
type Outcome string

// The outcomes.
const (
	Lower   Outcome = "lower"
	Higher  Outcome = "higher"
	Unclear Outcome = "unclear"
)

// Comparison sets an arm against another.
type Comparison struct {
	With    string             `json:"with"`
	Delay   Outcome            `json:"delay_p95"`
	Goodput map[string]Outcome `json:"rate"` // by direction
}

// gap is how far apart two figures are: both by a difference and by a ratio.
type gap struct{ difference, ratio float64 }

func (g gap) separates(a, b float64) bool {
	return math.Abs(a-b) >= g.difference && max(a, b) >= g.ratio*min(a, b) && a != b
}

// thresholds are the least gap that matters, and one so large that less evidence will do.
type thresholds struct{ least, large gap }

var (
	delayThresholds   = thresholds{least: gap{1, 1.1}, large: gap{20, 3}}
	goodputThresholds = thresholds{least: gap{0, 1.02}, large: gap{0, 1.5}}
)

// A report makes several comparisons, so the usual chance of 5% in each would often find a false one.
const (
	strictChance = 0.01
	usualChance  = 0.05
)

func (t thresholds) outcome(figure scenario.Figure, arm, other Arm) Outcome {
	ours, measured := arm.Figures[figure]
	theirs, compared := other.Figures[figure]
	if !measured || !compared || !t.least.separates(float64(ours), float64(theirs)) {
		return Unclear
	}
	large := t.large.separates(float64(ours), float64(theirs))
	chance, tested := measure.PValue(arm.values(figure), other.values(figure))
	switch convincing := chance < strictChance || (large && (chance < usualChance || !tested)); {
	case !convincing:
		return Unclear
	case ours < theirs:
		return Lower
	}
	return Higher
}

func compare(arm, other Arm) Comparison {
	c := Comparison{With: other.identity(), Delay: delayThresholds.outcome(scenario.DelayP95, arm, other), Goodput: map[string]Outcome{}}
	for _, d := range arm.directions() {
		c.Goodput[d] = goodputThresholds.outcome(arm.whole(scenario.Throughput, d), arm, other)
	}
	return c
}

func (c Comparison) goodputIs(outcome Outcome) bool {
	return c.Goodput["down"] == outcome || c.Goodput["up"] == outcome
}

// references lists the arms against which one is set: passthrough and, for headgate, each rival.
func (r Row) references(arm Arm) (others []Arm) {
	if arm.Source != "" {
		return r.counterpart(arm)
	}
	for _, other := range r.Arms {
		if (other.Name == Passthrough && arm.Name != Passthrough) || (other.Rival && arm.isHeadgate()) {
			others = append(others, other)
		}
	}
	return others
}

// counterpart is, for an arm of the second of two results, the first result's arm of that
// name, or failing that of that sort, or its first.
func (r Row) counterpart(arm Arm) []Arm {
	first := r.Arms[0].Source
	if arm.Source == first {
		return nil
	}
	for _, matches := range []func(Arm) bool{
		func(a Arm) bool { return a.Name == arm.Name },
		func(a Arm) bool { return a.isHeadgate() && arm.Name != Passthrough },
	} {
		if i := slices.IndexFunc(r.Arms, func(a Arm) bool { return a.Source == first && matches(a) }); i >= 0 {
			return r.Arms[i : i+1]
		}
	}
	return r.Arms[:1]
}
