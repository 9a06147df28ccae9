// knee holds one direction of a link where it is full and its buffer is all but
// empty. It governs all flows together, with one rate that it divides among them.
//
// Model: the link's queue is the least one-way queueing delay of its busy flows
// (knee_flow.go, knee_link.go). While a queue stands, the rate of delivery is the
// link's rate (knee_meter.go). The rate follows the queue (knee_rate.go), toward
// a target that is as low as the link's unevenness allows (knee_service.go). A
// flow's window is its share of the rate times its empty round trip plus the
// target (knee_share.go, knee_allot.go). A flow that is not split gets its share
// as the rate of a queue on the gateway (knee_shaped.go).
//
// States:
//
//	start    no queue has been seen; senders slow-start as they would without us
//	hold     the rate follows the queue, or on an uneven link what is delivered
//	dip      a brief slowdown, after which the delay that is left is the path's (knee_dip.go)
//	drain    the same for shaped flows whose empty path was never seen (knee_drain.go)
//	blind    shaped flows show no delay; keep just under the last rate for a minute (knee_unseen.go)
//	compete  traffic that we cannot govern fills the buffer; keep a share of it
//	release  traffic that we cannot even see fills it; hold nothing back (knee_release.go)
//
// It applies the papers' ideas to the link as a whole. docs/controllers.md gives
// the reason for each constant.

package cc

import "time"

const (
	// rivalShare of all traffic is what governed flows keep against a rival. Being
	// under all of it, the queue drains by itself when the rival ends.
	rivalShare = 0.75
	// leastRate is 16 kbit/s: no estimate, however wrong, stops a flow.
	leastRate = 2000
	// longestQueue bounds how long anything waits for a queue to drain.
	longestQueue = 2 * time.Second
)

type kneeState string

const (
	starting  kneeState = "start"
	holding   kneeState = "hold"
	dipping   kneeState = "dip"
	draining  kneeState = "drain"
	blind     kneeState = "blind"
	competing kneeState = "compete"
	released  kneeState = "release"
)

type knee struct {
	link   linkView
	paced  bool
	limits Limits

	state kneeState
	rate  float64
	// bias is the rate that must be allowed for each byte per second delivered. A
	// window also has to cover delayed acknowledgements and the like.
	bias float64
	// calm counts the rounds for which the queue has been next to empty.
	calm float64
	// calmAt is when it last was.
	calmAt time.Duration
	// growth is the logarithm of what the rate grows by in a calm round.
	growth float64
	// settleUntil is when the last change of rate will have shown in the queue.
	settleUntil time.Duration
	// lowAt is when the queue was last within its target, and lowRate the rate then.
	lowAt   time.Duration
	lowRate float64
	// Until waryUntil the rate grows slowly, as the buffer has just overflowed.
	// Until shallowUntil it is taken to have room for only half of the usual target.
	waryUntil, shallowUntil time.Duration
	// A loss is found a round after it spoils a measurement. Until then, doubt
	// keeps the capacity from before.
	doubt struct {
		capacity float64
		until    time.Duration
	}
	// best is the highest capacity that the link has held of late.
	best struct {
		capacity float64
		at       time.Duration
	}
	// carried is the most that one round delivered before a long queue was seen.
	carried float64
	// quietAt is when the link was last all but idle.
	quietAt time.Duration
	// usedAt is when the rate was last delivered all but whole.
	usedAt  time.Duration
	dip     dip
	drain   drain
	release release
	// proven is what the link has lately been seen to carry when full.
	proven float64
	turns  turns
}

func newKnee(d Direction, limits Limits) Controller {
	k := &knee{link: newLinkView(d), paced: d == Up, limits: limits, state: starting, bias: 1}
	k.link.service.paced = k.paced
	if limits.Ceiling > 0 {
		k.state, k.rate = holding, limits.Ceiling
	}
	return k
}

func (k *knee) OnOpen(f *Flow) {
	k.link.open(f)
	if f.Kind == Split {
		f.Allowance = Allowance{Window: k.openingWindow() * f.MSS, Pace: k.pace()}
	}
}

func (k *knee) OnClose(f *Flow) { k.link.close(f) }

func (k *knee) OnTick(t Tick) Decision {
	if elapsed := t.Now - k.link.now; len(t.Flows) > 0 && elapsed > 0 {
		k.link.observe(t, k.target(), k.isLimiting())
		if k.allotExempt(); len(k.link.busy) > 0 {
			k.steer(elapsed)
			k.allot()
		}
	}
	return Decision{Pace: k.splitPace(), Rate: k.rate, Capacity: k.link.capacity, Queue: k.link.queue, Target: k.target(), State: string(k.state)}
}

// isLimiting says that the rate is what holds the senders back.
func (k *knee) isLimiting() bool {
	return k.state == holding && !k.isAtCeiling() &&
		k.link.now > k.dip.endsAt+k.link.round && k.link.now < k.usedAt+4*k.link.round
}

func (k *knee) isAtCeiling() bool { return k.limits.Ceiling > 0 && k.rate >= k.ceiling() }

// isPaced says that no window corrects the queue by itself.
func (k *knee) isPaced() bool { return k.paced || k.link.isMostlyShaped() }

func (k *knee) target() time.Duration {
	if k.limits.Target > 0 {
		return k.limits.Target
	}
	if k.link.now < k.shallowUntil {
		return k.link.neededQueue() / 2
	}
	return k.link.neededQueue()
}

func (k *knee) steer(elapsed time.Duration) {
	link, target := &k.link, k.target()
	if elapsed > link.round+min(link.queue, longestQueue) {
		// The link was idle, which says nothing about its queue.
		k.lowAt, k.dip.due, elapsed = k.lowAt+elapsed, max(k.dip.due, link.now+4*link.round), link.round/4
		k.quietAt = link.now
	}
	if link.delivered < quietUse*link.capacity && k.use() < leastUse {
		k.quietAt = link.now
	}
	atCeiling := k.isAtCeiling()
	switch k.watchSignal(elapsed); {
	case !link.known:
		k.lowAt += elapsed
	case k.state == starting && !k.awaitsDrain():
		k.watchStart(target)
	case k.state == holding:
		k.follow(elapsed, target)
		k.considerDip(target)
	case k.state == dipping:
		k.continueDip(target)
	case k.state == competing:
		k.compete(elapsed, target)
	case k.state == released:
		k.continueRelease(target)
	}
	if k.state == draining {
		k.continueDrain(target)
	} else if link.known && (k.state == starting || k.state == holding) {
		k.considerDrain()
	}
	if k.state == starting {
		return
	}
	k.rate = max(k.rate, leastRate)
	if k.limits.Ceiling > 0 && (k.rate > k.ceiling() || atCeiling && !link.known) {
		k.rate = k.ceiling()
	}
}

// watchStart waits for the link to show its rate, by a queue or by overflowing.
func (k *knee) watchStart(target time.Duration) {
	link := &k.link
	rate, measured := link.meter.rate()
	switch {
	// Late acknowledgements of lone segments look like a queue on a far slower link.
	case measured && link.queue > 2*target && (rate > link.delivered/2 || link.isMostlyShaped()):
	case link.congested(target) && link.delivered*link.round.Seconds() > float64(firstWindow*link.mss):
		rate = link.delivered
	default:
		if link.queue <= 2*target {
			k.lowAt = link.now
		}
		if link.queue <= burstAllowance {
			k.carried = max(k.carried, link.delivered*link.round.Seconds())
		}
		return
	}
	k.rate, link.capacity = max(rate, leastRate), rate+link.foreign
	k.dip.due = link.now + dipRounds/2*link.round
	k.hold()
}

func (k *knee) compete(elapsed, target time.Duration) {
	link := &k.link
	link.capacity = blend(link.capacity, link.foreign+link.delivered, 1-fade(elapsed, time.Second))
	k.rate = rivalShare * link.capacity
	switch {
	case link.queue <= target || link.foreign < link.capacity/10:
		k.hold()
	case link.now > k.dip.endsAt+linkMemory:
		// The rival may have left a call behind, beside which our share keeps the queue up.
		k.dip.capacity = link.capacity
		k.beginDip(target)
	}
}

func (k *knee) hold() {
	k.state, k.calm, k.dip.capacity = holding, 0, k.link.capacity
	k.lowAt, k.lowRate = k.link.now, k.rate
	k.settle()
}

func (k *knee) settle() { k.settleUntil = k.link.now + k.link.round + k.link.round/2 + k.link.queue }
