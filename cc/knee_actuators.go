package cc

import "time"

// actuators turn each flow's share into its Allowance.
type actuators struct {
	direction Direction
	// ceiling is the lesser of the user's and the share's, or zero.
	ceiling float64
	fit     ceilingFit
	turns   turns
	// claimants is scratch space.
	claimants []*kneeFlow
}

// firstWindow is smaller on a link that takes long to carry a full one.
func (e estimate) firstWindow() int {
	if e.state == starting || e.state == released || e.state == looking {
		return firstWindow
	}
	return int(clamp(e.rate*max(e.round, firstFlightTime).Seconds()/float64(e.mss), 2, firstWindow))
}

// opening is a flow's allowance until its first tick.
func (a *actuators) opening(e estimate, mss int) Allowance {
	segments := e.firstWindow()
	if e.state == starting && a.direction == Up {
		segments = smallFlight
	} else if segments == firstWindow {
		segments = a.leastWindow(e, 1)
	}
	return Allowance{Window: segments * mss, Pace: e.pace}
}

// leastWindow is what a flow may have before it has shown any use for more, in segments. A
// download's first flight is acknowledged between two ticks, and must earn the second,
// unless the link has yet to carry a flight: one is seconds of a slow line.
func (a *actuators) leastWindow(e estimate, flows int) int {
	carried := int(min(e.carried/float64(e.mss), firstFlights))
	switch {
	case a.direction == Down && e.state == starting:
		return clamp(3*carried, firstWindow, 2*firstWindow)
	case a.direction == Down:
		return 2 * firstWindow
	case e.state == starting:
		return clamp(max(carried, loneFlight)/max(flows, 1), smallFlight, firstWindow)
	}
	return firstWindow
}

// usefulWindow is the most that a flow could put to use in the next round, in segments.
func (a *actuators) usefulWindow(e estimate, f *kneeFlow, flows int) float64 {
	rtt := clamp(f.lastRTT, f.baseRTT, f.baseRTT+e.target+e.returnQueue) + e.target/4
	if e.isQueueOthers() {
		rtt += e.queue
	}
	return float64(a.leastWindow(e, flows)) + growthMargin*f.segmentsIn(f.usage, rtt)
}

func (a *actuators) apply(e estimate, flows []*kneeFlow) {
	split, steady, usage := 0, 0.0, 0.0
	for _, f := range flows {
		if usage += f.average; f.Kind == Split {
			split++
		} else if f.judge(e, a.direction); f.isSteady() {
			steady += f.shaping.offered
		}
	}
	a.turns.advance(e, split)
	place := 0
	for _, f := range flows {
		if e.state != looking {
			f.isLooked, f.looked = false, 0
		} else if !f.isLooked {
			f.isLooked, f.looked = true, e.looked*f.average/max(usage, leastRate)
		}
		switch {
		case e.state == starting:
			a.start(e, f, len(flows))
		case f.looked > 0 && !f.isSteady():
			a.look(e, f)
		case (e.state == released || e.state == looking) && a.ceiling == 0:
			a.free(f)
		case f.Kind != Split:
			a.shape(e, f, steady)
		case a.direction == Up:
			// The window only stops an upload that the link has slowed under.
			fair := f.segmentsIn(f.share*e.throttle, f.baseRTT+e.windowQueue)
			f.Allowance = Allowance{Window: f.bytes(max(paceHeadroom*fair+paceSlack, 2)), Pace: flowHeadroom * e.pace * f.share / e.rate, DespiteLoss: true}
		default:
			fair := min(a.fit.window(f, f.segmentsIn(f.share*e.throttle, f.baseRTT+e.windowQueue), e.throttle, split), a.usefulWindow(e, f, len(flows)))
			f.Allowance = Allowance{Window: f.window(max(fair+a.turns.rounding(e, place, split), 1))}
			place++
		}
	}
}

// start pauses growth at a queue, as the link may be very slow, and its rate is about to be measured.
func (a *actuators) start(e estimate, f *kneeFlow, flows int) {
	// After a restart, the pace from before it would keep the link from ever showing its rate.
	f.Allowance = Allowance{Window: f.Window}
	switch {
	case f.Kind != Split:
		f.share, f.Window = 0, 0
	case e.queue > max(2*e.target, firstFlightTime):
		f.Window = smallFlight * f.MSS
	case e.queue > 2*e.target:
		// A smaller window would end the sender's slow start, and the queue may be a pause in service.
		f.Window = min(f.Window, f.bytes(max(firstWindow, f.segmentsIn(f.usage, f.lastRTT))))
	default:
		f.Window = f.bytes(a.usefulWindow(e, f, flows))
	}
}

func (a *actuators) free(f *kneeFlow) {
	if f.Allowance = (Allowance{}); f.Kind == Split && a.direction == Down {
		f.Window = f.window(2*firstWindow + freeMargin*f.segmentsIn(f.usage, min(f.lastRTT, longestQueue/2)))
	}
}

// look leaves each flow a part of what it had as the look began.
func (*actuators) look(e estimate, f *kneeFlow) {
	if f.Kind == Split {
		f.Allowance = Allowance{Window: f.window(max(lookShare*f.segmentsIn(f.looked, f.baseRTT+e.lookedQueue), 2))}
	} else {
		f.queueAt(e, (1+lookShare)/2*f.looked)
	}
}

// window adds what has left the link and waits for a lost segment.
func (f *kneeFlow) window(segments float64) int {
	return f.bytes(segments + min(float64(f.BeyondHole/f.MSS), mostBeyondHole*segments))
}

func (f *kneeFlow) segmentsIn(rate float64, span time.Duration) float64 {
	return rate * span.Seconds() / float64(f.MSS)
}

// bytes rounds a window down to whole segments, and to what TCP can advertise.
func (f *kneeFlow) bytes(segments float64) int {
	const largestWindow = 1 << 30
	return int(min(segments, float64(largestWindow/f.MSS))) * f.MSS
}
