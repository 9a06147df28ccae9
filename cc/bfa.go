// TCP-BFA: Reno that stops growing its window while the round trip rises.
//
// Source: A. A. Awadallah and C. Rai, "TCP-BFA: Buffer Fill Avoidance", section 3.
//
// Each RTT sample updates a signed variance,
//
//	srv = gain·srv + (1 − gain)·(sample − smoothed RTT).
//
// The window freezes when srv exceeds the on threshold, and thaws when srv falls
// to the off threshold, or on a loss or a timeout.
//
// Departures:
//   - Samples are not rounded to the paper's 10 ms timer, as finer ones exist.
//   - The first window is two segments (renoFirstWindow).
//   - On a download the window is the one that the gateway advertises, so the
//     sender's own controller may use less.

package cc

import "time"

const (
	bfaOn   = 10 * time.Millisecond
	bfaOff  = -10 * time.Millisecond
	bfaGain = 0.5
	// srttGain is the weight of a new sample in TCP's smoothed RTT (RFC 6298).
	srttGain = 1.0 / 8
)

type bfa struct {
	renoWindow
	srtt, signedVariance time.Duration
	frozen               bool
}

func newBFA() flowAlgorithm { return &bfa{renoWindow: newRenoWindow()} }

func (b *bfa) onRTT(_, rtt time.Duration) {
	if b.srtt == 0 {
		b.srtt = rtt
		return
	}
	b.signedVariance = blend(b.signedVariance, rtt-b.srtt, 1-bfaGain)
	b.srtt = blend(b.srtt, rtt, srttGain)
	if b.frozen {
		b.frozen = b.signedVariance > bfaOff
	} else {
		b.frozen = b.signedVariance > bfaOn
	}
}

func (b *bfa) onAck(_ time.Duration, segments float64, inUse bool) {
	if inUse && !b.frozen {
		b.grow(segments)
	}
}

func (b *bfa) onLoss() {
	b.halve()
	b.frozen = false
}

func (b *bfa) onTimeout() {
	b.restart()
	b.frozen = false
}
