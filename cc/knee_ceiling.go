package cc

import "time"

// ceilingFit makes downloads' windows reach the user's ceiling. Below one, the queue shows what a window
// carries. At one there is no queue, and a window also covers delayed acknowledgements and the
// like. The caller paces what a window lets through beyond the ceiling.
type ceilingFit struct {
	// extra is the share by which windows are enlarged.
	extra     float64
	delivered float64
	isAt      bool
}

func (c *ceilingFit) update(e *estimator, elapsed time.Duration, isUsers bool) {
	// The link's own rate is over one round, which counts a window's burst for too much.
	bytes := 0
	for _, f := range e.link.busy {
		bytes += f.Delivered
	}
	c.delivered = blend(c.delivered, float64(bytes)/elapsed.Seconds(), 1-fade(elapsed, offeredSpan))
	elapsed = min(elapsed, offeredSpan)
	// A share of a sector follows the sector's queue, which corrects it.
	c.isAt = isUsers && (e.state == holding || e.state == dipping) && e.isAtCeiling()
	if use := c.delivered / e.rate; c.isAt && use > leastUse {
		c.extra = clamp(c.extra+(1-use)*elapsed.Seconds()/fitTime.Seconds(), 0, mostBias-1)
	} else {
		c.extra *= fade(elapsed, offeredSpan)
	}
}

// window takes and gives segments.
func (c *ceilingFit) window(f *kneeFlow, fair, throttle float64, flows int) float64 {
	if !c.isAt {
		return fair
	}
	if flows <= fewFlows {
		// Once pacing has filled its buffer, Linux may not announce that a window of one segment has reopened.
		fair = max(fair, 2)
	}
	return max((1+c.extra)*fair, f.segmentsIn(f.share*throttle, leastFitted))
}
