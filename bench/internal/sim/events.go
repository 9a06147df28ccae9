package sim

import (
	"time"

	"headgate/bench/internal/link"
)

// eventQueue is the simulated clock and what is due on it. Its heap is written out
// because container/heap would allocate for every event.
type eventQueue struct {
	now    time.Duration
	events []event
}

type event struct {
	at time.Duration
	do func()
}

func (q *eventQueue) at(at time.Duration, do func()) {
	q.events = append(q.events, event{max(at, q.now), do})
	for heap, i := q.events, len(q.events)-1; i > 0 && heap[i].at < heap[(i-1)/2].at; i = (i - 1) / 2 {
		heap[i], heap[(i-1)/2] = heap[(i-1)/2], heap[i]
	}
}

func (q *eventQueue) nextEvent() time.Duration {
	if len(q.events) == 0 {
		return link.Never
	}
	return q.events[0].at
}

// runNext moves the clock to the next event, and runs it.
func (q *eventQueue) runNext() {
	due, last := q.events[0], len(q.events)-1
	q.events[0], q.events = q.events[last], q.events[:last]
	for heap, i, child := q.events, 0, 1; child < last; i, child = child, 2*child+1 {
		if child+1 < last && heap[child+1].at < heap[child].at {
			child++
		}
		if heap[i].at <= heap[child].at {
			break
		}
		heap[i], heap[child] = heap[child], heap[i]
	}
	q.now = due.at
	due.do()
}

// timer is an event whose time can be changed. Putting it off costs nothing, which
// matters because every acknowledgement does that.
type timer struct {
	queue      *eventQueue
	due, check time.Duration
	onCheck    func()
}

func (q *eventQueue) newTimer(do func()) *timer {
	t := &timer{queue: q, due: link.Never, check: link.Never}
	t.onCheck = func() {
		if q.now != t.check {
			return
		}
		t.check = link.Never
		if t.due > q.now {
			t.set(t.due)
			return
		}
		t.stop()
		do()
	}
	return t
}

func (t *timer) set(due time.Duration) {
	if t.due = max(due, t.queue.now); t.due < t.check {
		t.check = t.due
		t.queue.at(t.due, t.onCheck)
	}
}

func (t *timer) stop() { t.due = link.Never }

func (t *timer) isSet() bool { return t.due != link.Never }
