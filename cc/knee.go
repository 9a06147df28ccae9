package cc

import (
	"math"
	"time"
)

const (
	firstWindow = 10
	leastTarget = 1200 * time.Microsecond
)

type kneeState string

const (
	starting  kneeState = "start"
	holding   kneeState = "hold"
	draining  kneeState = "drain"
	competing kneeState = "compete"
)

type knee struct {
	paced  bool
	limits Limits
	flows  map[*Flow]*kneeFlow
	busy   []*kneeFlow
	waits  []wait
	meter  busyMeter

	state kneeState
	now   time.Duration
	rate  float64
	bias  float64

	mss                      int
	round                    time.Duration
	queue, returnQueue       time.Duration
	queueKnown               bool
	queueAt                  time.Duration
	jitter, swing            time.Duration
	meanQueue                time.Duration
	delivered, foreign       float64
	calm                     float64
	settleUntil              time.Duration
	dipFrom, dipUntil        time.Duration
	lowAt                    time.Duration
	rateWhenLow, totalAtLow  float64
	drainUntil, drainedQueue time.Duration
	total                    float64
}

func newKnee(d Direction, limits Limits) Controller {
	k := &knee{paced: d == Up, limits: limits, flows: map[*Flow]*kneeFlow{}, state: starting, bias: 1, mss: 1448, round: leastRound}
	if limits.Ceiling > 0 {
		k.state, k.rate = holding, limits.Ceiling
	}
	return k
}

func (k *knee) FirstWindow() int {
	if k.state == starting {
		return firstWindow
	}
	return clamp(int(k.rate*max(k.round, 50*time.Millisecond).Seconds())/k.mss, 2, firstWindow)
}

func (k *knee) OnOpen(f *Flow) {
	empty := f.HandshakeRTT
	if k.queueKnown {
		empty = max(empty-k.queue, empty/8)
	}
	k.flows[f] = &kneeFlow{Flow: f, baseRTT: empty, emptyRTT: empty, tickedAt: k.now}
	f.Allowance = Allowance{Window: k.FirstWindow() * f.MSS, Pace: k.rate}
}

func (k *knee) OnClose(f *Flow) { delete(k.flows, f) }

func (k *knee) OnTick(t Tick) Decision {
	dt := t.Now - k.now
	k.now = t.Now
	if len(t.Flows) > 0 && dt > 0 {
		k.sense(t, dt)
		k.steer(min(dt, k.round))
		k.allot()
	}
	return Decision{Pace: k.pace(), Rate: k.rate, Queue: k.queue, Target: k.target(), State: string(k.state)}
}

func (k *knee) span() time.Duration {
	return clamp(12*k.jitter, 8*time.Millisecond, 50*time.Millisecond)
}

func (k *knee) sense(t Tick, dt time.Duration) {
	k.busy, k.waits = k.busy[:0], k.waits[:0]
	var delivered int
	var usage, weightedRTT float64
	queue, returnQueue, known := time.Duration(math.MaxInt64), time.Duration(math.MaxInt64), false
	for _, flow := range t.Flows {
		f := k.flows[flow]
		k.busy = append(k.busy, f)
		var lowered time.Duration
		k.waits, lowered = f.absorb(k.packetTime(), k.waits)
		if lowered > k.target()/2 && k.now < k.dipUntil+k.round {
			k.dipUntil = k.now + k.round
		}
		f.meter(k.now)
		delivered += f.Delivered
		usage += f.usage
		weightedRTT += f.usage * f.baseRTT.Seconds()
		if q, ok := f.queue(k.now, k.span()); ok {
			queue, returnQueue, known = min(queue, q), min(returnQueue, f.returnQueue), true
			k.mss = f.MSS
		}
	}
	if usage > 0 {
		k.round = max(seconds(weightedRTT/usage)+k.returnQueue, leastRound)
	}
	k.queueKnown = known
	if known {
		k.queue, k.returnQueue, k.queueAt = queue, returnQueue, k.now
	}
	if len(k.waits) > 0 && known {
		least := k.waits[0].queue
		for _, w := range k.waits {
			least = min(least, w.queue)
		}
		k.jitter = blend(k.jitter, clamp(least-k.queue, 0, 2*k.jitter+time.Millisecond), min(1-fade(dt, 500*time.Millisecond), 0.1))
	}
	k.meter.add(k.waits, k.target()/2, k.mss)
	span := k.round + k.queue
	k.delivered = k.delivered*fade(dt, span) + float64(delivered)/span.Seconds()
	k.foreign = k.foreign*fade(dt, span) + float64(t.Foreign)/span.Seconds()
}

func (k *knee) packetTime() time.Duration {
	if k.rate == 0 {
		return 0
	}
	return seconds(float64(k.mss) / max(k.rate+k.foreign, k.total))
}

func (k *knee) target() time.Duration {
	if k.limits.Target > 0 {
		return k.limits.Target
	}
	return max(leastTarget, k.round/50) + k.packetTime()/2 + k.swing
}

func (k *knee) steer(dt time.Duration) {
	target := k.target()
	if !k.queueKnown {
		k.lowAt += dt
		if k.now-k.queueAt < time.Second+4*k.round {
			return
		}
		k.queue = 0
	}
	switch k.state {
	case starting:
		if busy, ok := k.meter.rate(); ok && k.queue > 2*target {
			k.rate, k.total = busy, busy+k.foreign
			k.hold()
		}
	case holding:
		k.track(dt, target)
	case draining:
		k.drain(target)
	case competing:
		k.compete(dt, target)
	}
	k.rate = max(k.rate, 0)
	if k.state != starting {
		k.rate = max(k.rate, 500)
	}
	if k.limits.Ceiling > 0 {
		k.rate = min(k.rate, k.limits.Ceiling*k.bias)
	}
}

func (k *knee) hold() {
	k.state, k.calm = holding, 0
	k.settleUntil = k.now + 2*(k.round+k.queue)
	k.lowAt, k.rateWhenLow = k.now, k.rate
	k.dipFrom = k.now + 4*k.round
	k.dipUntil = k.dipFrom + k.round
}

func (k *knee) track(dt, target time.Duration) {
	loop := k.round + k.span()/2
	rounds := dt.Seconds() / loop.Seconds()
	gap := (target - k.queue).Seconds() / (loop + max(k.queue, target)).Seconds()
	gain := 0.4
	if k.paced {
		gain = 0.12
	}
	if k.now > k.dipUntil+2*k.round {
		for _, f := range k.busy {
			if k.lowAt > k.dipFrom && f.sampledAt > k.dipUntil && f.anchoredAt < k.dipFrom {
				f.emptyRTT = 0
			}
		}
		k.dipFrom = k.now + max(2*time.Second, 20*k.round)
		k.dipUntil = k.dipFrom + k.round
	}
	dipping := k.now >= k.dipFrom
	used := k.delivered * k.bias / k.rate

	if k.queue <= target {
		k.lowAt = k.now
		k.rateWhenLow = k.rate
		k.total = max(k.total*fade(dt, 20*loop), k.delivered+k.foreign)
	}
	if k.queue > target/2 {
		k.calm = 0
	}
	busy, measured := k.meter.rate()
	switch {
	case k.queue > 2*target && measured:
		if k.now > k.settleUntil {
			k.rate *= math.Exp(gain * gap * rounds)
		}
		if k.rate > 1.15*k.bias*busy {
			k.rate = k.bias * busy
			k.settleUntil = k.now + 2*(k.round+k.queue)
		}
		k.rate = max(k.rate, 0.9*busy)
	case k.queue > target:
		if k.now > k.settleUntil && used > 0.5 {
			k.rate *= math.Exp(gain * max(gap, -2*target.Seconds()/loop.Seconds()) * rounds)
		}
	case dipping || used < 0.4:
	default:
		growth := gain * gap
		if k.queue <= target/2 && used > 0.6 {
			k.calm += rounds
			growth = min(growth*math.Exp2(max(k.calm-2, 0)), max(growth, 0.35))
		}
		k.rate *= math.Exp(growth * rounds)
	}
	if k.queue > target/2 && k.queue < 2*target && k.delivered > 0 && !dipping && k.now > k.settleUntil {
		k.bias = blend(k.bias, clamp(k.rate/k.delivered, 1, 2), rounds/16)
	}
	if k.now-k.lowAt > 5*(loop+min(k.queue, 2*loop)) && k.rate < 0.7*k.rateWhenLow || k.now-k.lowAt > 12*(loop+k.queue) {
		k.state, k.drainUntil, k.drainedQueue = draining, k.now+2*(k.round+k.queue), k.queue
		for _, f := range k.busy {
			f.beginDrain()
		}
	}
}

func (k *knee) drain(target time.Duration) {
	if k.queue < k.drainedQueue-max(target, k.drainedQueue/8) {
		k.drainedQueue, k.drainUntil = k.queue, k.now+k.round+k.queue
	}
	switch {
	case k.queue <= target:
		k.hold()
	case k.now < k.drainUntil:
	case k.foreign > k.total/2:
		k.state, k.total = competing, k.foreign+k.delivered
	default:
		for _, f := range k.busy {
			f.acceptLongerPath()
		}
		k.rate, k.queue, k.returnQueue = k.rateWhenLow, 0, 0
		k.hold()
	}
}

func (k *knee) compete(dt, target time.Duration) {
	k.total = blend(k.total, k.foreign+k.delivered, 1-fade(dt, time.Second))
	k.rate = 0.55 * k.total
	if k.queue <= target || k.foreign < k.total/10 {
		k.hold()
	}
}

func (k *knee) throttle() float64 {
	switch {
	case k.state == draining:
		return 0.25
	case k.state == holding && k.now >= k.dipFrom && k.now < k.dipUntil:
		return 0.97 - min(1.5*k.target().Seconds()/k.round.Seconds(), 0.4)
	}
	return 1
}

func (k *knee) pace() float64 {
	if !k.paced {
		return 0
	}
	correction := 0.0
	if k.state == holding {
		correction = 0.5 * (k.target() - k.queue).Seconds() / (k.round + k.span()/2 + k.queue).Seconds()
	}
	pace := k.rate * (1 + min(correction, 0.1)) * k.throttle()
	if k.limits.Ceiling > 0 {
		pace = min(pace, k.limits.Ceiling)
	}
	return pace
}

func (k *knee) allot() {
	if k.state != starting {
		divide(k.rate, k.busy)
	}
	allowed := k.target() + k.returnQueue + k.jitter
	if k.state == competing {
		allowed += k.queue
	}
	carry := 0.5
	turn := int(k.now/(8*k.round)) % len(k.busy)
	for i := range k.busy {
		f := k.busy[(i+turn)%len(k.busy)]
		rtt := (f.baseRTT + allowed).Seconds()
		segments := (firstWindow*float64(f.MSS) + 6*f.usage*rtt) / float64(f.MSS)
		if k.state == starting {
			f.Allowance = Allowance{Window: int(segments) * f.MSS}
			continue
		}
		fair := f.share * rtt / float64(f.MSS) * k.throttle()
		if k.paced {
			f.Allowance = Allowance{Window: int(1.25*fair+3) * f.MSS, Pace: f.share / k.rate * k.pace()}
			continue
		}
		segments = min(segments, fair) + carry
		whole := max(math.Floor(segments), 1)
		carry = max(segments-whole, 0)
		f.Allowance = Allowance{Window: int(whole) * f.MSS}
	}
}
