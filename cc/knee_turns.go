package cc

import "time"

const turnRounds = 16

// turns rounds downloads' windows to whole segments. Each flow has its own threshold,
// so that equal fractions add up, and the thresholds move on every turnRounds. A window
// cannot be taken back, so a segment that passes between flows is for a while with both.
// Hence no window falls as the rate rises, and a new turn gives only after a round.
type turns struct {
	count int
	began time.Duration
}

func (t *turns) advance(link *linkView, flows int) {
	if flows > 0 && link.now >= t.began+turnRounds*link.round {
		t.count, t.began = (t.count+1)%flows, link.now
	}
}

// rounding is what to add to a busy flow's segments before they are rounded down.
func (t *turns) rounding(link *linkView, flow, flows int) float64 {
	place := (flow + t.count) % flows
	if link.now < t.began+link.round+link.queue {
		place = max(place-1, 0)
	}
	return (float64(place) + 0.5) / float64(flows)
}
