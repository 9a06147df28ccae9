package cc

import "math"

// shape spares the steady flows a slowdown, unless the others are too few to empty the queue.
func (a *actuators) shape(e estimate, f *kneeFlow, steady float64) {
	spares := steady < mostSpared*e.rate/e.bias || e.queue < 2*e.target+leastSwing
	switch share := f.share / e.bias; {
	case e.state == competing && a.ceiling == 0:
		f.Allowance = Allowance{}
	case e.correction >= 1 || e.state != draining && (!f.isSteady() || f.usage >= greedyUse*share):
		f.queueAt(e, share*e.correction)
	case spares && e.state != draining:
		f.queueAt(e, share)
	default:
		f.queueAt(e, min(share, max(f.shaping.offered, f.usage))*e.correction)
	}
}

// queueAt leaves room for the flow's part of the link's queue, which slowing down moves here,
// but only for a window that the link has lately had use for. Any more would prolong a slow start.
func (f *kneeFlow) queueAt(e estimate, pace float64) {
	rate := max(f.share/e.bias, leastRate)
	buffered := max(f.baseRTT, e.path, leastBuffered) + 2*e.target
	if e.state == draining {
		buffered = drainBuffered * e.path
	} else if f.isSteady() {
		buffered = max(buffered, steadyBuffered)
	}
	usual := max(rate*buffered.Seconds()*math.Sqrt(e.fallen), float64(leastBacklog*f.MSS)+f.shaping.spare)
	// That window is twice the former round's bytes, of which the path now holds one round's.
	room := max(usual/math.Sqrt(e.fallen)*(2*e.fallen-1)-float64(f.Backlog), 0)
	if e.isQueueOthers() {
		room = math.Inf(1) // its window must also cover that queue
	}
	moving := float64(f.Backlog) + min(min(f.usage, rate)*(min(e.queue, longestQueue)-e.target).Seconds(), room) - rate*shedTime.Seconds()
	f.shaping.isShedding = float64(f.Backlog) > 2*usual
	f.Allowance = Allowance{Pace: max(pace, leastRate), Window: int(min(max(usual, moving), 1<<30))}
}

// capExempt gives the exempt flows their fair part of a ceiling. It returns what they leave.
func (a *actuators) capExempt(e estimate, busy, exempt []*kneeFlow) float64 {
	if len(exempt) > 0 && a.ceiling > 0 {
		a.claimants = append(append(a.claimants[:0], busy...), exempt...)
		divide(a.ceiling, a.claimants)
		clear(a.claimants)
	}
	left := a.ceiling
	for _, f := range exempt {
		if f.judge(e, a.direction); a.ceiling > 0 {
			f.queueAt(e, f.share)
		} else {
			f.Allowance = Allowance{}
		}
		left -= min(f.usage, f.Pace)
	}
	return max(left, a.ceiling/(float64(len(exempt))/backgroundWeight+1))
}

// splitPace is what the shaped flows leave of the uploads' pace.
func splitPace(e estimate, flows []*kneeFlow) float64 {
	left := e.pace
	for _, f := range flows {
		if f.Kind == Shaped {
			left -= min(f.demand(), f.Pace)
		}
	}
	return max(left, e.pace*backgroundWeight/2)
}
