package sector

import "time"

const (
	// leastQueue is the shortest that a controller keeps at a full modem.
	leastQueue = 300 * time.Microsecond
	// A trial begins once the children have queued together for suspectTime longer than apart.
	suspectTime, mostAcquittal = 300 * ms, time.Second
	// The witness is held to trialShare of its rate. It is judged over judgeTime, from settleTime
	// after a queue of its own would have drained.
	trialShare            = 0.8
	settleTime, judgeTime = 200 * ms, 300 * ms
	longestDrain          = time.Second
	// The others get longestTrial to take up what it leaves.
	longestTrial = 3 * time.Second
	// The wait after a trial that finds nothing doubles, unless the load changes by loadChange.
	firstWait, longestWait = time.Second, 64 * time.Second
	loadChange             = 1.25
)

// trial tells a queue that a node's children share from one at each of them. One child, the
// witness, is held below its rate. A queue of its own then drains, and a shared one stays.
type trial struct {
	// timed counts the children whose queue is known.
	timed     int
	suspicion time.Duration

	// witness is nil between trials. before is its queue as the trial began.
	witness, previous  *branch
	before             time.Duration
	judgeFrom, until   time.Duration
	judged, sawQueueIn time.Duration

	// load is the node's as the last trial ended, at endedAt.
	load          float64
	endedAt, wait time.Duration
}

func (t *trial) end() {
	if t.witness != nil {
		t.witness.trialRate, t.previous, t.witness = 0, t.witness, nil
	}
	t.suspicion = 0
}

// postponeTrial follows anything that has shown the queue not to be the node's.
func (n *Node) postponeTrial(now time.Duration) {
	t := &n.trial
	t.end()
	t.load, t.endedAt, t.wait = n.usage, now, min(max(2*t.wait, firstWait), longestWait)
}

// isAboveInDoubt gives a site the first trial, as each of its sectors would take its queue for their own.
func (n *Node) isAboveInDoubt() bool {
	for above := n.parent; above != nil; above = above.parent {
		if above.trial.witness != nil {
			return true
		}
	}
	return false
}

// suspect takes the queue that is not explained above the node.
func (n *Node) suspect(now, elapsed, explained time.Duration) {
	t := &n.trial
	var fastest *branch
	for _, c := range n.children {
		if c.isTimed && c.queue-explained > leastQueue && (fastest == nil || fastest == t.previous || c != t.previous && c.usage > fastest.usage) {
			fastest = c
		}
	}
	switch {
	case t.timed < 2 || fastest == nil:
		return
	case n.queue-explained <= leastQueue:
		t.suspicion = max(t.suspicion-elapsed, -mostAcquittal)
		return
	}
	t.suspicion = min(t.suspicion+elapsed, suspectTime)
	isChanged := n.usage > loadChange*t.load || t.load > loadChange*n.usage
	isDue := t.wait == 0 || now > t.endedAt+t.wait || isChanged && now > t.endedAt+firstWait
	if t.suspicion < suspectTime || !isDue || n.isAboveInDoubt() {
		return
	}
	t.witness, t.before, t.judged, t.sawQueueIn = fastest, fastest.queue-explained, 0, 0
	fastest.trialRate = trialShare * fastest.usage
	t.judgeFrom = now + settleTime + min(time.Duration(float64(t.before)/(1-trialShare)), longestDrain)
	t.until = now + longestTrial
}

// judge says whether the trial has found a shared queue. Only the time counts in which the others meet one.
func (n *Node) judge(now, elapsed, explained time.Duration) bool {
	t := &n.trial
	w, others, queued := t.witness, 0, 0
	for _, c := range n.children {
		if c != w && c.isTimed {
			if others++; c.queue-explained > leastQueue {
				queued++
			}
		}
	}
	// A witness that does not slow down proves nothing.
	hasSlowed := w.usage < w.trialRate*(1+trialShare)/(2*trialShare)
	if now > t.judgeFrom && 2*queued > others && w.isTimed && w.parent == n && hasSlowed {
		if t.judged += elapsed; w.queue-explained > leastQueue {
			t.sawQueueIn += elapsed
		}
	}
	switch {
	case t.sawQueueIn >= judgeTime:
		t.end()
		return true
	case t.judged-t.sawQueueIn >= judgeTime/2 || now > t.until:
		n.postponeTrial(now)
	}
	return false
}
