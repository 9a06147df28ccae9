package isp

import (
	"encoding/json"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/measure"
)

func TestThePopulationSpansItsRangesAtAnyLoad(t *testing.T) {
	lines := population(1)
	if slowest, fastest := lines[0].rates[link.Down], lines[Subscribers-1].rates[link.Down]; slowest != 56e3 || fastest != 20e6 {
		t.Errorf("the rates go from %g to %g", slowest, fastest)
	}
	for n, l := range lines {
		if c := (member{line: l}).loaded(link.Down, time.Minute, 1); c.Settle() > startup || l.internet < 10*time.Millisecond || l.internet > 100*time.Millisecond {
			t.Errorf("line %d is %+v", n, l)
		}
	}
	for count := 2; count <= Subscribers; count++ {
		busy := spread(count, Subscribers)
		if len(slices.Compact(slices.Clone(busy))) != count || busy[0] != 0 || busy[count-1] != Subscribers-1 {
			t.Errorf("%d busy are %v", count, busy)
		}
		if disturbed := disturbances(busy); len(disturbed) != min(6, count/2) {
			t.Errorf("of %d busy, %v are disturbed", count, disturbed)
		}
	}
}

// megabit is a row of a line on which a packet takes 12 ms.
func megabit(goodput, delay measure.Number) Row {
	row := newRow(50, member{line: line{rates: [2]float64{1e6, 1e5}}}, link.Down, nil)
	row.Goodput, row.DelayP95 = goodput, delay
	return row
}

func TestJudging(t *testing.T) {
	never := measure.Number(math.Inf(1))
	broken, flooded := megabit(95, 20), megabit(1, 1000)
	broken.Failures, flooded.Disturbance = []string{"reset"}, Flooded
	for name, test := range map[string]struct {
		calm, row Row
		want      []Miss
	}{
		"at the targets":    {megabit(90, 39), megabit(90, 39), nil},
		"past the targets":  {megabit(90, 39), megabit(89.9, 39.1), []Miss{LowGoodput, HighDelay}},
		"at the tolerances": {megabit(95, 20), megabit(92, 35), nil},
		"worse":             {megabit(95, 20), megabit(91.9, 35.1), []Miss{GoodputChanged, DelayChanged}},
		"better":            {megabit(95, 20), megabit(98.1, 4.9), []Miss{GoodputChanged, DelayChanged}},
		"no probes":         {megabit(95, never), megabit(95, never), []Miss{HighDelay, DelayChanged}},
		"broken":            {megabit(95, 20), broken, []Miss{Broke}},
	} {
		arm := Arm{Name: "knee", Rows: []Row{test.row, flooded}}
		arm.judge(&Arm{Rows: []Row{test.calm, test.calm}})
		if got := arm.Rows[0].Missed; !slices.Equal(got, test.want) || arm.Judged != 1 || (arm.Met == 1) != (got == nil) {
			t.Errorf("%s: missed %v, want %v; %d of %d met", name, got, test.want, arm.Met, arm.Judged)
		}
		var text strings.Builder
		tables := Case{Name: Isolation, Arms: []Arm{arm}}.tables()
		err := tables[len(tables)-1].WriteText(&text)
		if err != nil || strings.Contains(text.String(), "MISSED") != (test.want != nil) {
			t.Errorf("%s: %v\n%s", name, err, &text)
		}
	}
}

func TestCostThatFollowsTheKnownMisses(t *testing.T) {
	c := Cost{Name: CostKnown, Steps: []Step{
		{Known: 100, Usage: Usage{Resident: 10}},
		{Known: 100, Busy: 50, Usage: Usage{Control: 20, CPU: 100, Rate: 50, Resident: 11}},
		{Known: 2100, Usage: Usage{CPU: 0.5, Resident: 16}},
		{Known: 2100, Busy: 50, Usage: Usage{Control: 27, CPU: 107, Rate: 50, Resident: 18}},
	}}
	c.derive()
	if c.Steps[1].Growth != nil || !c.Steps[2].Growth.Met || c.Steps[3].Growth.Met {
		t.Errorf("growth is %+v and %+v", c.Steps[2].Growth, c.Steps[3].Growth)
	}
	if *c.PerThousandKnown != 3 || c.Steps[1].Sizing.CPU != 2 || c.Steps[3].Sizing.Resident != 40 {
		t.Errorf("%v MB for a thousand known; sizes %+v and %+v", *c.PerThousandKnown, c.Steps[1].Sizing, c.Steps[3].Sizing)
	}
	if _, err := json.Marshal(c); err != nil {
		t.Errorf("a ratio to zero cannot be saved: %v", err)
	}
}

func TestATrialJudgesTheMedianOfItsRuns(t *testing.T) {
	var runs []findings
	for _, value := range []measure.Number{80, 100, 120} {
		var f findings
		f.add("even", "share", value, bound(90), bound(110))
		f.add("low", "share", value-11, bound(90), bound(110))
		f.add("high", "share", value+11, bound(90), bound(110))
		f.add("silent", "share", measure.Number(math.NaN()), nil, bound(110))
		f.add("even", "rate", value, nil, nil)
		runs = append(runs, f)
	}
	var trial Trial
	trial.judge(runs)
	rows := trial.table().Rows
	if trial.Met != 1 || trial.Judged != 4 || !slices.Equal(rows[1], []string{"even", "100", "100"}) || !slices.Equal(rows[3], []string{"high", "111 MISSED", ""}) {
		t.Errorf("%d of %d met: %q", trial.Met, trial.Judged, rows)
	}
}
