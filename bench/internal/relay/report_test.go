package relay

import (
	"strings"
	"testing"
)

func TestRowsTakeMediansAndJudgeWhatWasMeasured(t *testing.T) {
	runs := map[Arm][]figures{
		HAProxy:  {{"open.rate": 1000}, {"open.rate": 1}, {"open.rate": 1100}},
		Headgate: {{"open.rate": 790, "open.failures": 0, "first_byte": 1}, {"open.rate": 790, "open.failures": 0}, {"open.rate": 9000, "open.failures": 1}},
	}
	result := Report{Arms: []Arm{HAProxy, Headgate}}
	for _, row := range append(openingRows()[:2], latencyRows()[0], row("open.rate", "level", "", atLeast(0.79, HAProxy), upTo(790))) {
		result.Rows = append(result.Rows, row.filledFrom(runs))
	}
	var got strings.Builder
	if err := result.Tables()[0].WriteMarkdown(&got); err != nil {
		t.Fatal(err)
	}
	const want = `| figure | haproxy | headgate | target |
| --- | --: | --: | --- |
| new connections (/s) | 1000 | 790 | **missed**: 0.79 < 0.8 × haproxy |
| new connections: failed | - | 1 | **missed**: > 0 |
| time to the first byte (µs) | - | 1 |  |
| level | 1000 | 790 | met: 0.79 ≥ 0.79 × haproxy; met: ≤ 790 |
`
	if got.String() != want {
		t.Errorf("the table is\n%swant\n%s", &got, want)
	}
}

func TestANegativeCostIsNoMeasurement(t *testing.T) {
	memory := row("memory", "", "KiB", upTo(4))
	if got := memory.filledFrom(map[Arm][]figures{Headgate: {{"memory": -3}}}); len(got.Values)+len(got.Targets) > 0 {
		t.Errorf("it has the values %v and the verdicts %v", got.Values, got.Targets)
	}
	if got := memory.filledFrom(map[Arm][]figures{Headgate: {{"memory": -3}, {"memory": 5}}}); got.Values[Headgate] != 5 || got.Targets[0].Met {
		t.Errorf("beside a run of 5 it gives %v and %v", got.Values, got.Targets)
	}
}
