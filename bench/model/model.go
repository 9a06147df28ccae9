// Package model is the law of TCP's throughput under loss,
//
//	rate = MSS/RTT · C/√p,
//
// from M. Mathis, J. Semke, J. Mahdavi and T. Ott, "The Macroscopic Behavior of
// the TCP Congestion Avoidance Algorithm", equation 3. There p counts congestion
// events for each delivered segment, not lost packets, and RTT includes queueing.
//
// It also has the two laws of Y. Baryshnikov, E. Coffman, J. Feng and V. Misra,
// "Free-Drop TCP", in which p counts every loss: C/(p·√w) for a fixed w
// (equation 4), and C/√(p − ε) for a shift (section 3).
package model

import (
	"errors"
	"fmt"
	"math"
	"time"

	"headgate/internal/units"
)

// Constant is C from the paper's table 1. Delayed acknowledgements lower it only
// for a sender whose window grows for each acknowledgement, not for each segment.
func Constant(periodicLoss, delayedAcks bool) float64 {
	switch {
	case periodicLoss && delayedAcks:
		return math.Sqrt(3.0 / 4)
	case periodicLoss:
		return math.Sqrt(3.0 / 2)
	case delayedAcks:
		return 0.93
	}
	return 1.31
}

// Law relates a flow's mean window to its loss rate. It is Mathis's unless one of
// Free-Drop's two parameters is set.
type Law struct {
	C float64
	// FreeDrop is w, and Shift is ε.
	FreeDrop, Shift float64
}

// Window is the mean window in segments. At or below a shift, Free-Drop is Reno.
func (l Law) Window(loss float64) float64 {
	switch {
	case l.FreeDrop > 0:
		return l.C / (loss * math.Sqrt(l.FreeDrop))
	case loss > l.Shift:
		return l.C / math.Sqrt(loss-l.Shift)
	}
	return l.C / math.Sqrt(loss)
}

// loss is the highest loss rate that sustains a window.
func (l Law) loss(window float64) float64 {
	if l.FreeDrop > 0 {
		return l.C / (window * math.Sqrt(l.FreeDrop))
	}
	return l.Shift + l.C*l.C/(window*window)
}

// Flow is one long transfer.
type Flow struct {
	// Rate is in bits of payload per second, and Loss is p.
	Rate, Loss float64
	RTT        time.Duration
	MSS        int
}

// Window is what the flow keeps in flight, in segments.
func (f Flow) Window() float64 { return f.Rate / 8 * f.RTT.Seconds() / float64(f.MSS) }

// Solve fills in whichever one of a flow's rate, loss and round trip is zero.
func (l Law) Solve(f Flow) (Flow, error) {
	segment := 8 * float64(f.MSS)
	switch {
	case f.Rate == 0 && f.Loss > 0 && f.RTT > 0:
		f.Rate = l.Window(f.Loss) * segment / f.RTT.Seconds()
	case f.Loss == 0 && f.Rate > 0 && f.RTT > 0:
		if f.Loss = l.loss(f.Window()); f.Loss >= 1 {
			return f, fmt.Errorf("%s over %s is a window of %.2g segments, which no loss rate gives: raise the rate or the round trip",
				units.FormatRate(f.Rate), units.FormatDuration(f.RTT), f.Window())
		}
	case f.RTT == 0 && f.Rate > 0 && f.Loss > 0:
		nanoseconds := math.Round(l.Window(f.Loss) * segment / f.Rate * float64(time.Second))
		if nanoseconds < 1 || nanoseconds >= math.MaxInt64 {
			return f, fmt.Errorf("the round trip would be %.2g s, which no path has: check the rate and the loss", l.Window(f.Loss)*segment/f.Rate)
		}
		f.RTT = time.Duration(nanoseconds)
	default:
		return f, errors.New("the model needs exactly two of the rate, the loss and the round trip")
	}
	return f, nil
}
