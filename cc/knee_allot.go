package cc

import (
	"time"
)

const (
	// firstWindow is what servers send first, in segments.
	firstWindow = 10
	// Uploads that start together on a link of unknown rate send what it has been
	// seen to carry, from loneFlight up to firstFlights segments, though each may send smallFlight.
	loneFlight, firstFlights, smallFlight = 8, 32, 3
	// firstFlightTime is the most that a first window should take to cross the link.
	firstFlightTime = 50 * time.Millisecond
	// growthMargin is the window that a flow may have for each byte that it has in
	// flight. It lets slow start double, and leaves an idle flow a small window.
	growthMargin = 4
	// freeOpening of the rate is offered to downloads at once.
	freeOpening = 0.75
	// For openingTime after the link was used by less than quietUse, they may queue for openingQueue.
	quietUse, openingTime, openingQueue = 0.05, 150 * time.Millisecond, 10 * time.Millisecond
	// An upload's window exceeds its share by this factor and these segments, so
	// that its pace governs until the link slows down.
	paceHeadroom, paceSlack = 1.15, 1.7
	// flowHeadroom keeps each upload waiting for its turn on the link. At exactly
	// its share it keeps a rhythm of its own, and may collide with another for good.
	flowHeadroom = 1.02
	// leastDamping keeps a shaped sender's acknowledgements coming while a long queue drains.
	leastDamping = 0.1
)

// FirstWindow is smaller on a link that takes long to carry a full one.
func (k *knee) FirstWindow() int {
	if k.state == starting {
		return firstWindow
	}
	segments := k.rate * max(k.link.round, firstFlightTime).Seconds() / float64(k.link.mss)
	return int(clamp(segments, 2, firstWindow))
}

// openingWindow is a flow's window until its first tick.
func (k *knee) openingWindow() int {
	switch {
	case k.FirstWindow() < firstWindow:
		return k.FirstWindow()
	}
	return k.leastWindow()
}

// leastWindow is what a flow may have before it has shown any use for more. A
// download's first flight is acknowledged between two ticks, and must earn the
// second, unless the link has yet to carry a flight: one is seconds of a slow line.
func (k *knee) leastWindow() int {
	switch {
	case !k.paced && k.state == starting:
		return clamp(int(3*min(k.carried, 1<<20))/k.link.mss, firstWindow, 2*firstWindow)
	case !k.paced:
		return 2 * firstWindow
	case k.state == starting:
		return clamp(clamp(int(k.carried)/k.link.mss, loneFlight, firstFlights)/max(len(k.link.busy), 1), smallFlight, firstWindow)
	}
	return firstWindow
}

// isOpening says that downloads have just begun on an idle link. They are most likely a page's,
// whose requests leave gaps that only a queue can fill.
func (k *knee) isOpening() bool {
	return !k.paced && k.limits == Limits{} && k.link.now < k.quietAt+openingTime
}

// offered is the rate to divide now. A sender that grows into an open window
// sends each round's growth as one burst, so the last part opens by degrees.
func (k *knee) offered() float64 {
	if k.paced || k.state == competing || k.isOpening() {
		return k.rate
	}
	link := &k.link
	step := (k.rate*burstAllowance.Seconds() + float64(link.mss*len(link.busy))) / link.round.Seconds()
	return clamp(k.bias*link.delivered+step, freeOpening*k.rate, k.rate)
}

// pace is the sending rate of all uploads together, or zero for no limit.
func (k *knee) pace() float64 {
	if !k.paced || k.state == released {
		return 0
	}
	pace := k.rate * k.throttle()
	if k.state == holding {
		pace *= max(k.damping(k.link.queue), deepestDip) + k.unevenness()
	}
	if k.limits.Ceiling > 0 {
		pace = min(pace, k.ceiling())
	}
	return pace
}

// damping is the factor by which a pace corrects the queue, as a window does by itself.
func (k *knee) damping(queue time.Duration) float64 {
	target := k.target()
	return max(1+paceDamping*(target-queue).Seconds()/(k.link.loop()+target).Seconds(), leastDamping)
}

// usefulWindow is the most that a flow could put to use in the next round, in segments.
func (k *knee) usefulWindow(f *kneeFlow) float64 {
	target := k.target()
	rtt := clamp(f.lastRTT, f.baseRTT, f.baseRTT+target+k.link.returnQueue) + target/4
	if k.state == competing {
		rtt += k.link.queue
	}
	return float64(k.leastWindow()) + growthMargin*f.usage*rtt.Seconds()/float64(f.MSS)
}

// allot turns the rate into each busy flow's allowance.
func (k *knee) allot() {
	link, target := &k.link, k.target()
	if k.state == starting {
		k.allotAtStart(target)
		return
	}
	if k.state == released {
		k.allotReleased()
		return
	}
	divide(k.offered(), link.busy)
	k.allotShaped()
	queues := target + link.returnQueue
	if k.isOpening() {
		queues += openingQueue
	}
	if k.state == competing {
		queues += link.queue
	} else if k.isAtCeiling() {
		// Room for a queue that is not there would be used to go faster.
		queues -= max(target-link.queue, 0)
	}
	throttle, pace := k.throttle(), k.pace()
	split := link.splitFlows()
	k.turns.advance(link, len(split))
	for i, f := range split {
		fair := f.share * throttle * (f.baseRTT + queues).Seconds() / float64(f.MSS)
		if k.paced {
			f.Allowance = Allowance{Window: f.bytes(max(paceHeadroom*fair+paceSlack, 2)), Pace: flowHeadroom * pace * f.share / k.rate, DespiteLoss: true}
			continue
		}
		f.Allowance = Allowance{Window: f.bytes(max(min(k.usefulWindow(f), fair)+k.turns.rounding(link, i, len(split)), 1) + float64(f.BeyondHole/f.MSS))}
	}
}

func (k *knee) allotAtStart(target time.Duration) {
	// With a queue, the link may be very slow, and its rate is about to be measured.
	// A delay that goes on without a measurement is a longer path.
	queue := k.link.queue
	if k.roundsHigh() > 4*doubtRounds {
		queue = 0
	}
	for _, f := range k.link.busy {
		switch {
		case f.Kind != Split:
			f.share, f.Allowance = 0, Allowance{}
			k.judge(f)
		case queue > max(2*target, firstFlightTime):
			f.Window = smallFlight * f.MSS
		case queue > 2*target:
			// A smaller window would end the sender's slow start, and the queue may be a pause in service.
			f.Window = min(f.Window, max(firstWindow*f.MSS, int(f.usage*f.lastRTT.Seconds())))
		default:
			f.Window = f.bytes(k.usefulWindow(f))
		}
	}
}

// bytes rounds a window down to whole segments, and to what TCP can advertise.
func (f *kneeFlow) bytes(segments float64) int {
	const largestWindow = 1 << 30
	return int(min(segments, float64(largestWindow/f.MSS))) * f.MSS
}
