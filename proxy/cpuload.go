package proxy

import "time"

// cpuLoad judges whether the CPU keeps up. It does not in two cases:
//   - The daemon is late: it is kept from running, as by a quota, so that all it
//     carries waits.
//   - It is saturated: every relay loop has more work than it can do.
type cpuLoad struct {
	// lateness is the recent share of time for which the daemon was kept waiting.
	lateness float64
	late     bool
	// A late daemon is idle for at least hold from changedAt. Passing connections lets
	// it recover, so the hold doubles if it is late again soon after.
	changedAt, hold time.Duration
	saturatedFor    time.Duration
}

const (
	// ordinaryDelay is more than a scheduler takes to run a thread that wakes.
	ordinaryDelay = 10 * time.Millisecond
	// loadMemory is how long either sign must last. One wait counts for at most
	// longestWait of it, so a single pause is not enough.
	loadMemory, longestWait   = time.Second, 200 * time.Millisecond
	lateShare, promptShare    = 0.3, 0.1
	saturatedShare, roomShare = 0.9, 0.5
	leastHold, mostHold       = time.Second, 16 * time.Second
	relapseTime               = 5 * time.Second
)

// observe takes a sleep that ended at now, delay of which was not asked for. busy is
// the share of it for which the least busy loop had work.
func (s *cpuLoad) observe(now, slept, delay time.Duration, busy float64) {
	var share float64
	if delay > ordinaryDelay {
		share = delay.Seconds() / slept.Seconds()
	}
	counted := min(slept, longestWait)
	s.lateness += (share - s.lateness) * counted.Seconds() / loadMemory.Seconds()
	switch {
	case !s.late && s.lateness > lateShare:
		if s.hold = min(2*s.hold, mostHold); s.hold == 0 || now-s.changedAt > relapseTime {
			s.hold = leastHold
		}
		s.late, s.changedAt = true, now
	case s.late && s.lateness < promptShare && now-s.changedAt > s.hold:
		s.late, s.changedAt = false, now
	}
	if busy >= saturatedShare {
		s.saturatedFor += counted
	} else if busy < roomShare {
		s.saturatedFor = 0
	}
}

func (s *cpuLoad) isStarved() bool { return s.late || s.saturatedFor >= loadMemory }
