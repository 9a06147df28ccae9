package report

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"headgate/bench/internal/measure"
	"headgate/bench/internal/scenario"
)

// noisy draws runs whose delay, and goodput of 80%, vary by a share of their medians.
func noisy(random *rand.Rand, name string, runs int, delay, spread float64) Arm {
	arm := Arm{Name: name}
	for range runs {
		arm.Runs = append(arm.Runs, run(measure.Number(80*(1+spread/3*random.NormFloat64())), measure.Number(delay*math.Exp(spread*random.NormFloat64()))))
	}
	return arm
}

const trials = 400

func shareOf(happens func() bool) float64 {
	count := 0
	for range trials {
		if happens() {
			count++
		}
	}
	return float64(count) / trials
}

// Each trial makes two comparisons, of delay and of goodput.
func TestEqualArmsAreRarelyCalledDifferent(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	for _, runs := range []int{1, 2, 3, 5} {
		for _, spread := range []float64{0.01, 0.1, 0.3} {
			share := shareOf(func() bool {
				r := reportOf(rowOf("a", noisy(random, Passthrough, runs, 200, spread), noisy(random, "knee", runs, 200, spread)))
				return !strings.Contains(r.Conclusions()[0], "no clear difference")
			})
			t.Logf("%d runs, spread %g: %.1f%%", runs, spread, 100*share)
			if share > 0.04 {
				t.Errorf("with %d runs and a spread of %g, equal arms differed in %.1f%% of trials", runs, spread, 100*share)
			}
		}
	}
}

func TestRealDifferencesAreFound(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 0))
	for _, test := range []struct {
		runs          int
		delay, spread float64
	}{{1, 3, 0.3}, {2, 3, 0.3}, {3, 30, 0.3}, {3, 250, 0.1}, {5, 350, 0.05}} {
		share := shareOf(func() bool {
			row := rowOf("a", noisy(random, Passthrough, test.runs, 500, test.spread), noisy(random, "knee", test.runs, test.delay, test.spread))
			return row.Arms[1].Comparisons[0].Delay == Lower
		})
		if share < 0.95 {
			t.Errorf("%+v against 500 ms was found in only %.1f%% of trials", test, 100*share)
		}
	}
}

func TestIntervalsHoldTheTruth95TimesIn100(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 0))
	for figure, truth := range map[scenario.Figure]measure.Number{scenario.DelayP95: 200, "goodput.down": 80} {
		share := shareOf(func() bool {
			interval := rowOf("a", noisy(random, "knee", 3, 200, 0.3)).Arms[0].Intervals[figure]
			return interval.Low <= truth && truth <= interval.High
		})
		if share < 0.92 || share > 0.98 {
			t.Errorf("%s: %.1f%%", figure, 100*share)
		}
	}
}

func TestGrades(t *testing.T) {
	for delay, want := range map[measure.Number]string{
		0: "A+", 4.99: "A+", 5: "A", 29.9: "A", 30: "B", 60: "C", 199: "C", 200: "D", 399: "D", 400: "F", 5000: "F",
	} {
		if got := rowOf("a", armOf("knee", 90, delay)).Arms[0].Grade; got != want {
			t.Errorf("%g ms: %s, want %s", delay, got, want)
		}
	}
}

func TestTheVerdictTellsWhatHappened(t *testing.T) {
	bloated, cured := armOf(Passthrough, 100, 490, 500, 510), armOf("knee", 99, 2.9, 3, 3.1)
	for want, rows := range map[string][]Row{
		"With headgate (knee), a busy link adds 3.0 ms of delay (p95) instead of 500 ms, with no clear change in speed (99%).": {rowOf("a", bloated, cured)},
		"instead of 500 ms, and transfers run at 80% of their speed without it.":                                               {rowOf("a", bloated, armOf("knee", 80, 3, 3, 3))},
		"instead of 500 ms, and transfers may be slower, at 60% of the speed.":                                                 {rowOf("a", bloated, Arm{Name: "knee", Runs: []measure.Result{run(20, 3), run(60, 3), run(99, 3)}})},
		"adds more delay (p95), 900 ms instead of 500 ms":                                                                      {rowOf("a", bloated, armOf("knee", 100, 890, 900, 910))},
		"does not clearly change (500 ms against 500 ms), and transfers run at 50%":                                            {rowOf("a", bloated, armOf("knee", 50, 490, 500, 510))},
		"no clear difference between headgate and passthrough: a busy link adds 300 ms":                                        {rowOf("a", bloated, armOf("headgate", 100, 100, 300, 700))},
		"no clear difference between headgate (knee) and passthrough: a busy link adds 499 ms":                                 {rowOf("a", armOf(Passthrough, 100, 500, 500, 500), armOf("knee", 100, 499, 499, 499))},
		"at 100% of the speed. A single run cannot show how much is chance":                                                    {rowOf("a", armOf(Passthrough, 100, 500), armOf("knee", 100, 300))},
		"adds more delay (p95), 3.0 ms instead of 1.0 ms with cake, and transfers run at 110% of the speed.":                   {rowOf("a", bloated, armOf("cake", 90, 1, 1, 1), cured)},
		"With headgate (knee), a busy link adds 3.0 ms of delay (p95).":                                                        {rowOf("a", cured)},
		"Against passthrough, headgate (knee) adds less delay (p95) in 1 of 2 rows (typically 3.0 ms instead of 500 ms) and more in 1 (b); it is slower in 1 (b); transfers run at 60–99% of the speed.": {
			rowOf("a", bloated, cured), rowOf("b", armOf("cake", 90, 1, 1, 1), armOf("knee", 60, 900, 901, 902), bloated),
		},
	} {
		wantAll(t, strings.Join(reportOf(rows...).Conclusions(), " "), want)
	}
}

func TestASingleRunHasNoIntervals(t *testing.T) {
	r := reportOf(rowOf("a", armOf(Passthrough, 100, 500), armOf("knee", 99, 3)))
	if all := written(t, r.WriteJSON) + written(t, r.WriteHTML) + written(t, r.WriteMarkdown); strings.Contains(all, `"intervals"`) || strings.Contains(all, "confidence") {
		t.Error("an output speaks of intervals")
	}
}

func TestWhatCouldFlatterStandsBesideTheVerdict(t *testing.T) {
	for want, spoil := range map[string]func(*Report){
		"Transfers failed (knee in a)":         func(r *Report) { r.Rows[0].Arms[1].Runs[1].Failures = []string{"reset"} },
		"so many were lost (passthrough in a)": func(r *Report) { r.Rows[0].Arms[0].Runs[1].Figures[scenario.DelayP95] = measure.LostProbe },
		"The measurement ended early":          func(r *Report) { r.Complete = false },
	} {
		r := reportOf(rowOf("a", armOf(Passthrough, 100, 500, 510), armOf("knee", 99, 3, 4)))
		if sound := r.Conclusions(); len(sound) != 1 {
			t.Errorf("a sound result has caveats: %q", sound)
		}
		spoil(r)
		for _, text := range []string{strings.Join(r.Conclusions(), " "), written(t, r.WriteMarkdown)} {
			wantAll(t, text, want)
		}
	}
}
