package cc

import (
	"cmp"
	"time"
)

type kneeState string

const (
	// No queue has been seen. Senders slow-start as they would without us.
	starting kneeState = "start"
	// The rate follows the queue (knee_rate.go).
	holding kneeState = "hold"
	// The link is uneven, and the rate follows what it delivers. It is hold, but for that law.
	tracking kneeState = "track"
	// A brief slowdown, after which the delay that is left is the path's (knee_dip.go).
	dipping kneeState = "dip"
	// The same for shaped flows whose empty path was never seen (knee_drain.go).
	draining kneeState = "drain"
	// Shaped flows show no delay, and keep just under the last rate (knee_blind.go).
	blind kneeState = "blind"
	// Traffic that we cannot govern fills the buffer, and ours keeps a share of it.
	competing kneeState = "compete"
	// Traffic that we cannot even see fills it, and nothing is held back (knee_release.go).
	released kneeState = "release"
	// A slowdown, to see whether that traffic has gone.
	looking kneeState = "look"
)

// estimator finds the link's rate. The link's queue is the least one-way queueing delay of its
// busy flows (knee_link.go). While a queue stands, the rate of delivery is the link's rate
// (knee_meter.go). The target is as low as the link's unevenness allows (knee_service.go).
type estimator struct {
	link   linkView
	paced  bool
	limits Limits
	// ceiling is what exempt flows leave of the user's, or zero.
	ceiling float64

	state kneeState
	rate  float64
	// bias is the rate that must be allowed for each byte per second delivered.
	bias float64
	// calm counts the rounds for which the queue has been next to empty, and calmAt is when it last was.
	calm   float64
	calmAt time.Duration
	// growth is the logarithm of what the rate grows by in a calm round.
	growth float64
	// settleUntil is when the last change of rate will have shown in the queue.
	settleUntil time.Duration
	// lowAt is when the queue was last within its target, and lowRate the rate then.
	lowAt   time.Duration
	lowRate float64
	// Until waryUntil the rate grows slowly, as the buffer has just overflowed.
	waryUntil time.Duration
	// best is the highest capacity that the link has held of late.
	best struct {
		capacity float64
		at       time.Duration
	}
	// carried is the most that one round delivered before a long queue was seen.
	carried float64
	// quietAt is when the link was last all but idle, and usedAt when the rate was last used up.
	quietAt, usedAt time.Duration
	// proven is what the link has lately been seen to carry when full.
	proven  float64
	dip     dip
	drain   drain
	release release
}

// estimate is all that the allotter and the actuators know of the link.
type estimate struct {
	state kneeState
	now   time.Duration
	mss   int
	// isAllExempt says that no flow shares the rate, which is then from before the last was exempted.
	isAllExempt bool
	// rate is for all flows together, and offered the part of it to divide now. bias is as the estimator's.
	rate, offered, bias float64
	// throttle slows every flow. pace is that of all uploads together, and correction the factor for shaped flows.
	throttle, pace, correction float64
	// fallen is the factor by which the link has lately been faster.
	fallen float64
	// carried is the most bytes that a round has delivered at the start.
	carried float64
	// looked and lookedQueue are the rate and the queue ahead of a look.
	looked      float64
	lookedQueue time.Duration
	// path is the empty round trip as far as it is known. round is the same, but at least leastRound.
	path, round                time.Duration
	queue, returnQueue, target time.Duration
	// windowQueue is the delay beyond its empty path that a flow's window is to cover.
	windowQueue time.Duration
}

func newEstimator(d Direction, limits Limits) estimator {
	e := estimator{link: newLinkView(d), paced: d == Up, limits: limits, ceiling: limits.Ceiling, state: starting, bias: 1, rate: limits.Ceiling}
	if limits.Ceiling > 0 {
		e.state = holding
	}
	return e
}

// takeShare returns the new ceiling. A rate that was at the one before follows a small rise at once.
func (e *estimator) takeShare(share, before float64) (ceiling float64) {
	if ceiling = e.limits.Ceiling; share > 0 && (ceiling == 0 || share < ceiling) {
		ceiling = share
	}
	switch {
	case e.state == starting && share > 0 && e.link.usage > ceiling/2:
		// The next round of slow start would pass it.
		e.rate = ceiling
		e.hold()
	case e.isReleased() && e.link.sharedQueue > e.link.queue:
		// The queue that slowing down did not shorten is the sector's.
		e.rate, e.release.futile = cmp.Or(ceiling, e.rate), 0
		e.hold()
	case e.isAtCeiling() && ceiling > before:
		e.rate *= min(ceiling/before, 1+2*rateTolerance)
	}
	return ceiling
}

func (e *estimator) estimate() estimate {
	link, target := &e.link, e.target()
	s := estimate{
		state: e.state, now: link.now, mss: link.mss, isAllExempt: len(link.busy) == 0, rate: e.rate, offered: e.offered(), bias: e.bias, fallen: 1, carried: e.carried,
		throttle: e.throttle(), pace: e.pace(), correction: e.correction(),
		path: link.rtt, round: link.round, queue: link.queue, returnQueue: link.returnQueue, target: target, windowQueue: target + link.returnQueue + link.sharedQueue,
	}
	if link.now < e.best.at+linkMemory && link.capacity > 0 {
		s.fallen = clamp(e.best.capacity/link.capacity, 1, mostReturn)
	}
	switch {
	case e.state == starting && e.roundsHigh() > doubtRounds+1:
		// A delay that goes on without a measurement is a longer path.
		s.queue = 0
	case e.state == draining:
		s.path = e.drain.rtt
	case s.isQueueOthers():
		s.windowQueue += link.queue
		s.looked, s.lookedQueue = e.release.before, e.release.queue
	case e.isOpening():
		s.windowQueue += openingQueue
	case e.ceiling > 0 && e.rate > 0:
		// Room for a queue that is not there would be used to pass the ceiling.
		loaded := link.rtt + link.sharedQueue + min(link.queue, target)
		s.windowQueue -= max(target-link.queue-scale(loaded, max(e.ceiling/e.rate-1, 0)), 0)
	}
	if e.state == holding && e.isUneven() {
		s.state = tracking
	}
	return s
}

// isQueueOthers says that we cannot shorten the queue.
func (e estimate) isQueueOthers() bool {
	return e.state == competing || e.state == released || e.state == looking
}

// isLimiting says that the rate is what holds the senders back.
func (e *estimator) isLimiting() bool {
	return e.state == holding && !e.isAtCeiling() && e.link.now > e.dip.endsAt+e.link.round && e.link.now < e.usedAt+4*e.link.round
}

func (e *estimator) isAtCeiling() bool { return e.ceiling > 0 && e.rate >= e.ceiling }

// isPaced says that no window corrects the queue by itself.
func (e *estimator) isPaced() bool { return e.paced || e.link.isMostlyShaped() }

// isOpening says that downloads have just begun on an idle link.
func (e *estimator) isOpening() bool {
	return !e.paced && e.limits.Target == 0 && e.ceiling == 0 && e.link.now < e.quietAt+openingTime
}

func (e *estimator) target() time.Duration {
	link := &e.link
	if e.limits.Target > 0 {
		return e.limits.Target
	}
	var packet, collided time.Duration
	if e.rate > 0 {
		packet = seconds(float64(link.mss) / (e.rate + link.foreign))
	}
	if link.shaped > 0 || !e.paced && len(link.busy) > 1 {
		collided = min(packet/2, mostCollided)
	}
	return max(link.neededQueue(), packet/packetParts+collided)
}

// update follows each observation of a busy link.
func (e *estimator) update(elapsed time.Duration) {
	link, target, atCeiling := &e.link, e.target(), e.isAtCeiling()
	if elapsed > link.round+min(link.queue, longestQueue) {
		// The link was idle, which says nothing about its queue.
		e.lowAt, e.dip.due, e.quietAt, elapsed = e.lowAt+elapsed, max(e.dip.due, link.now+4*link.round), link.now, link.round/4
		if e.isReleased() {
			e.postponeLook(firstLook)
		}
	}
	if link.delivered < quietUse*link.capacity && e.use() < leastUse && link.now > e.dip.endsAt+openingTime {
		e.quietAt = link.now
	}
	e.acquit()
	switch e.watchSignal(elapsed); {
	case !link.known:
		e.lowAt += elapsed
	case e.state == starting && !e.awaitsDrain():
		e.watchStart(target)
	case e.state == holding:
		e.follow(elapsed, target)
		e.considerDip(target)
	case e.state == dipping:
		e.continueDip(target)
	case e.state == competing:
		e.compete(elapsed, target)
	case e.isReleased():
		e.continueRelease(target)
	}
	if e.state == draining {
		e.continueDrain(target)
	} else if link.known && (e.state == starting || e.state == holding) {
		e.considerDrain()
	}
	if e.state == starting {
		return
	}
	if e.rate = max(e.rate, leastRate); e.ceiling > 0 && (e.rate > e.ceiling || atCeiling && !link.known) {
		e.rate = e.ceiling
	}
}

// watchStart waits for the link to show its rate, by a queue or by overflowing.
func (e *estimator) watchStart(target time.Duration) {
	link := &e.link
	rate, measured := link.meter.rate()
	behind := link.silent.rateBehind(link.latest)
	switch {
	// Late acknowledgements of lone segments look like a queue on a far slower link.
	case measured && link.queue > 2*target && (rate > link.delivered/2 || link.isMostlyShaped()):
	// Probes may be too rare to wait for more.
	case !e.paced && link.isMostlyShaped() && link.queue > 2*target && behind*link.latest.queue.Seconds() > float64(behindSegments*link.mss):
		rate = behind
	case link.congested(target) && link.delivered*link.round.Seconds() > float64(firstWindow*link.mss):
		rate = link.delivered
	default:
		if link.queue <= 2*target {
			e.lowAt = link.now
		}
		if link.queue <= burstAllowance {
			e.carried = max(e.carried, link.delivered*link.round.Seconds())
		}
		return
	}
	e.rate, link.capacity = max(rate, leastRate), rate+link.foreign
	e.dip.due = link.now + dipRounds/2*link.round
	e.hold()
}

func (e *estimator) compete(elapsed, target time.Duration) {
	link := &e.link
	link.capacity = blend(link.capacity, link.foreign+link.delivered, 1-fade(elapsed, time.Second))
	e.rate = rivalShare * link.capacity
	switch {
	case link.queue <= target || link.foreign < rateTolerance*link.capacity:
		e.hold()
	case link.now > e.dip.endsAt+linkMemory:
		// The rival may have left a call behind, beside which our share keeps the queue up.
		e.dip.capacity = link.capacity
		e.beginDip(target)
	}
}

func (e *estimator) hold() {
	e.state, e.calm, e.dip.capacity = holding, 0, e.link.capacity
	e.lowAt, e.lowRate = e.link.now, e.rate
	e.settle()
}

func (e *estimator) settle() {
	e.settleUntil = e.link.now + e.link.round + e.link.round/2 + e.link.queue
}

// offered opens the last part of the rate by degrees, as a sender that grows into an open
// window sends each round's growth as one burst.
func (e *estimator) offered() float64 {
	link := &e.link
	if e.paced || e.state == competing || e.isReleased() || e.isOpening() {
		return e.rate
	}
	step := (e.rate*max(burstAllowance, scale(link.round, burstShare)).Seconds() + float64(link.mss*len(link.busy))) / link.round.Seconds()
	return clamp(e.bias*link.delivered+step, freeOpening*e.rate, e.rate)
}

func (e *estimator) pace() float64 {
	if !e.paced || e.isReleased() && e.ceiling == 0 {
		return 0
	}
	pace := e.rate * e.throttle()
	if e.state == holding {
		// On an uneven link the window leads, until the queue is far above its target.
		pace *= max(e.damping(), deepestDip) + e.unevenness()*clamp(2-e.link.queue.Seconds()/e.target().Seconds(), 0, 1)
	}
	if e.ceiling > 0 {
		pace = min(pace, e.ceiling)
	}
	return pace
}

// damping is the factor by which a pace corrects the queue, as a window does by itself.
func (e *estimator) damping() float64 {
	target := e.target()
	return max(1+paceDamping*(target-e.link.queue).Seconds()/(e.link.loop()+target).Seconds(), leastDamping)
}

func (e *estimator) correction() float64 {
	link, factor := &e.link, e.throttle()
	if target := e.target(); e.state == holding && link.known {
		// On an uneven link, a window would let a sender run ahead by the reserve.
		factor = e.damping() + e.unevenness()*max(target-link.queue, 0).Seconds()/(link.round+target).Seconds()
	}
	if e.ceiling > 0 {
		factor = min(factor, e.ceiling/e.rate)
	}
	return factor
}
