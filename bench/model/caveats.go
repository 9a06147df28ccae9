package model

import (
	"fmt"
	"math"
	"time"
)

// These are where Mathis et al. stop vouching for the model, by their sections.
const (
	// 3.1: the fit is good below 1%, and timeouts take over by 10%.
	timeoutsBegin, timeoutsRule = 0.01, 0.1
	// 3.1: the lowest loss rate simulated.
	leastTestedLoss = 3e-5
	// 3.4: fast retransmit needs five segments.
	leastRecoveringWindow = 5
	// 2, footnote 2: the timer acknowledges each segment if they are this far apart.
	delayedAckTimer = 200 * time.Millisecond
)

const (
	// largestWindow is TCP's (RFC 7323), in bytes.
	largestWindow = 1 << 30
	// mostLossesInSpan is the p·w at which Free-Drop's asymptotic law is about 10% low.
	mostLossesInSpan = 0.2
)

// Caveat is a reason to doubt a solution. Its code never changes.
type Caveat struct {
	Code string `json:"code"`
	Text string `json:"text"`
}

// Setting is what else is known of a flow. Sizes are bytes, and zero is not known.
type Setting struct {
	DelayedAcks             bool
	ReceiveWindow, Transfer int64
}

// Settling is how many bytes a flow sends before slow start's overshoot has worn
// off (appendix B), and at least one cycle of its sawtooth.
func (l Law) Settling(f Flow) float64 {
	window := l.Window(f.Loss)
	cycle := window * window / (l.C * l.C)
	return cycle * max(1, math.Log2(cycle/window)) * float64(f.MSS)
}

// Peak is the top of the sawtooth, in bytes: 4/3 of the mean window.
func (f Flow) Peak() float64 { return f.Window() * float64(f.MSS) * 4 / 3 }

// Caveats lists where a solved flow lies outside the model.
func (l Law) Caveats(f Flow, s Setting) []Caveat {
	caveats := []Caveat{}
	add := func(applies bool, code, text string) {
		if applies {
			caveats = append(caveats, Caveat{code, text})
		}
	}
	add(f.Loss >= timeoutsBegin && f.Loss < timeoutsRule, "timeouts",
		"From 1% loss, timeouts begin, and the model leaves them out. Take the rate as an upper bound.")
	add(f.Loss >= timeoutsRule, "timeouts",
		"From 10% loss, timeouts govern the rate, and the model does not hold.")
	add(f.Window() < leastRecoveringWindow, "small_window",
		"Below a window of 5 segments, fast retransmit fails and a loss costs a timeout.")
	add(f.Loss < leastTestedLoss, "rare_loss",
		"The paper tests no loss rate below 0.003%. The link's rate or the receiver's window is likely to bind first.")
	add(f.Peak() > largestWindow, "receive_window",
		"The window would pass 1 GiB, which no TCP receiver can offer.")
	add(f.Peak() <= largestWindow && s.ReceiveWindow > 0 && f.Peak() > float64(s.ReceiveWindow), "receive_window",
		fmt.Sprintf("The window would peak at %.0f bytes, so the receiver's %d limit the rate, and the model does not hold.", f.Peak(), s.ReceiveWindow))
	add(s.Transfer > 0 && float64(s.Transfer) < l.Settling(f), "short_transfer",
		"The transfer ends before the window settles, so the model does not hold.")
	add(s.DelayedAcks && 8*float64(f.MSS)/f.Rate > delayedAckTimer.Seconds(), "slow_packets",
		"Segments arrive over 200 ms apart, so each is acknowledged after all, and C is √2 times as large.")
	add(l.FreeDrop*f.Loss > mostLossesInSpan, "dense_loss",
		fmt.Sprintf("Free-Drop's law needs p·w far below 1, and here it is %.2g. The law understates the rate, which tends to Reno's.", l.FreeDrop*f.Loss))
	add(f.Loss <= l.Shift, "below_shift",
		"The shifted curve has no value at a loss rate up to the shift. This is Reno's, which freedrop follows there.")
	return caveats
}
