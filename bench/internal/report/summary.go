package report

import (
	"math"
	"slices"
	"strings"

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
		if r.Arms[i].Comparisons = nil; r.Inconclusive != "" {
			r.Arms[i].Grade = ""
			continue
		}
		for _, other := range r.references(arm) {
			r.Arms[i].Comparisons = append(r.Arms[i].Comparisons, compare(arm, other))
		}
	}
}

func (a Arm) runs() (runs measure.Runs) {
	for _, run := range a.Runs {
		runs = append(runs, run.Figures)
	}
	return runs
}

func (a *Arm) sumUp() {
	runs := a.runs()
	for _, run := range runs {
		// As in the JSON, so that a saved result gives the same figures again.
		for figure, value := range run {
			run[figure] = measure.Number(value.Rounded())
		}
	}
	a.Figures, a.Path, a.Intervals = measure.Medians(runs), commonPath(a.Runs), map[scenario.Figure]Interval{}
	a.Grade = grade(a.Figures)
	for figure := range a.Figures {
		if low, high, ok := runs.Interval(figure); ok {
			a.Intervals[figure] = Interval{low, high}
		}
	}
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

func compare(arm, other Arm) Comparison {
	outcome := func(figure scenario.Figure) Outcome {
		return [...]Outcome{Lower, Unclear, Higher}[1+arm.runs().Compare(figure, other.runs())]
	}
	c := Comparison{With: other.identity(), Delay: outcome(scenario.DelayP95), Goodput: map[string]Outcome{}}
	for _, d := range arm.directions() {
		c.Goodput[d] = outcome(arm.whole(scenario.Throughput, d))
	}
	return c
}

func (c Comparison) goodputIs(outcome Outcome) bool {
	return c.Goodput["down"] == outcome || c.Goodput["up"] == outcome
}

// isCalled takes a name as a user types it. In a comparison it may have the source too.
func (a Arm) isCalled(name string) bool {
	return strings.EqualFold(name, a.Name) || strings.EqualFold(name, a.identity())
}

// references lists the arms against which one is set: the baseline that was chosen, or else
// passthrough and, for headgate, each rival.
func (r Row) references(arm Arm) (others []Arm) {
	if i := slices.IndexFunc(r.Arms, func(a Arm) bool { return a.isCalled(r.Baseline) }); i >= 0 {
		return slices.DeleteFunc([]Arm{r.Arms[i]}, arm.is)
	}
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
