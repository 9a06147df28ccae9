package sim

import (
	"testing"
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/measure"
	"headgate/bench/internal/scenario"
	"headgate/cc"
)

// outcome is a run and its figures.
type outcome struct {
	c       *scenario.Case
	log     *measure.Log
	figures measure.Figures
}

func play(t testing.TB, c *scenario.Case, config Config) outcome {
	t.Helper()
	log, err := Run(t.Context(), c, config)
	if err != nil {
		t.Fatal(err)
	}
	figures := measure.Run(c, log).Figures
	return outcome{c, log, figures}
}

func (o outcome) goodput(d link.Direction) float64 {
	return float64(o.figures[scenario.Goodput.Of(d.String())])
}

// rate is a flow's bytes per second after the start-up.
func (o outcome) rate(f *measure.FlowLog) float64 {
	from, to := o.c.Settle(), o.c.Duration
	return float64(f.Received.Before(to)-f.Received.Before(from)) / (to - from).Seconds()
}

func within(t *testing.T, what string, got, low, high float64) {
	t.Helper()
	if !(got >= low && got <= high) {
		t.Errorf("%s is %.4g, want %.4g to %.4g", what, got, low, high)
	}
}

func bothWays(t *testing.T, test func(*testing.T, link.Direction)) {
	for _, d := range link.Directions {
		t.Run(d.String(), func(t *testing.T) { test(t, d) })
	}
}

const (
	plainRTT = 40 * time.Millisecond
	plainMSS = 1448
)

// plainCase is one bulk flow across 5 Mbit/s, with 200 ms of buffer.
func plainCase(d link.Direction) *scenario.Case {
	const duration = 8 * time.Second
	return &scenario.Case{
		Link: link.Config{
			Phases: []link.Phase{{Rates: [2]float64{5e6, 5e6}, RTT: plainRTT}},
			Buffer: link.Buffer{Time: 200 * time.Millisecond},
		},
		Loads:    []scenario.Load{{Kind: scenario.Bulk, Direction: d, Flows: 1, Stop: duration}},
		Duration: duration,
	}
}

func knee(t testing.TB) Config {
	t.Helper()
	algorithm, err := cc.Lookup("knee")
	if err != nil {
		t.Fatal(err)
	}
	return Config{Algorithm: algorithm}
}
