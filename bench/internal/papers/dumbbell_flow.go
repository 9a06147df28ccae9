package papers

import (
	"math"
	"time"

	"headgate/bench/internal/link"
	"headgate/cc"
)

const (
	// laterPackets must arrive before the sender takes a packet for lost.
	laterPackets = 3
	// ackDelay is BSD's, which the papers' receivers had.
	ackDelay = 200 * time.Millisecond
	// The retransmission timer is RFC 6298's, with Linux's least margin.
	firstTimeout = time.Second
	leastMargin  = 200 * time.Millisecond
	mostBackoffs = 6
)

// flow is both ends of a TCP with ideal selective acknowledgements. It has no
// sequence numbers, as the path keeps order and loses no acknowledgement. It sends
// whenever less than the window is in flight, and no timeout is ever needless.
//
// The receiver's clock runs behind by the way back, so that a packet's arrival and
// that of its acknowledgement are one event.
type flow struct {
	next time.Duration // of its next event
	Flow
	sim    *simulation
	sender *cc.Sender
	tally  Tally

	access       queue
	toLink, back ring
	ackSlots     link.Slots

	inFlight, mostInFlight int
	// suspects counts the missing packets by how many more must arrive.
	suspects        [laterPackets]int
	srtt, deviation time.Duration
	lastHeard       time.Duration
	backoffs        int

	// held counts the packets whose acknowledgement is being put off, until ackAt.
	held            int
	heldSent, ackAt time.Duration
	// A receiver with a hole puts nothing off. What is sent from repairedAt on fills it.
	repairedAt time.Duration
}

func newFlow(s *simulation, config Flow, sender *cc.Sender, ackSlots link.Slots) flow {
	f := flow{
		Flow: config, sim: s, sender: sender, ackSlots: ackSlots, next: config.Start,
		ackAt: link.Never, repairedAt: -1, mostInFlight: math.MaxInt,
	}
	if config.AccessRate > 0 {
		f.access = newQueue(s.packetTimeAt(config.AccessRate), config.AccessBuffer)
	}
	if s.ReceiveWindow > 0 {
		f.mostInFlight = s.ReceiveWindow
	}
	return f
}

func (f *flow) window() int { return min(int(f.sender.Window()), f.mostInFlight) }

// step plays the flow's next event.
func (f *flow) step() {
	switch now := f.next; {
	case now == f.back.due():
		f.receive(now, f.back.pop())
	case now == f.toLink.due():
		f.reachBottleneck(now, f.toLink.pop())
	case now == f.ackAt:
		f.acknowledge(now)
	case f.inFlight > 0:
		f.timeOut(now)
	default:
		f.lastHeard = now
		f.send(now)
	}
	if next := min(f.back.due(), f.toLink.due(), f.ackAt); next != link.Never {
		f.next = next
	} else {
		f.next = max(f.next, f.lastHeard+f.timeout())
	}
}

func (f *flow) send(now time.Duration) {
	for window := f.window(); f.inFlight < window; f.inFlight++ {
		at := now
		if f.sim.Dither > 0 {
			at += time.Duration(f.sim.random.Int64N(int64(f.sim.Dither)))
		}
		if f.AccessRate == 0 {
			f.access.freeAt = max(f.access.freeAt, at)
		} else if !f.access.admit(at) {
			f.toLink.lost++
			continue
		}
		f.toLink.push(f.access.freeAt, now)
	}
}

func (f *flow) reachBottleneck(now time.Duration, p packet) {
	f.back.lost += p.lostBefore
	if !f.sim.cross(now) {
		f.back.lost++
		f.tally.Lost++
		return
	}
	arrival := f.sim.slots.Release(f.sim.bottleneck.freeAt) + f.RTT/2
	f.back.push(f.ackSlots.Release(arrival)+f.RTT/2, p.sent)
}

func (f *flow) receive(now time.Duration, p packet) {
	f.tally.Delivered++
	f.held, f.heldSent = f.held+1, p.sent
	f.suspects[laterPackets-1] += p.lostBefore
	if f.sim.DelayedAcks && f.held == 1 && !f.suspicious() && p.sent > f.repairedAt {
		f.ackAt = now + ackDelay
		return
	}
	f.acknowledge(now)
}

func (f *flow) suspicious() bool { return f.suspects[0]|f.suspects[1]|f.suspects[2] != 0 }

func (f *flow) acknowledge(now time.Duration) {
	rtt := now - f.heldSent
	f.measure(rtt)
	// The window grows neither while the receiver's keeps it out of use, nor by a duplicate acknowledgement.
	unused := f.sim.ReceiveWindow > 0 && f.sender.Window() >= float64(f.mostInFlight)
	f.sender.OnAck(cc.Ack{Now: now, Segments: float64(f.held), RTT: rtt, Hold: unused || f.suspicious()})
	f.inFlight -= f.held
	f.held, f.ackAt, f.lastHeard, f.backoffs = 0, link.Never, now, 0

	lost := f.suspects[0]
	f.suspects = [laterPackets]int{f.suspects[1], f.suspects[2]}
	if lost > 0 {
		f.giveUp(now, lost)
	}
	f.send(now)
}

func (f *flow) giveUp(now time.Duration, packets int) {
	f.sender.OnLoss(cc.Loss{Now: now, Segments: packets, InFlight: float64(f.inFlight)})
	f.inFlight -= packets
	f.repairedAt = now
}

func (f *flow) measure(rtt time.Duration) {
	if f.tally.RTTCount == 0 {
		f.srtt, f.deviation = rtt, rtt/2
	}
	f.deviation += ((rtt - f.srtt).Abs() - f.deviation) / 4
	f.srtt += (rtt - f.srtt) / 8
	f.tally.RTTSum += rtt
	f.tally.RTTCount++
}

func (f *flow) timeout() time.Duration {
	if f.tally.RTTCount == 0 {
		return firstTimeout << f.backoffs
	}
	return (f.srtt + max(4*f.deviation, leastMargin)) << f.backoffs
}

func (f *flow) timeOut(now time.Duration) {
	f.tally.Timeouts++
	f.sender.OnTimeout(now)
	f.giveUp(now, f.inFlight)
	f.suspects, f.toLink.lost, f.back.lost = [laterPackets]int{}, 0, 0
	f.lastHeard, f.backoffs = now, min(f.backoffs+1, mostBackoffs)
	f.send(now)
}
