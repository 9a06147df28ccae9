package cc

import (
	"math"
	"time"
)

// Resumer is a Controller that can pass what it has learned to another of its
// kind, as when one daemon replaces another. Any other starts afresh.
type Resumer interface {
	LinkEstimate() LinkEstimate
	FlowEstimate(f *Flow) FlowEstimate
	// ResumeLink comes before any flow is opened.
	ResumeLink(now time.Duration, e LinkEstimate)
	// ResumeFlow follows the flow's OnOpen, once it has its last Allowance back.
	ResumeFlow(f *Flow, e FlowEstimate)
}

// LinkEstimate is what a controller knows of one direction. Zero means unknown.
type LinkEstimate struct {
	State string
	// Rate is what the flows are allowed. Capacity is what the link last carried when
	// it was full, Best its most of late, and Bias the rate for each byte delivered.
	Rate, Capacity, Best, Bias float64
	// Delivered and Foreign are the present rates, and Loss the share of segments lost.
	Delivered, Foreign, Loss float64
	MSS                      int
	// RTT is the empty round trip, plus the ReturnQueue of the other direction.
	RTT, Queue, ReturnQueue time.Duration
	// Stall is the usual pause in service, and Reserve the queue that unevenness needs.
	Stall, Reserve time.Duration
	// ShallowFor is how much longer the buffer is taken to be shallow.
	ShallowFor time.Duration
}

// FlowEstimate is what a controller knows of one flow. Zero means unknown.
type FlowEstimate struct {
	// EmptyRTT is a small packet's round trip with no queue.
	EmptyRTT time.Duration
	// Usage is the rate of delivery.
	Usage float64
	// Segments and Threshold are a per-flow algorithm's window and end of slow start.
	Segments, Threshold float64
}

// resumedParts is how many deliveries stand in for the round before a Resume.
const resumedParts = 8

// seed makes the sum read rate, and fade as real deliveries come.
func (r *recentSum) seed(now time.Duration, rate float64, span time.Duration) {
	for part := range resumedParts {
		r.rate(now-span+time.Duration(part+1)*span/resumedParts, int(rate*span.Seconds()/resumedParts), span)
	}
}

func (k *knee) LinkEstimate() LinkEstimate {
	l := &k.link
	e := LinkEstimate{
		State: string(k.state), Rate: k.rate, Capacity: l.capacity, Bias: k.bias, Foreign: l.foreign, Loss: l.lossRate,
		MSS: l.mss, RTT: l.rtt, Queue: l.queue, ReturnQueue: l.returnQueue,
		Stall: l.service.stall, Reserve: l.service.reserve, ShallowFor: max(k.waryUntil-l.now, 0),
	}
	if l.now < k.best.at+linkMemory {
		e.Best = k.best.capacity
	}
	if len(l.busy) > 0 {
		e.Delivered = l.delivered
	}
	return e
}

func (k *knee) ResumeLink(now time.Duration, e LinkEstimate) {
	l := &k.link
	l.now, l.rtt, l.round, l.mss = now, e.RTT, max(e.RTT, leastRound), max(e.MSS, 1)
	l.queue, l.returnQueue, l.capacity, l.delivered, l.foreign, l.lossRate = e.Queue, e.ReturnQueue, e.Capacity, e.Delivered, e.Foreign, e.Loss
	l.deliveries.seed(now, e.Delivered, l.round)
	l.service.stall, l.service.reserve, l.service.deliveredAt, l.service.round.began = e.Stall, e.Reserve, now, now
	k.lowAt, k.waryUntil = now, now+e.ShallowFor
	k.best.capacity, k.best.at, k.proven = e.Best, now, e.Capacity
	if kneeState(e.State) == starting || e.Rate <= 0 {
		k.carried = e.Delivered * l.round.Seconds()
		return
	}
	k.rate, k.bias, k.dip.due = max(e.Rate, leastRate), clamp(e.Bias, 1, mostBias), now+dipRounds/2*l.round
	if k.limits.Ceiling > 0 {
		k.rate = min(k.rate, k.limits.Ceiling)
	}
	switch k.hold(); kneeState(e.State) {
	case competing:
		k.state, k.dip.endsAt = competing, now
	case released, looking:
		k.beginRelease()
	default:
	}
}

func (k *knee) FlowEstimate(flow *Flow) FlowEstimate {
	f := k.link.flows[flow]
	e := FlowEstimate{EmptyRTT: f.baseRTT, Usage: f.usage}
	if f.sampled {
		// The samples are of full segments.
		e.EmptyRTT = max(f.baseRTT-k.link.packetTime(), scale(f.baseRTT, leastEmpty))
	}
	return e
}

// ResumeFlow keeps the round trip only. One-way delays are on the clocks of the
// sensor that took them, so the flow anchors its own anew.
func (k *knee) ResumeFlow(flow *Flow, e FlowEstimate) {
	f, l := k.link.flows[flow], &k.link
	if e.EmptyRTT > 0 {
		f.emptyRTT, f.baseRTT = e.EmptyRTT, e.EmptyRTT
	}
	if e.Usage > 0 {
		f.usage, f.average, f.returnQueue, f.priorQueue = e.Usage, e.Usage, l.returnQueue, l.queue
		f.lastRTT = f.baseRTT + l.queue + l.returnQueue
	}
}

// renoBased is any algorithm that embeds reno.
type renoBased interface{ base() *reno }

func (r *reno) base() *reno { return r }

func (*flowByFlow) LinkEstimate() LinkEstimate             { return LinkEstimate{} }
func (*flowByFlow) ResumeLink(time.Duration, LinkEstimate) {}

func (c *flowByFlow) FlowEstimate(f *Flow) (e FlowEstimate) {
	if algorithm, ok := c.flows[f].algorithm.(renoBased); ok {
		r := algorithm.base()
		if e.Segments = r.cwnd; !math.IsInf(r.ssthresh, 1) {
			e.Threshold = r.ssthresh
		}
	}
	return e
}

func (c *flowByFlow) ResumeFlow(f *Flow, e FlowEstimate) {
	solo := c.flows[f]
	if algorithm, ok := solo.algorithm.(renoBased); ok && e.Segments > 0 {
		r := algorithm.base()
		if r.cwnd = min(e.Segments, r.most); e.Threshold > 0 {
			r.ssthresh = e.Threshold
		}
	}
	solo.allow(f)
}
