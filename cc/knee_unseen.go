package cc

import (
	"cmp"
	"slices"
	"time"
)

const (
	// Shaped flows that show no delay for blindTime and blindRounds get blindShare of the last
	// rate, so that no queue can form. After blindLimit that rate is too old.
	blindTime, blindRounds = 500 * time.Millisecond, 4
	blindShare             = 0.97
	blindLimit             = time.Minute
	// That rate is a mean over provenSpan of a full link, as a round's is too rough to run on.
	provenSpan = 500 * time.Millisecond
)

// watchSignal enters and leaves the blind state.
func (k *knee) watchSignal(elapsed time.Duration) {
	link := &k.link
	switch {
	case !link.known || k.state == blind || k.state == starting:
	case link.queue > k.target()/4 && k.use() > fullUse:
		k.proven = blend(cmp.Or(k.proven, link.capacity), float64(link.tickBytes)/elapsed.Seconds(), 1-fade(elapsed, provenSpan))
	case link.capacity > 0:
		k.proven = max(k.proven, fullUse*(link.delivered+link.foreign))
	}
	isBlind := link.isMostlyShaped() && link.unheard > blindTime+blindRounds*link.round
	switch {
	case k.state == starting:
	case k.state == blind && link.known:
		k.hold()
	case isBlind && (link.unheard > blindLimit || k.proven == 0) && k.limits.Ceiling == 0:
		k.restart()
	case isBlind && (link.unheard > blindLimit || k.proven == 0 || k.isAtCeiling()) && k.limits.Ceiling > 0:
		k.state, k.rate = blind, k.ceiling()
	case isBlind:
		k.state, k.rate = blind, k.bias*max(blindShare*k.proven-link.foreign, k.proven/4)
	}
}

// restart forgets the link's rate.
func (k *knee) restart() {
	k.state, k.rate, k.link.capacity, k.proven, k.lowAt = starting, 0, 0, 0, k.link.now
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

func (s *silentBytes) totalAt(at time.Duration) float64 {
	next, _ := slices.BinarySearchFunc(s.totals, at, func(t timedTotal, at time.Duration) int { return int(clamp(t.at-at, -1, 1)) })
	if next == 0 || next == len(s.totals) {
		return s.totals[max(next-1, 0)].total
	}
	before, after := s.totals[next-1], s.totals[next]
	return blend(before.total, after.total, float64(at-before.at)/float64(after.at-before.at))
}
