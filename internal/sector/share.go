package sector

import (
	"math"
	"slices"
	"time"

	"headgate/cc"
)

const (
	// A node is divided from activeUse of its limit, so that one with room changes nothing.
	activeUse = 0.5
	// A subscriber that uses greedyUse of its share is taken to want more.
	greedyUse = 0.8
	// One that is on its way there is left room for growthMargin times its rate.
	growthMargin = 2
	// A window of whole segments misses its rate by up to mostShortfall, which is made up over shortfallSpan.
	mostShortfall, shortfallSpan = 0.2, 2 * time.Second
	// Minimums take mostReserved of a node, so that a subscriber with none is not cut off.
	mostReserved = 0.9
	// leastShare keeps any flow going, and is 16 kbit/s.
	leastShare = 2000
)

// division is max-min fair among all the subscribers beneath a node. Each may have scale times
// its minimum, and level more.
type division struct {
	isActive     bool
	scale, level float64
	// fullAt is when the node last held a subscriber back.
	fullAt time.Duration
}

func (d *division) shareOf(s *Subscriber) float64 {
	if !d.isActive {
		return math.Inf(1)
	}
	return max(d.scale*s.minimum+d.level, leastShare)
}

func orInfinite(rate float64) float64 {
	if rate > 0 {
		return rate
	}
	return math.Inf(1)
}

// share is the least that any node leaves it. by is that node, or nil.
func (s *Subscriber) share() (rate float64, by *Node) {
	rate = orInfinite(s.trialRate)
	for n := s.parent; n != nil; n = n.parent {
		if share := n.division.shareOf(s); share < rate {
			rate, by = share, n
		}
	}
	return rate, by
}

// Share is for the subscriber's controller.
func (s *Subscriber) Share(now time.Duration) (share cc.Share) {
	rate, _ := s.share()
	if !math.IsInf(rate, 1) {
		share.Ceiling = rate * (1 + s.shortfall)
	}
	for below, n := &s.branch, s.parent; n != nil; below, n = &n.branch, n.parent {
		share.IsInDoubt = share.IsInDoubt || n.ownsQueue && n.meanQueue > n.target() || n.meanQueue > n.target() && n.isTrialDue(now)
		switch {
		case n.ownsQueue && (isRecent(below.heldAt, now) || s.isWanting), below.trialRate > 0:
			share.Queue = max(share.Queue, n.queue+n.target())
		case n.trial.witness != nil:
			share.Queue = max(share.Queue, trialTargets*n.target())
		case n.ownsQueue:
			share.Queue = max(share.Queue, n.queue+n.target()/4)
		}
		// Whoever took the node's pauses for its own modem's would leave its share to the others, for good.
		if n.rate.allowed > 0 && n.IsFull(now) && n.trial.timed > 1 && n.peak > 2*n.evenTarget() {
			share.Queue = max(share.Queue, n.peak)
		}
	}
	return share
}

func (s *Subscriber) demand() float64 {
	want := s.usage
	if share, _ := s.share(); s.usage >= greedyUse*share {
		want = math.Inf(1)
	} else if s.isWanting {
		want *= growthMargin
	}
	return min(want, orInfinite(s.ceiling), orInfinite(s.trialRate))
}

func (s *Subscriber) noteHeld(now, elapsed time.Duration) {
	if share, by := s.share(); by != nil && s.usage >= greedyUse*share && share < orInfinite(s.ceiling) {
		s.shortfall = min(max(s.shortfall+(1-s.usage/share)*elapsed.Seconds()/shortfallSpan.Seconds(), -mostShortfall/2), mostShortfall)
		child := &s.branch
		for child.parent != by {
			child = &child.parent.branch
		}
		child.heldAt, by.division.fullAt = now, now
	}
}

// divide follows that of the nodes beneath.
func (t *Tree) divide(n *Node) {
	d, limit := &n.division, min(orInfinite(n.listed), orInfinite(n.rate.allowed), orInfinite(n.trialRate))
	if d.isActive = n.usage > activeUse*limit; !d.isActive {
		return
	}
	var reserved float64
	for _, s := range n.subscribers {
		reserved += min(s.want, s.minimum)
	}
	d.scale, t.wants = min(mostReserved*limit/max(reserved, 1), 1), t.wants[:0]
	for _, s := range n.subscribers {
		first := min(s.want, d.scale*s.minimum)
		limit, t.wants = limit-first, append(t.wants, s.want-first)
	}
	d.level = waterLevel(max(limit, 0), t.wants)
	for _, s := range n.subscribers {
		s.want = min(s.want, d.shareOf(s))
	}
}

// waterLevel is the most that one gets of rate. What nobody wants is offered to all. It sorts wants.
func waterLevel(rate float64, wants []float64) (level float64) {
	slices.Sort(wants)
	for i, want := range wants {
		if level = rate / float64(len(wants)-i); want >= level {
			break
		}
		rate -= want
	}
	return level
}
