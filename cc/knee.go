// knee holds one direction of a link where it is full and its buffer is all but
// empty. It governs all flows together, with one rate that it divides among them.
//
// Model: the link's queue is the least one-way queueing delay of its busy flows
// (knee_link.go). While a queue stands, the rate of delivery is the link's rate
// (knee_meter.go). A flow's window is its share of the rate times its empty
// round trip plus the target (knee_share.go).
//
// States:
//
//	start    no queue has been seen; senders slow-start as they would without us
//	hold     the rate follows the queue: up below the target, down above it
//	dip      a brief slowdown, after which the delay that is left is the path's
//	compete  traffic that we cannot govern fills the buffer; keep a share of it
//
// It applies the papers' ideas to the link as a whole. docs/controllers.md gives
// the reason for each constant.

package cc

import (
	"math"
	"time"
)

const (
	// windowGain and paceGain are the share of the queue's error that the rate
	// makes up in a round. A window corrects the queue by itself and a pace does
	// not, so a pace is integrated more slowly, and damped by paceDamping.
	windowGain  = 0.4
	paceGain    = 0.12
	paceDamping = 0.5
	// After calmRounds with next to no queue, growth doubles each round, up to
	// fastestGrowth (a logarithm) per round.
	calmRounds    = 2
	fastestGrowth = 0.4
	// burstAllowance bounds the queue that one round of growth may cause.
	burstAllowance = 25 * time.Millisecond
	// The rate grows only while leastUse of it is delivered, and speeds up only
	// from eagerUse on.
	leastUse = 0.4
	eagerUse = 0.6
	// rateTolerance is how far the rate may lie from a measurement of the link.
	rateTolerance = 0.1
	// waryRounds is how long the rate grows slowly after an overflow.
	waryRounds = 25
	// rivalShare of all traffic is what governed flows keep against a rival.
	rivalShare = 0.55
	// leastRate is 16 kbit/s: no estimate, however wrong, stops a flow.
	leastRate = 2000
)

type kneeState string

const (
	starting  kneeState = "start"
	holding   kneeState = "hold"
	dipping   kneeState = "dip"
	competing kneeState = "compete"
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
	// growth is the logarithm of what the rate grows by in a calm round.
	growth float64
	// settleUntil is when the last change of rate will have shown in the queue.
	settleUntil time.Duration
	// lowAt is when the queue was last within its target, and lowRate the rate then.
	lowAt   time.Duration
	lowRate float64
	// Until waryUntil the rate grows slowly, as the buffer has just overflowed.
	waryUntil time.Duration
	// usedAt is when the rate was last delivered all but whole.
	usedAt time.Duration
	dip    dip
}

func newKnee(d Direction, limits Limits) Controller {
	k := &knee{link: newLinkView(), paced: d == Up, limits: limits, state: starting, bias: 1}
	if limits.Ceiling > 0 {
		k.state, k.rate = holding, limits.Ceiling
	}
	return k
}

func (k *knee) OnOpen(f *Flow) {
	k.link.open(f)
	segments := k.openingWindow()
	f.Allowance = Allowance{Window: segments * f.MSS, Pace: k.pace()}
}

func (k *knee) OnClose(f *Flow) { delete(k.link.flows, f) }

func (k *knee) OnTick(t Tick) Decision {
	if elapsed := t.Now - k.link.now; len(t.Flows) > 0 && elapsed > 0 {
		k.link.observe(t, k.target(), k.isLimiting())
		k.steer(elapsed)
		k.allot()
	}
	return Decision{Pace: k.pace(), Rate: k.rate, Queue: k.link.queue, Target: k.target(), State: string(k.state)}
}

// isLimiting says that the rate is in use, and is not known to be too low.
func (k *knee) isLimiting() bool {
	return k.state == holding && k.link.now > k.dip.endsAt+k.link.round && k.link.now < k.usedAt+4*k.link.round
}

func (k *knee) target() time.Duration {
	if k.limits.Target > 0 {
		return k.limits.Target
	}
	return k.link.neededQueue()
}

func (k *knee) steer(elapsed time.Duration) {
	link, target := &k.link, k.target()
	if elapsed > link.round+link.queue {
		// The link was idle, which says nothing about its queue.
		k.lowAt, k.dip.due, elapsed = k.lowAt+elapsed, max(k.dip.due, link.now+4*link.round), link.round/4
	}
	if !link.known {
		k.lowAt += elapsed
		return
	}
	switch k.state {
	case starting:
		if measured, ok := link.meter.rate(); ok && link.queue > 2*target {
			k.rate, link.capacity = measured, measured+link.foreign
			k.hold()
			k.dip.due = link.now + 10*link.round
		} else if link.congested(target) {
			k.rate, link.capacity = max(link.delivered, leastRate), link.delivered+link.foreign
			k.hold()
		}
		return
	case holding:
		k.follow(elapsed, target)
		k.considerDip(target)
	case dipping:
		k.continueDip(target)
	case competing:
		link.capacity = blend(link.capacity, link.foreign+link.delivered, 1-fade(elapsed, time.Second))
		k.rate = rivalShare * link.capacity
		if link.queue <= target || link.foreign < link.capacity/10 {
			k.hold()
		}
	}
	k.rate = max(k.rate, leastRate)
	if k.limits.Ceiling > 0 {
		k.rate = min(k.rate, k.limits.Ceiling*k.bias)
	}
}

func (k *knee) hold() {
	k.state, k.calm, k.dip.capacity = holding, 0, k.link.capacity
	k.lowAt, k.lowRate = k.link.now, k.rate
	k.settle()
}

func (k *knee) settle() { k.settleUntil = k.link.now + k.link.round + k.link.round/2 + k.link.queue }

// gap is the queue's shortfall, as a share of the time that a correction takes.
func (k *knee) gap() float64 {
	target := k.target()
	queue := k.queue(target)
	return (target - queue).Seconds() / (k.link.loop() + max(queue, target)).Seconds()
}

// queue is the link's, less what a window of whole segments cannot avoid.
func (k *knee) queue(target time.Duration) time.Duration {
	if k.paced {
		return k.link.queue
	}
	return max(min(k.link.queue, target), k.link.queue-k.link.packetTime()/2)
}

// unevenness rises from 0 to 1 as the link needs a round's worth of queue. A
// steady pace suits an even link. On others the window must lead.
func (k *knee) unevenness() float64 {
	return clamp(2*(k.link.reserve-k.link.packetTime()).Seconds()/k.link.round.Seconds()-0.5, 0, 1)
}

// follow moves the rate toward where the queue meets its target.
func (k *knee) follow(elapsed, target time.Duration) {
	link := &k.link
	rounds := elapsed.Seconds() / link.loop().Seconds()
	step := windowGain * k.gap()
	if k.paced {
		step = blend(paceGain, windowGain, k.unevenness()) * k.gap()
	}
	settled, use := link.now > k.settleUntil, link.delivered*k.bias/k.rate
	if use > 0.85 {
		k.usedAt = link.now
	}
	if link.queue > target/2 {
		k.calm = 0
	}
	measured, isMeasured := link.meter.rate()
	queue := k.queue(target)
	isMeasured = isMeasured && (link.now > link.lossSeenUntil || link.lossRate < heavyLoss/3)

	switch {
	case queue > 2*target+link.packetTime()/2 && isMeasured:
		link.capacity = measured + link.foreign
		if k.rate > (1+rateTolerance+k.unevenness())*k.bias*measured || k.paced && k.unevenness() < rateTolerance && k.rate > measured {
			k.rate = k.bias * measured
			k.settle()
		} else if k.paced && k.rate < measured {
			k.rate = blend(k.rate, measured, min(rounds/2, 1))
		} else if settled && !k.paced && k.rate > (1-rateTolerance)*measured && use > 1-rateTolerance {
			k.rate *= math.Exp(step * rounds)
		}
	case settled && link.congested(target):
		least := max(link.delivered*(1-rateTolerance/2), link.capacity*(1-rateTolerance/2)-link.foreign, k.rate/4)
		if link.lossRate > heavyLoss {
			least = max(least, link.renoRate())
		}
		k.rate, k.waryUntil = min(k.rate, k.bias*least), link.now+waryRounds*link.round
		link.capacity = min(link.capacity, least+link.foreign)
		k.settle()
	case queue > target:
		if settled && use > eagerUse {
			k.rate *= math.Exp(max(step, -windowGain*target.Seconds()/link.loop().Seconds()) * rounds)
		}
	case use > leastUse && k.offered() == k.rate && link.now > k.dip.endsAt+2*link.loop():
		if link.now < k.waryUntil && link.lossRate < heavyLoss {
			step, k.calm = step/4, 0
		} else if link.queue <= target/2 && use > eagerUse {
			k.calm += rounds
			k.growth = k.searchGrowth(step, rounds)
			step = k.growth
		}
		k.rate *= math.Exp(step * rounds)
	}

	if link.queue > target/2 && link.queue < 2*target && settled && use > eagerUse {
		link.capacity = blend(link.capacity, link.delivered+link.foreign, rounds/4)
		if !k.paced {
			k.bias = blend(k.bias, clamp(k.rate/link.delivered, 1, 1.5), rounds/16)
		}
	}
	link.capacity = max(link.capacity, 0.8*(link.delivered+link.foreign))
	if queue <= target {
		k.lowAt, k.lowRate = link.now, k.rate
	}
}

// fullness compares the rate with that at which the link was last full.
func (k *knee) fullness() float64 {
	return (k.rate/k.bias + k.link.foreign) / max(k.link.capacity, leastRate)
}

// searchGrowth is gentle around the rate at which the link was last full, and
// brisk on either side.
func (k *knee) searchGrowth(least, rounds float64) float64 {
	fullness, doubled := k.fullness(), k.growth*math.Exp2(rounds)
	switch {
	case fullness < 1-rateTolerance/2 && k.calm > 1:
		return max(least, min((1-fullness)/2, fastestGrowth))
	case k.unevenness() > 0:
		return max(least, min(doubled, fastestGrowth))
	case k.calm < calmRounds:
		return least
	case fullness < 1+2*rateTolerance:
		return max(least, min(doubled, fastestGrowth/4, burstAllowance.Seconds()/4/k.link.loop().Seconds()))
	}
	return max(least, min(doubled, fastestGrowth))
}

// pace is the sending rate of all uploads together, or zero for no limit.
func (k *knee) pace() float64 {
	if !k.paced {
		return 0
	}
	pace := k.rate * k.throttle()
	if k.state == holding {
		pace *= max(1+paceDamping*(k.target()-k.link.queue).Seconds()/(k.link.loop()+k.target()).Seconds(), deepestDip) + k.unevenness()
	}
	if k.limits.Ceiling > 0 {
		pace = min(pace, k.limits.Ceiling)
	}
	return pace
}
