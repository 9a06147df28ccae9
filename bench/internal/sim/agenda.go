package sim

import (
	"time"

	"headgate/bench/internal/link"
)

// agenda is the simulated clock and what is due on it. Its heap is written out
// because container/heap would allocate for every alarm.
type agenda struct {
	now    time.Duration
	alarms []alarm
}

type alarm struct {
	at time.Duration
	do func()
}

func (a *agenda) at(at time.Duration, do func()) {
	a.alarms = append(a.alarms, alarm{max(at, a.now), do})
	for heap, i := a.alarms, len(a.alarms)-1; i > 0 && heap[i].at < heap[(i-1)/2].at; i = (i - 1) / 2 {
		heap[i], heap[(i-1)/2] = heap[(i-1)/2], heap[i]
	}
}

func (a *agenda) nextAlarm() time.Duration {
	if len(a.alarms) == 0 {
		return link.Never
	}
	return a.alarms[0].at
}

// ring moves the clock to the next alarm, and runs it.
func (a *agenda) ring() {
	due, last := a.alarms[0], len(a.alarms)-1
	a.alarms[0], a.alarms = a.alarms[last], a.alarms[:last]
	for heap, i, child := a.alarms, 0, 1; child < last; i, child = child, 2*child+1 {
		if child+1 < last && heap[child+1].at < heap[child].at {
			child++
		}
		if heap[i].at <= heap[child].at {
			break
		}
		heap[i], heap[child] = heap[child], heap[i]
	}
	a.now = due.at
	due.do()
}

// timer is an alarm that can be moved. Putting it off costs nothing, which
// matters because every acknowledgement does that.
type timer struct {
	agenda     *agenda
	due, check time.Duration
	onCheck    func()
}

func (a *agenda) newTimer(do func()) *timer {
	t := &timer{agenda: a, due: link.Never, check: link.Never}
	t.onCheck = func() {
		if a.now != t.check {
			return
		}
		t.check = link.Never
		if t.due > a.now {
			t.set(t.due)
			return
		}
		t.stop()
		do()
	}
	return t
}

func (t *timer) set(due time.Duration) {
	if t.due = max(due, t.agenda.now); t.due < t.check {
		t.check = t.due
		t.agenda.at(t.due, t.onCheck)
	}
}

func (t *timer) stop() { t.due = link.Never }

func (t *timer) isSet() bool { return t.due != link.Never }
