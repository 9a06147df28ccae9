package cc

import (
	"cmp"
	"slices"
	"time"
)

// watchSignal enters and leaves the blind state.
func (e *estimator) watchSignal(elapsed time.Duration) {
	link := &e.link
	switch {
	case !link.known || e.state == blind || e.state == starting:
	case link.queue > e.target()/4 && e.use() > fullUse:
		e.proven = blend(cmp.Or(e.proven, link.capacity), float64(link.tickBytes)/elapsed.Seconds(), 1-fade(elapsed, provenSpan))
	case link.capacity > 0:
		e.proven = max(e.proven, fullUse*(link.delivered+link.foreign))
	}
	isBlind := link.isMostlyShaped() && link.unheard > blindTime+blindRounds*link.round+blindProbes*link.probeGap
	switch {
	case e.state == starting || e.isReleased():
	case e.state == blind && link.known:
		e.hold()
	case isBlind && (link.unheard > blindLimit || e.proven == 0) && e.ceiling == 0:
		e.restart()
	case isBlind && (link.unheard > blindLimit || e.proven == 0 || e.isAtCeiling()) && e.ceiling > 0:
		e.state, e.rate = blind, e.ceiling
	case isBlind:
		e.state, e.rate = blind, e.bias*max(blindShare*e.proven-link.foreign, deepestDip*e.proven)
	}
}

// restart forgets the link's rate.
func (e *estimator) restart() {
	e.state, e.rate, e.link.capacity, e.proven, e.lowAt = starting, e.ceiling, 0, 0, e.link.now
	if e.ceiling > 0 {
		e.hold()
	}
}

// silentBytes shares out the bytes of flows without samples among the samples of other
// paths, so that those measure the whole link.
type silentBytes struct {
	direction Direction
	// totals has the running count at recent ticks, and spent is what has been shared out.
	totals []timedTotal
	spent  float64
}

type timedTotal struct {
	at    time.Duration
	total float64
}

func (s *silentBytes) add(now, elapsed time.Duration, bytes int) {
	if len(s.totals) == 0 {
		if bytes == 0 {
			return
		}
		s.totals, s.spent = append(s.totals, timedTotal{at: now - min(elapsed, mostSpan)}), 0
	}
	s.totals = append(s.totals, timedTotal{now, s.totals[len(s.totals)-1].total + float64(bytes)})
	for s.totals[0].at < now-2*longestQueue {
		s.totals = s.totals[1:]
	}
	if s.spent = max(s.spent, s.totals[0].total); s.totals[0].total == s.totals[len(s.totals)-1].total {
		s.totals = nil
	}
}

// spread takes waits in the order of their times. The link keeps order, so an upload's bytes
// have crossed it with a sample that was sent after them.
func (s *silentBytes) spread(waits []wait, rtt time.Duration) {
	for i := 0; i < len(waits) && len(s.totals) > 0; i++ {
		w := &waits[i]
		seenAt := w.at
		if s.direction == Up {
			seenAt -= rtt + w.queue
		}
		w.silent = int(max(s.totalAt(seenAt)-s.spent, 0))
		w.bytes, s.spent = w.bytes+w.silent, s.spent+float64(w.silent)
	}
}

// rateBehind is that of the downloads that a probe waited for, which the link sent without a pause.
func (s *silentBytes) rateBehind(w wait) float64 {
	if len(s.totals) == 0 {
		return 0
	}
	from := max(w.at-w.queue, s.totals[0].at)
	return (s.totalAt(w.at) - s.totalAt(from)) / max(w.at-from, ms).Seconds()
}

func (s *silentBytes) totalAt(at time.Duration) float64 {
	next, _ := slices.BinarySearchFunc(s.totals, at, func(t timedTotal, at time.Duration) int { return int(clamp(t.at-at, -1, 1)) })
	if next == 0 || next == len(s.totals) {
		return s.totals[max(next-1, 0)].total
	}
	before, after := s.totals[next-1], s.totals[next]
	return blend(before.total, after.total, float64(at-before.at)/float64(after.at-before.at))
}
