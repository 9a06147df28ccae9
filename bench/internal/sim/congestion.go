package sim

import (
	"math"
	"time"
)

const (
	initialWindow = 10
	cubicBackoff  = 0.7
	cubicScale    = 0.4 // segments per second cubed
	renoBackoff   = 0.5

	// HyStart, with Linux's figures.
	hystartWindow  = 16
	hystartSamples = 8
	hystartGap     = 2 * time.Millisecond
)

// congestion is a kernel's loss-based controller: CUBIC, or Reno. Windows count segments.
type congestion struct {
	reno              bool
	ignoresLoss       bool // as BBR does, to which the governor turns after a loss
	backoff           float64
	window, threshold float64

	// Losses up to reducedAt, a transmission's serial, have been answered.
	reducedAt     int64
	recovering    bool
	beforeTimeout struct{ window, threshold float64 }

	round, lastRound round

	// CUBIC's curve. It is drawn anew at the first growth after a reduction.
	drawn              bool
	epoch              time.Duration
	peak, origin, turn float64 // turn is in seconds after the epoch
	friendly           float64 // the window that Reno would have
}

// round is what was seen in one round trip.
type round struct {
	until              int64 // a serial
	mostFlight         int
	began, trainEnd    time.Duration
	samples            int
	leastRTT           time.Duration
	wasLimitedByWindow bool
}

// feedback is what one acknowledgement says.
type feedback struct {
	now, rtt, least         time.Duration
	delivered, lost, flight int
	latest, sent            int64 // serials
}

func newCongestion() congestion {
	return congestion{backoff: cubicBackoff, window: initialWindow, threshold: math.Inf(1)}
}

func (c *congestion) noteFlight(segments int) {
	c.round.mostFlight = max(c.round.mostFlight, segments)
	if segments >= int(c.window) {
		c.round.wasLimitedByWindow = true
	}
}

func (c *congestion) onAck(f feedback) {
	if f.latest > c.round.until {
		c.lastRound, c.round = c.round, round{until: f.sent, began: f.now, trainEnd: f.now, leastRTT: f.rtt}
	}
	delivered := float64(f.delivered)
	switch {
	case c.recovering && f.latest > c.reducedAt:
		c.recovering, c.window = false, min(c.threshold, float64(f.flight)+delivered+1)
	case c.recovering:
		// Proportional rate reduction: neither a pause nor a burst.
		c.window = min(max(c.window-(1-c.backoff)*delivered, c.threshold), float64(f.flight)+delivered+1)
	case c.window < c.threshold:
		if c.window < 2*float64(max(c.round.mostFlight, c.lastRound.mostFlight)) {
			c.window = min(c.window+delivered, c.threshold)
		}
		if !c.reno && c.window >= hystartWindow && c.round.findsPathFull(f) {
			c.threshold = c.window
		}
	case !c.round.wasLimitedByWindow && !c.lastRound.wasLimitedByWindow:
		// Linux's curve goes on meanwhile.
	case c.reno:
		c.window += delivered / c.window
	default:
		c.followCurve(f)
	}
}

// findsPathFull is HyStart: a long train of acknowledgements, or a rise in delay.
func (r *round) findsPathFull(f feedback) bool {
	if f.now-r.trainEnd <= hystartGap {
		r.trainEnd = f.now
	}
	r.samples, r.leastRTT = r.samples+1, min(r.leastRTT, f.rtt)
	rise := min(max(f.least/8, 4*time.Millisecond), 16*time.Millisecond)
	return r.trainEnd-r.began > (f.least+time.Millisecond)/2 || (r.samples > hystartSamples && r.leastRTT > f.least+rise)
}

func (c *congestion) followCurve(f feedback) {
	if !c.drawn {
		c.drawn, c.epoch, c.friendly, c.origin = true, f.now, c.window, max(c.peak, c.window)
		c.turn = math.Cbrt((c.origin - c.window) / cubicScale)
	}
	share := float64(f.delivered) / c.window
	c.friendly += 3 * (1 - cubicBackoff) / (1 + cubicBackoff) * share
	t := (f.now + f.least - c.epoch).Seconds() - c.turn
	target := max(c.origin+cubicScale*t*t*t, c.friendly)
	c.window += min(max(target-c.window, 0.01), c.window/2) * share
}

func (c *congestion) onLoss(serial, sent int64) {
	if serial > c.reducedAt && !c.ignoresLoss {
		c.reduce(sent)
		c.recovering = true
	}
}

func (c *congestion) reduce(sent int64) {
	if c.window < c.peak {
		// Fast convergence: make room for a newcomer.
		c.peak = c.window * (1 + cubicBackoff) / 2
	} else {
		c.peak = c.window
	}
	c.threshold, c.reducedAt, c.drawn = max(math.Floor(c.window*c.backoff), 2), sent, false
}

func (c *congestion) onTimeout(sent int64) {
	c.beforeTimeout.window, c.beforeTimeout.threshold = c.window, c.threshold
	c.reduce(sent)
	c.window, c.recovering = 1, false
}

// undoTimeout is F-RTO: what was sent before the timeout has arrived after all.
func (c *congestion) undoTimeout() {
	c.window, c.threshold = c.beforeTimeout.window, c.beforeTimeout.threshold
}

// restart halves the window for each timeout's length that the flow has been idle.
func (c *congestion) restart(timeouts int) {
	c.threshold = max(c.threshold, 0.75*c.window)
	c.window, c.drawn = max(math.Ldexp(c.window, -timeouts), min(c.window, initialWindow)), false
}
