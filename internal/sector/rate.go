package sector

import (
	"math"
	"time"
)

const (
	// The rate is cut once the queue has been leastTarget above the children's noise for longer than burstTime.
	leastTarget, burstTime = 1500 * time.Microsecond, 50 * ms
	// leastUse is how much of their shares subscribers use when they want more.
	leastUse = 0.95
	// A cut leaves cutShare of what the node carries, less what drains the queue in drainTime.
	cutShare, deepestCut = 0.97, 0.6
	drainTime            = 500 * ms
	// reactionTime passes before a cut shows, beside the queue.
	reactionTime = 150 * ms
	// After futileCuts that have not shortened the queue, it is not the node's.
	futileCuts = 4
	// Without a queue the rate grows by firstGrowth a second, and twice as fast each doublingTime.
	firstGrowth, doublingTime, mostDoublings = 0.015, 500 * ms, 6
	// A fall to deepFall may have been a pause in service, so the rate tries once to return, by returnGrowth a second.
	deepFall, returnGrowth = 0.9, 1.0
	usualSpan              = 600 * ms
	// A load of outgrown times the found rate shows that this no longer holds.
	outgrown = 1.15
	// A node is full for fullMemory after it has held a subscriber back, and keeps to its found rate for rateMemory.
	fullMemory, rateMemory = time.Second, 30 * time.Second
)

// rate follows what a node carries, once a trial has shown that its children share a queue.
type rate struct {
	// found is what the node carried at the last cut. allowed is zero while that is not in force.
	found, allowed float64
	// former was found before the last cuts.
	former float64
	// usual is the load over usualSpan.
	usual   float64
	reserve reserve
	// calm is how long the node has been full since the last cut, and queuedFor how long over its target.
	calm, queuedFor time.Duration
	// cutQueue is the queue at the last cut, or zero once that has drained.
	cutQueue, cutAt time.Duration
	// futile counts the cuts that have not shortened it, and uncut is the load before them.
	futile int
	uncut  float64
	// before was allowed ahead of them. drainsAt is halfway to when the first could have drained the queue.
	before   float64
	drainsAt time.Duration
}

func (n *Node) evenTarget() time.Duration { return leastTarget + n.noise }
func (n *Node) target() time.Duration     { return n.evenTarget() + n.rate.reserve.queue }

// explained is the most of a queue that is, or may prove to be, a node's above.
func (n *Node) explained() (queue time.Duration) {
	for above := n.parent; above != nil; above = above.parent {
		if above.ownsQueue || above.trial.witness != nil {
			queue = max(queue, max(above.queue, above.meanQueue)*5/4+above.target())
		}
	}
	return queue
}

func (t *Tree) estimate(n *Node, now, elapsed time.Duration) {
	r, explained := &n.rate, n.explained()
	queue := n.queue - explained
	// A lasting queue stops its growth, even if too few subscribers are busy for a cut to test that.
	if now-max(n.division.fullAt, r.cutAt) > rateMemory || !n.ownsQueue && r.queuedFor > fullMemory/2 {
		*r = rate{found: r.found}
	}
	if n.ownsQueue {
		r.reserve.watch(now, elapsed, queue, n.evenTarget())
	}
	r.usual += (n.usage - r.usual) * elapsed.Seconds() / usualSpan.Seconds()
	if r.queuedFor += elapsed; queue <= n.target() {
		r.queuedFor = 0
	}
	switch {
	case n.rate.allowed == 0 && n.showsSharedQueue(now, elapsed, explained):
		n.begin(now, queue)
	case n.trial.witness != nil:
		if t.judge(n, now, elapsed, explained) {
			n.begin(now, queue)
		}
	case !n.ownsQueue:
		n.suspect(now, elapsed, explained)
	case r.queuedFor > burstTime:
		n.cut(now, queue)
	}
	if r.queuedFor > 0 {
		return
	}
	if n.usage > outgrown*r.found && now > r.cutAt+fullMemory {
		r.found, r.former = 0, 0
	}
	if r.allowed > 0 {
		n.grow(now, elapsed, queue)
	}
}

func (n *Node) begin(now, queue time.Duration) {
	// Each subscriber and sector may have taken this queue for its own.
	for _, s := range n.subscribers {
		s.ownQueue = 0
		for below := s.parent; below != n; below = below.parent {
			below.rate.found, below.rate.calm = 0, (mostDoublings-1)*doublingTime
			below.trial.end()
		}
	}
	n.trial.end()
	n.rate, n.signs = rate{allowed: n.usage}, signs{}
	n.cut(now, max(queue, leastQueue))
}

func (n *Node) cut(now, queue time.Duration) {
	r := &n.rate
	if r.calm = 0; r.cutQueue > 0 && now < r.cutAt+reactionTime+min(r.cutQueue, longestDrain) {
		return
	}
	if r.cutQueue > 0 && queue < r.cutQueue*9/10 {
		r.cutQueue, r.cutAt, r.futile = queue, now, 0
		return
	}
	if r.futile++; r.futile == 1 {
		r.uncut, r.former, r.before = n.usage, r.found, r.allowed
		r.drainsAt = now + time.Duration(float64(queue)/(1-cutShare+queue.Seconds()/drainTime.Seconds()))/2
	} else if r.futile > futileCuts {
		n.disown(now, r.uncut)
		return
	}
	// A pause in service is no fall, unless the queue outlasts a cut.
	usage := n.usage
	if r.futile == 1 {
		usage = max(usage, r.usual)
	}
	// Subscribers may use a little less than they are allowed.
	carried := min(r.allowed, usage/leastUse)
	r.allowed = carried * max(cutShare-queue.Seconds()/drainTime.Seconds(), deepestCut)
	r.found, r.cutQueue, r.cutAt = usage, queue, now
}

func (n *Node) grow(now, elapsed, queue time.Duration) {
	r := &n.rate
	if r.cutQueue > 0 && now < r.drainsAt {
		// The delay has ended by itself, so the cut is taken back.
		r.allowed, r.found, r.cutQueue, r.futile = r.before, max(r.found, r.former), 0, 0
	} else if r.cutQueue > 0 {
		// The cut has helped.
		r.allowed, r.cutQueue, r.futile, n.trial.wait = max(r.allowed, cutShare*r.found), 0, 0, 0
	}
	if now-n.division.fullAt > 2*stepPeriod+elapsed {
		return
	}
	if r.calm = min(r.calm+elapsed, mostDoublings*doublingTime); queue > n.target()/2 {
		r.calm = max(r.calm-4*elapsed, 0)
	}
	growth := firstGrowth * math.Exp2(r.calm.Seconds()/doublingTime.Seconds())
	if r.found < deepFall*r.former && r.allowed < leastUse*r.former {
		growth = max(growth, returnGrowth)
	}
	growth = max(growth, reserveGrowth*(r.reserve.queue/2-queue).Seconds())
	r.allowed *= math.Exp(growth * elapsed.Seconds())
}
