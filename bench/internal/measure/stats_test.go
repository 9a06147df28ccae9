package measure

import (
	"math"
	"testing"
)

// The tables give t = 4.303 for 95% with two degrees of freedom, and 4.604 for 99% with four.
func TestAgreesWithTheTables(t *testing.T) {
	if low, high, ok := Interval([]float64{9, 10, 11}); !ok || math.Abs(high-10-4.303/math.Sqrt(3)) > 0.001 || math.Abs(low+high-20) > 1e-9 {
		t.Errorf("interval %g to %g, %v", low, high, ok)
	}
	shift := 4.604 * math.Sqrt(2.0/3)
	if p, ok := pValue([]float64{-1, 0, 1}, []float64{shift - 1, shift, shift + 1}); !ok || math.Abs(p-0.01) > 0.0001 {
		t.Errorf("chance %g, %v", p, ok)
	}
}

func TestSamplesWithNoSpread(t *testing.T) {
	if p, _ := pValue([]float64{1, 1}, []float64{1, 1}); p != 1 {
		t.Errorf("equal: %g", p)
	}
	if p, _ := pValue([]float64{1, 1}, []float64{2, 2}); p != 0 {
		t.Errorf("unequal: %g", p)
	}
}

func TestSaysNothingOfTooLittle(t *testing.T) {
	for _, values := range [][]float64{nil, {1}, {1, math.Inf(1)}} {
		_, _, bounded := Interval(values)
		if _, tested := pValue(values, []float64{1, 2}); bounded || tested {
			t.Errorf("%v: interval %v, chance %v", values, bounded, tested)
		}
	}
}
