package cc

import (
	"math"
	"testing"
)

func TestRenoWindowArithmetic(t *testing.T) {
	r := newRenoWindow()
	for _, step := range []struct {
		name           string
		do             func()
		cwnd, ssthresh float64
	}{
		{"slow start", func() { r.grow(2); r.grow(4); r.grow(8) }, 16, math.Inf(1)},
		{"loss", r.halve, 8, 8},
		{"half a window acknowledged", func() { r.grow(4) }, 8.5, 8},
		{"timeout", r.restart, 1, 4.25},
		{"slow start up to the threshold", func() { r.grow(10) }, 4.25, 4.25},
		{"losses down to the floor", func() { r.halve(); r.halve() }, 2, 2},
	} {
		if step.do(); r.cwnd != step.cwnd || r.ssthresh != step.ssthresh {
			t.Fatalf("after %s: %+v, want a window of %v and a threshold of %v", step.name, r, step.cwnd, step.ssthresh)
		}
	}
}
