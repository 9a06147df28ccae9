package sector

import (
	"math"
	"time"
)

const (
	// leastTarget is the queue from which the rate is cut, unless the children's noise is more.
	leastTarget = 2 * ms
	// A cut leaves cutShare of what the node carries, less what drains the queue in drainTime.
	cutShare, deepestCut = 0.97, 0.6
	drainTime            = 500 * ms
	// reactionTime passes before a cut shows, beside the queue.
	reactionTime = 150 * ms
	// After futileCuts that have not shortened the queue, it is not the node's.
	futileCuts = 4
	// Without a queue the rate grows by firstGrowth a second, and twice as fast each doublingTime.
	firstGrowth, doublingTime = 0.02, 400 * ms
	// A load within nearShare of the found rate explains a queue. One that much above it ends its use.
	nearShare = 0.12
	// A node is full for fullMemory after it has held a subscriber back, and keeps to its found rate for rateMemory.
	fullMemory, rateMemory = time.Second, 30 * time.Second
)

// rate follows what a node carries, once a trial has shown that its children share a queue.
type rate struct {
	// found is what the node carried at the last cut. allowed is zero while that is not in force.
	found, allowed float64
	// calm is how long the node has been full with no queue.
	calm time.Duration
	// cutQueue is the queue at the last cut, or zero once that has drained.
	cutQueue, cutAt time.Duration
	futile          int
}

func (n *Node) target() time.Duration { return max(leastTarget, n.noise) }

// explained is the most of a queue that the nodes above answer for.
func (n *Node) explained(now time.Duration) (queue time.Duration) {
	for above := n.parent; above != nil; above = above.parent {
		if above.answersForQueue(now) {
			queue = max(queue, above.queue+above.target()/2)
		}
	}
	return queue
}

// answersForQueue says that a queue which all its children meet needs no trial: they met none a
// moment ago at the same rates, or the load is what has filled the node before.
func (n *Node) answersForQueue(now time.Duration) bool {
	r := &n.rate
	isShared := n.division.sharedAt > 0 && now-n.division.sharedAt < fullMemory
	return r.allowed > 0 && n.trial.timed > 1 && (isShared || n.usage > (1-nearShare)*r.found)
}

func (n *Node) estimate(now, elapsed time.Duration) {
	r, explained := &n.rate, n.explained(now)
	queue := n.queue - explained
	if r.allowed > 0 && now-max(n.division.fullAt, r.cutAt) > rateMemory {
		r.allowed = 0
	}
	switch {
	case n.trial.witness != nil:
		if n.judge(now, elapsed, explained) {
			n.begin(now, queue)
		}
	case !n.answersForQueue(now):
		n.suspect(now, elapsed, explained)
	case queue > n.target():
		n.cut(now, queue)
	}
	if queue > n.target() {
		r.calm = 0
		return
	}
	if n.usage > (1+nearShare)*r.found && now > r.cutAt+fullMemory {
		// The subscribers' controllers find a higher rate faster, and the next trial confirms it.
		*r = rate{}
	}
	if r.allowed > 0 {
		n.grow(now, elapsed)
	}
}

func (n *Node) begin(now, queue time.Duration) {
	// A sector may have taken this queue for its own.
	for _, s := range n.subscribers {
		for below := s.parent; below != n; below = below.parent {
			below.rate = rate{}
		}
	}
	n.rate = rate{allowed: n.usage}
	n.cut(now, max(queue, leastQueue))
}

func (n *Node) cut(now, queue time.Duration) {
	r := &n.rate
	if r.cutQueue > 0 && now < r.cutAt+reactionTime+min(r.cutQueue, longestDrain) {
		return
	}
	if r.cutQueue > 0 && queue < r.cutQueue*9/10 {
		r.cutQueue, r.cutAt, r.futile = queue, now, 0
		return
	}
	if r.futile++; r.futile > futileCuts {
		*r = rate{}
		n.postponeTrial(now)
		return
	}
	// Subscribers may use a little less than they are allowed.
	carried := min(r.allowed, (1+nearShare/2)*n.usage)
	r.allowed = carried * max(cutShare-queue.Seconds()/drainTime.Seconds(), deepestCut)
	r.found, r.cutQueue, r.cutAt = n.usage, queue, now
}

func (n *Node) grow(now, elapsed time.Duration) {
	r := &n.rate
	if r.cutQueue > 0 {
		// The cut has helped.
		r.allowed, r.cutQueue, r.futile, n.trial.wait = max(r.allowed, cutShare*cutShare*r.found), 0, 0, 0
	}
	if now-n.division.fullAt > 2*stepPeriod+elapsed {
		return
	}
	r.calm = min(r.calm+elapsed, 6*doublingTime)
	r.allowed = min(r.allowed*math.Exp(firstGrowth*math.Exp2(r.calm.Seconds()/doublingTime.Seconds())*elapsed.Seconds()), 2*r.found)
}
