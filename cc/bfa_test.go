package cc

import (
	"testing"
	"time"
)

func TestBFAFreezesAndThawsWithHysteresis(t *testing.T) {
	const ms, us = time.Millisecond, time.Microsecond
	b := newBFA().(*bfa)
	// Each variance is half the last one plus half of (rtt − the smoothed RTT so far).
	for i, step := range []struct {
		rtt, variance time.Duration
		grows         bool
	}{
		{100 * ms, 0, true},
		{120 * ms, 10 * ms, true},       // smoothed 100; at the threshold, not above it
		{118500 * us, 13 * ms, false},   // smoothed 102.5
		{104500 * us, 6500 * us, false}, // smoothed 104.5; a steady round trip stays frozen
		{80500 * us, -8750 * us, false}, // smoothed 104.5
		{90250 * us, -10000 * us, true}, // smoothed 101.5; at the threshold, which thaws
	} {
		b.onRTT(0, step.rtt)
		before := b.window()
		b.onAck(0, 1, true)
		if grew := b.window() > before; b.signedVariance != step.variance || grew != step.grows {
			t.Fatalf("step %d: the variance is %v and grew is %t, want %v and %t", i, b.signedVariance, grew, step.variance, step.grows)
		}
	}
}

func TestBFAThawsOnLossAndTimeout(t *testing.T) {
	for want, event := range map[float64]func(flowAlgorithm){10.1: flowAlgorithm.onLoss, 2: flowAlgorithm.onTimeout} {
		b := newBFA()
		b.onAck(0, 18, true)
		b.onRTT(0, 100*time.Millisecond)
		b.onRTT(0, 200*time.Millisecond)
		event(b)
		if b.onAck(0, 1, true); b.window() != want {
			t.Errorf("the window is %v, want %v", b.window(), want)
		}
	}
}
