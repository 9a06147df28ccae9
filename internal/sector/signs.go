package sector

import "time"

const (
	// Children's queues are the same within a factor of same. From longTargets, modems would not agree so well by chance.
	same, longTargets, longTime = 1.5, 8, 100 * ms
	// Peaks that rise from no queue within peakMemory count, until they have coincided for coincideTime.
	peakMemory, coincideTime = time.Second, 250 * ms
)

// signs show a shared queue without a trial.
type signs struct {
	longFor, coincidedFor, calmAt time.Duration
}

// showsSharedQueue finds a long queue that is the same for all children, for which no trial can wait. In a
// site it also finds the peaks that each sector makes as it tries a higher rate, and that the others meet too.
func (n *Node) showsSharedQueue(now, elapsed, explained time.Duration) bool {
	s, queue, longest := &n.signs, n.queue-explained, time.Duration(0)
	for _, c := range n.children {
		if c.isTimed {
			longest = max(longest, c.queue-explained)
		}
	}
	if s.longFor += elapsed; queue < longTargets*n.target() || same*float64(queue) < float64(longest) || !n.isTrialDue(now) {
		s.longFor = 0
	}
	switch {
	case !n.hasRateBelow || !n.isTrialDue(now):
		s.coincidedFor = 0
	case longest < n.target()/2:
		s.calmAt = now
	case longest < n.target():
	case alike*queue < longest:
		s.coincidedFor = max(s.coincidedFor-elapsed/2, 0)
	case now-s.calmAt < peakMemory:
		s.coincidedFor += elapsed
	}
	return s.longFor > longTime || s.coincidedFor > coincideTime
}
