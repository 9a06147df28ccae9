package report

import (
	"math"
	"slices"

	"headgate/bench/internal/scenario"
	"headgate/bench/internal/stats"
)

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

// yardstick has the least gap that matters, and one so large that less evidence will do.
type yardstick struct{ least, large gap }

var (
	delayYardstick   = yardstick{least: gap{1, 1.1}, large: gap{20, 3}}
	goodputYardstick = yardstick{least: gap{0, 1.02}, large: gap{0, 1.5}}
)

// A report makes several comparisons, so the usual chance of 5% in each would often find a false one.
const (
	strictChance = 0.01
	usualChance  = 0.05
)

func (y yardstick) outcome(figure scenario.Figure, arm, other Arm) Outcome {
	ours, measured := arm.Figures[figure]
	theirs, compared := other.Figures[figure]
	if !measured || !compared || !y.least.separates(float64(ours), float64(theirs)) {
		return Unclear
	}
	large := y.large.separates(float64(ours), float64(theirs))
	chance, tested := stats.Chance(arm.values(figure), other.values(figure))
	switch convincing := chance < strictChance || (large && (chance < usualChance || !tested)); {
	case !convincing:
		return Unclear
	case ours < theirs:
		return Lower
	}
	return Higher
}

func compare(arm, other Arm) Comparison {
	c := Comparison{With: other.identity(), Delay: delayYardstick.outcome(scenario.DelayP95, arm, other), Goodput: map[string]Outcome{}}
	for _, d := range arm.directions() {
		c.Goodput[d] = goodputYardstick.outcome(arm.whole(scenario.Throughput, d), arm, other)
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
