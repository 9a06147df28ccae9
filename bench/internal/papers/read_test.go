package papers

import (
	"math"
	"testing"
	"time"
)

// made has a flow for each window, with one loss event for each loss and a round trip of 100 ms.
func made(loss float64, windows ...float64) *Outcome {
	const length = 1e5 * time.Second
	o := &Outcome{Setup: Setup{Loss: loss, Duration: length}}
	for _, window := range windows {
		delivered := 10 * window * length.Seconds()
		o.Flows = append(o.Flows, History{{}, {
			At: length, Delivered: delivered, Cuts: int(loss * delivered), RTTSum: time.Second, RTTCount: 10,
		}})
	}
	return o
}

func TestFitsRecoverKnownLaws(t *testing.T) {
	law := func(c, k, shift float64) []*Outcome {
		return each([]float64{0.001, 0.002, 0.005}, func(p float64) *Outcome { return made(p, c*math.Pow(p-shift, k)) })
	}
	withTimeout := made(0.001, 1)
	withTimeout.Flows[0][1].Timeouts = 1
	for name, c := range map[string]struct{ got, want float64 }{
		"exponent":         {exponent(law(0.3, -0.8, 0), eventRate, carriedWindow), -0.8},
		"constant":         {fittedConstant(law(0.9, -0.5, 0)), 0.9},
		"left out":         {fittedConstant(withinTheModel(append(law(0.9, -0.5, 0), withTimeout, made(0.1, 1)))), 0.9},
		"shift":            {fittedShift(append(law(1.2, -0.5, 0.0007), law(1.2, -0.5, 0)...)), 0.0007},
		"no shift":         {1 + fittedShift(append(law(1.2, -0.5, 0), law(1.2, -0.5, 0)...)), 1},
		"fairness":         {fairness(made(0, 2, 1)), 0.9},
		"ratio":            {ratio(power)([]*Outcome{made(0, 2), made(0, 8), made(0, 1), made(0, 1)}), 4},
		"flatness":         {flatness(throughput)([]*Outcome{made(0, 4), made(0, 3), made(0, 5)}), 0.6},
		"the sweet point":  {powerShare([]*Outcome{made(0, 4), made(0, 3), made(0, 5)}), 0.8},
		"one over another": {firstOverSecond(made(0, 6, 2)), 3},
	} {
		if !(math.Abs(c.got/c.want-1) < 0.002) {
			t.Errorf("%s: got %g, want %g", name, c.got, c.want)
		}
	}
}
