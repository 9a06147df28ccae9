package cc

import "time"

// turns rounds downloads' windows to whole segments. Each flow has its own threshold,
// so that equal fractions add up, and the thresholds move on every turnRounds. A window
// cannot be taken back, so a segment that passes between flows is for a while with both.
// Hence no window falls as the rate rises, and a new turn gives only after a round.
type turns struct {
	count int
	began time.Duration
}

func (t *turns) advance(e estimate, flows int) {
	if flows > 0 && e.now >= t.began+turnRounds*e.round {
		t.count, t.began = (t.count+1)%flows, e.now
	}
}

// rounding is what to add to a busy flow's segments before they are rounded down.
func (t *turns) rounding(e estimate, flow, flows int) float64 {
	place := (flow + t.count) % flows
	if e.now < t.began+e.round+e.queue {
		place = max(place-1, 0)
	}
	return (float64(place) + 0.5) / float64(flows)
}
