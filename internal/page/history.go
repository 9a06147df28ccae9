package page

import (
	"slices"
	"sync"
	"time"

	"headgate/internal/status"
)

// past is what is kept of one link.
type past struct {
	link  string
	rings [len(spans)]ring
}

func newPast(link string) *past {
	p := &past{link: link}
	for i, s := range spans {
		p.rings[i] = ring{span: s, slots: make([]slot, s.steps)}
	}
	return p
}

func (p *past) add(elapsed time.Duration, link status.Link, state status.State) {
	ways := [...]status.Direction{link.Down, link.Up}
	for i := range p.rings {
		present := p.rings[i].advance(elapsed)
		present.Samples++
		if state != status.Governing {
			present.Ungoverned++
		}
		for j, direction := range ways {
			present.Directions[j].add(direction)
		}
	}
}

// history is the past of the daemon's links. It goes by the monotonic clock, as a
// router's own may be years out until it has been online.
type history struct {
	origin time.Time

	mu    sync.Mutex
	pasts []*past
}

func newHistory(now time.Time) *history { return &history{origin: now} }

// untilSample aims at the middle of a step, so that no jitter skips or doubles one.
func (h *history) untilSample(now time.Time) time.Duration {
	return liveStep - (now.Sub(h.origin)+liveStep/2)%liveStep
}

// add forgets a link once it has been missing for as long as the plots go back.
func (h *history) add(now time.Time, s status.Snapshot) {
	h.mu.Lock()
	defer h.mu.Unlock()
	elapsed := now.Sub(h.origin)
	for _, link := range s.Links {
		p := h.of(link.Name)
		if p == nil {
			p = newPast(link.Name)
			h.pasts = append(h.pasts, p)
		}
		p.add(elapsed, link, s.State)
	}
	h.pasts = slices.DeleteFunc(h.pasts, func(p *past) bool { return int64(elapsed/dayStep)-p.rings[day].latest > daySlots })
}

// of is nil for a link that has no sample yet. With no name, it is the first of those sampled last.
func (h *history) of(link string) (chosen *past) {
	for _, p := range h.pasts {
		if p.link == link || link == "" && (chosen == nil || p.rings[live].latest > chosen.rings[live].latest) {
			chosen = p
		}
	}
	return chosen
}

// lastingSeconds is how long a delay must stay high to be worth a verdict.
const lastingSeconds = 5

// lastingDelays are those that each direction has not been below for lastingSeconds.
func (h *history) lastingDelays(link string) (delays [len(directions)]float32) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if p := h.of(link); p != nil {
		for i := range delays {
			delays[i] = p.rings[live].leastDelay(i, lastingSeconds)
		}
	}
	return delays
}

// json writes one of a link's spans. A link with no sample has one empty point.
func (h *history) json(link string, span int, now time.Time) []byte {
	h.mu.Lock()
	defer h.mu.Unlock()
	if p := h.of(link); p != nil {
		return p.rings[span].json(now.Sub(h.origin))
	}
	return (&ring{span: spans[span], slots: make([]slot, 1)}).json(0)
}
