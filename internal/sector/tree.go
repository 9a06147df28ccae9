// Package sector finds and divides the bottlenecks that a provider's subscribers share: sectors,
// and the sites above them. Like a controller it is pure, and serves one direction. Rates are
// payload bytes per second.
//
// Each subscriber's controller finds its own modem. A Tree hears what they all deliver and what
// queues they meet, and tells each its cc.Share:
//
//	whose queue is it     trial.go, signs.go
//	the node's rate       rate.go
//	that rate, divided    share.go
package sector

import (
	"cmp"
	"slices"
	"time"

	"headgate/cc"
)

const (
	ms = time.Millisecond
	// stepPeriod is the time between two divisions.
	stepPeriod = 20 * ms
	// usageSpan smooths a subscriber's rate over a few round trips.
	usageSpan = 150 * ms
	// peakSpan is how long a peak takes to fade.
	peakSpan = time.Second
	// A modem is full if it has had a queue of its own for modemFull of the last ownQueueSpan.
	modemFull, ownQueueSpan = 0.25, 600 * ms
	// Below loadedUse of its controller's rate, a subscriber sends all that it has.
	loadedUse = 0.5
	// A subscriber is busy, and its queue known, for freshFor after the last report of either.
	freshFor = 250 * ms
)

// branch is what a Node sees of one of its children, which are nodes and subscribers.
type branch struct {
	parent *Node
	usage  float64
	// queue is common to all beneath it, and noise is the most of one that may be jitter. They are valid if isTimed.
	queue, meanQueue, noise time.Duration
	isTimed                 bool
	// peak is the longest wait of late, as after a pause in service, which queue leaves out.
	peak time.Duration
	// isWanting says that a subscriber in it uses all that it may, and has no queue of its own.
	isWanting bool
	// loadedFor is the longest that a subscriber in it has used loadedUse of its controller's rate without a break.
	loadedFor time.Duration
	// heldAt is when its parent last held back a subscriber in it.
	heldAt time.Duration
	// trialRate limits it during its parent's trial, and is otherwise zero.
	trialRate float64
}

// Subscriber is one modem. Its zero value has no parent, and no share.
type Subscriber struct {
	branch
	minimum, ceiling float64

	delivered             int
	reportedAt, sampledAt time.Duration
	isBusy                bool
	// rate is its controller's. ownQueue is the recent part of the time with a queue that no node answers for.
	rate, ownQueue float64
	// shortfall is added to its share, in parts of that, so that it gets what it is due.
	shortfall float64
	// want is its demand within the limits of the nodes that have been divided so far.
	want float64
}

// Place sets what the list says of it. A ceiling of zero is none.
func (s *Subscriber) Place(parent *Node, minimum, ceiling float64) {
	s.parent, s.minimum, s.ceiling, s.trialRate = parent, minimum, ceiling, 0
}

// Node is a site or a sector.
type Node struct {
	branch
	listed float64
	depth  int

	// children and subscribers are the busy ones, the latter at any depth.
	children    []*branch
	subscribers []*Subscriber

	// ownsQueue says that its rate is known, and holds back enough children for their queue to be its own.
	ownsQueue bool

	hasRateBelow bool

	trial    trial
	signs    signs
	rate     rate
	division division
}

// Place keeps what has been learned of the node. Its parent must have been placed. A listed rate of zero is none.
func (n *Node) Place(parent *Node, listed float64) {
	if n.parent, n.listed, n.depth = parent, listed, 0; parent != nil {
		n.depth = parent.depth + 1
	}
}

// Found is the rate at which the node was last full, or zero.
func (n *Node) Found() float64 { return n.rate.found }

// IsFull says that it has just held a subscriber back.
func (n *Node) IsFull(now time.Duration) bool { return isRecent(n.division.fullAt, now) }

func isRecent(heldAt, now time.Duration) bool { return heldAt > 0 && now-heldAt < fullMemory }

// Tree has the busy subscribers, and the nodes above them. Idle ones cost it nothing.
type Tree struct {
	busy      []*Subscriber
	nodes     []*Node
	steppedAt time.Duration
	// These are scratch space.
	durations []time.Duration
	wants     []float64
}

// Report takes one tick of a subscriber's controller.
func (t *Tree) Report(s *Subscriber, now time.Duration, delivered int, decision cc.Decision, isSampled bool) {
	if s.parent == nil {
		return
	}
	if !s.isBusy {
		s.isBusy, s.usage, s.meanQueue, s.loadedFor, t.busy = true, 0, 0, 0, append(t.busy, s)
	}
	if s.delivered, s.reportedAt, s.rate = s.delivered+delivered, now, decision.Rate; isSampled {
		s.queue, s.peak, s.noise, s.sampledAt = decision.Queue, max(s.peak, decision.Peak), decision.Target, now
	}
}

// Step follows each tick's reports.
func (t *Tree) Step(now time.Duration) {
	elapsed := min(now-t.steppedAt, usageSpan)
	if elapsed < stepPeriod {
		return
	}
	t.steppedAt = now
	t.gather(now, elapsed)
	for _, n := range slices.Backward(t.nodes) {
		if t.sumUp(n, now); n.parent != nil && (n.hasRateBelow || n.rate.allowed > 0 && n.IsFull(now)) {
			n.parent.hasRateBelow = true
		}
	}
	for _, n := range t.nodes {
		t.estimate(n, now, elapsed)
	}
	for _, s := range t.busy {
		s.want = s.demand()
	}
	for _, n := range slices.Backward(t.nodes) {
		t.divide(n)
	}
	for _, s := range t.busy {
		s.noteHeld(now, elapsed)
	}
}

func (s *Subscriber) measure(now, elapsed time.Duration) {
	s.usage += (float64(s.delivered) - s.usage*elapsed.Seconds()) / usageSpan.Seconds()
	s.delivered, s.isTimed = 0, s.sampledAt > 0 && now-s.sampledAt < freshFor
	s.meanQueue += time.Duration(int64(s.queue-s.meanQueue) * elapsed.Milliseconds() / usageSpan.Milliseconds())
	s.peak -= time.Duration(float64(s.peak) * elapsed.Seconds() / peakSpan.Seconds())
	var own float64
	if s.isTimed && s.queue-s.Share(now).Queue > s.noise/2 {
		own = 1
	}
	s.ownQueue += (own - s.ownQueue) * elapsed.Seconds() / ownQueueSpan.Seconds()
	if s.loadedFor += elapsed; s.rate == 0 || s.usage < loadedUse*s.rate {
		s.loadedFor = 0
	}
	s.isWanting = s.usage > greedyUse*s.rate && s.ownQueue < modemFull && s.usage < greedyUse*orInfinite(s.ceiling)
}

// gather lists the busy nodes, parents first.
func (t *Tree) gather(now, elapsed time.Duration) {
	before := slices.Clone(t.nodes)
	for _, n := range before {
		clear(n.children)
		clear(n.subscribers)
		n.children, n.subscribers, n.hasRateBelow = n.children[:0], n.subscribers[:0], false
	}
	t.nodes = t.nodes[:0]
	t.busy = slices.DeleteFunc(t.busy, func(s *Subscriber) bool {
		s.isBusy = s.parent != nil && now-s.reportedAt < freshFor
		return !s.isBusy
	})
	for _, s := range t.busy {
		s.measure(now, elapsed)
		s.parent.children = append(s.parent.children, &s.branch)
		for n := s.parent; n != nil; n = n.parent {
			if n.subscribers = append(n.subscribers, s); len(n.subscribers) > 1 {
				continue
			}
			if t.nodes = append(t.nodes, n); n.parent != nil {
				n.parent.children = append(n.parent.children, &n.branch)
			}
		}
	}
	slices.SortStableFunc(t.nodes, func(a, b *Node) int { return cmp.Compare(a.depth, b.depth) })
	for _, n := range before {
		if len(n.subscribers) == 0 {
			n.trial.end()
			n.division.isActive, n.ownsQueue = false, false
		}
	}
}

// sumUp finds the queue that the children have in common. Once the node has a rate, those that it
// holds back are below their own rates, so they speak for it.
func (t *Tree) sumUp(n *Node, now time.Duration) {
	held, wanting := 0, 0
	n.trial.timed, n.usage, n.isWanting, n.loadedFor = 0, 0, false, 0
	for _, c := range n.children {
		n.loadedFor = max(n.loadedFor, c.loadedFor)
		if n.usage, n.isWanting = n.usage+c.usage, n.isWanting || c.isWanting; !c.isTimed {
			continue
		}
		if n.trial.timed++; isRecent(c.heldAt, now) {
			held++
		} else if c.isWanting {
			wanting++
		}
	}
	n.isTimed, n.ownsQueue = n.trial.timed > 0, n.rate.allowed > 0 && held > 0 && held+wanting > 1
	n.noise = t.quartile(n, func(c *branch) (time.Duration, bool) { return c.noise, true })
	n.meanQueue = t.quartile(n, func(c *branch) (time.Duration, bool) { return c.meanQueue, true })
	n.queue = t.quartile(n, func(c *branch) (time.Duration, bool) { return c.queue, !n.ownsQueue || isRecent(c.heldAt, now) })
	n.peak = t.quartile(n, func(c *branch) (time.Duration, bool) { return c.peak, true })
	if n.ownsQueue && held == 1 {
		// That one's may be at its modem.
		n.queue = min(n.queue, t.quartile(n, func(c *branch) (time.Duration, bool) { return c.queue, c.isWanting && !isRecent(c.heldAt, now) }))
	}
}

// quartile is the lower one of the timed children that count, as some may add a queue of their own, or have too high a baseline.
func (t *Tree) quartile(n *Node, of func(*branch) (value time.Duration, counts bool)) time.Duration {
	t.durations = t.durations[:0]
	for _, c := range n.children {
		if value, counts := of(c); counts && c.isTimed {
			t.durations = append(t.durations, value)
		}
	}
	if slices.Sort(t.durations); len(t.durations) == 0 {
		return 0
	}
	return t.durations[(len(t.durations)-1)/4]
}
