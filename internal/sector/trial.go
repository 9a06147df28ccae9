package sector

import "time"

const (
	// leastQueue is the shortest that a controller keeps at a full modem.
	leastQueue = 200 * time.Microsecond
	// Children's queues are alike within a factor of alike.
	alike = 3
	// A trial begins once they have been alike for suspectTime longer than not.
	suspectTime, mostAcquittal = 300 * ms, 500 * ms
	// The witness is held to trialShare of its rate. It is judged over judgeTime, from settleTime
	// after a queue of its own would have drained.
	trialShare            = 0.8
	settleTime, judgeTime = 200 * ms, 200 * ms
	longestDrain          = time.Second
	// The others get longestTrial to take up what it leaves. They may queue for trialTargets, which no jitter could pass for.
	longestTrial, trialTargets = 4 * time.Second, 2
	// The wait after a trial that finds nothing grows, unless the queue or the load changes.
	shortestWait, waitGrowth, longestWait = time.Second, 4, 64 * time.Second
	loadChange                            = 1.25
)

// trial tells a queue that a node's children share from one at each of them. One child, the
// witness, is held below its rate. A queue of its own then drains, and a shared one stays.
type trial struct {
	// timed counts the children whose queue is known.
	timed     int
	suspicion time.Duration

	// witness is nil between trials.
	witness, previous *branch
	judgeFrom, until  time.Duration
	// For the time judged, the witness's queue and the others' are summed.
	judged, witnessed, others time.Duration

	// load and queue are the node's as the last trial ended, at endedAt.
	load                 float64
	queue, endedAt, wait time.Duration
}

func (t *trial) end() {
	if t.witness != nil {
		t.witness.trialRate, t.previous, t.witness = 0, t.witness, nil
	}
	t.suspicion = 0
}

// disown follows anything that has shown the queue not to be the node's.
func (n *Node) disown(now time.Duration, load float64) {
	t := &n.trial
	t.end()
	n.rate, t.load, t.queue, t.endedAt = rate{}, load, n.meanQueue, now
	t.wait = min(waitGrowth*max(t.wait, shortestWait), longestWait)
}

func (n *Node) isTrialDue(now time.Duration) bool {
	t := &n.trial
	isChanged := n.usage > loadChange*t.load || t.load > loadChange*n.usage || n.meanQueue > 2*t.queue+n.target()
	return !n.ownsQueue && t.timed > 1 && (t.wait == 0 || now > t.endedAt+t.wait || isChanged && now > t.endedAt+shortestWait)
}

// mayTry leaves out a site with a sector that has a rate: that would be slow to take up what a witness leaves.
func (n *Node) mayTry(now time.Duration) bool { return !n.hasRateBelow && n.isTrialDue(now) }

// isAboveInDoubt gives a site the first trial, as each of its sectors would take its queue for their own.
func (n *Node) isAboveInDoubt(now time.Duration) bool {
	for above := n.parent; above != nil; above = above.parent {
		if above.trial.witness != nil || above.trial.suspicion > 0 && above.mayTry(now) {
			return true
		}
	}
	return false
}

// suspect takes the most of the queue that is explained above the node.
func (n *Node) suspect(now, elapsed, explained time.Duration) {
	t := &n.trial
	var fastest *branch
	for _, c := range n.children {
		// A light user's rate of the moment says nothing of what it will ask for next.
		if c.isTimed && c.loadedFor > suspectTime && c.meanQueue-explained > leastQueue && (fastest == nil || c.claim(t) > fastest.claim(t)) {
			fastest = c
		}
	}
	switch {
	case t.timed < 2 || fastest == nil:
		t.suspicion = min(t.suspicion, max(t.suspicion-elapsed/4, 0))
		return
	case n.meanQueue-explained <= max(leastQueue, (fastest.meanQueue-explained)/alike):
		t.suspicion = max(t.suspicion-elapsed, -mostAcquittal)
		return
	}
	if t.suspicion = min(t.suspicion+elapsed, suspectTime); t.suspicion < suspectTime || !n.mayTry(now) || n.isAboveInDoubt(now) {
		return
	}
	t.witness, t.judged, t.witnessed, t.others = fastest, 0, 0, 0
	fastest.trialRate = trialShare * fastest.usage
	t.judgeFrom = now + settleTime + min(time.Duration(float64(fastest.queue)/(1-trialShare)), longestDrain)
	t.until = now + longestTrial
}

// claim makes the fastest child the witness, as it leaves the most to the others. Those of like rates take turns.
func (c *branch) claim(t *trial) float64 {
	if c == t.previous {
		return c.usage / 2
	}
	return c.usage
}

// judge says whether the trial has found a shared queue. Only the time counts in which the others meet one.
func (t *Tree) judge(n *Node, now, elapsed, explained time.Duration) bool {
	trial, w := &n.trial, n.trial.witness
	others := t.quartile(n, func(c *branch) (time.Duration, bool) { return c.queue, c != w }) - explained
	// A witness that does not slow down proves nothing.
	hasSlowed := w.usage < w.trialRate*(1+trialShare)/(2*trialShare)
	if now > trial.judgeFrom && others > n.target() && w.isTimed && w.parent == n && hasSlowed {
		trial.judged, trial.witnessed, trial.others = trial.judged+elapsed, trial.witnessed+max(w.queue-explained, 0), trial.others+others
	}
	switch {
	case n.isAboveInDoubt(now):
		trial.end()
	case trial.judged >= judgeTime && 2*trial.witnessed > trial.others:
		return true
	case trial.judged >= judgeTime || now > trial.until:
		n.disown(now, n.usage)
	}
	return false
}
