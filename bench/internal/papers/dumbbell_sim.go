package papers

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"headgate/bench/internal/link"
	"headgate/cc"
)

// This is the papers' idealised TCP, as in ns-2, with no gateway. Package sim models
// Linux and the daemon instead, and lacks the papers' access links, packet sizes and dither.
//
// Every queue is first come, first served, so a packet's whole passage is known
// once it reaches the bottleneck. It costs two events, that and its
// acknowledgement, and a flow's events of each kind come in order. So there is no
// heap: the next event is at the head of one of a few rings.

// queue is a link with a drop-tail buffer. Its packets are all of one size.
type queue struct {
	packetTime, longestWait, freeAt time.Duration
}

func newQueue(packetTime time.Duration, packets int) queue {
	return queue{packetTime: packetTime, longestWait: packetTime * time.Duration(packets-1)}
}

// admit takes a packet if there is room. It leaves at freeAt.
func (q *queue) admit(now time.Duration) bool {
	if q.freeAt-now > q.longestWait {
		return false
	}
	q.freeAt = max(q.freeAt, now) + q.packetTime
	return true
}

type simulation struct {
	*Setup
	bottleneck queue
	losses     link.Losses
	slots      link.Slots
	random     *rand.Rand
	flows      []flow
	crossAt    []time.Duration // of each Cross's next packet
	drops      int
}

// simulate plays a setup packet by packet. One setup always gives one outcome.
func simulate(ctx context.Context, setup Setup) (*Outcome, error) {
	s, err := newSimulation(&setup)
	if err != nil {
		return nil, err
	}
	outcome := &Outcome{Setup: setup, Flows: make([]History, len(s.flows))}
	for n := 0; n <= samples && ctx.Err() == nil; n++ {
		now := s.sampleTime(n)
		s.runUntil(now)
		for i := range s.flows {
			f := &s.flows[i]
			f.tally.At, f.tally.Window, f.tally.Cuts = now, float64(f.window()), f.sender.Cuts()
			outcome.Flows[i] = append(outcome.Flows[i], f.tally)
		}
	}
	outcome.Drops = s.drops
	return outcome, ctx.Err()
}

func newSimulation(setup *Setup) (*simulation, error) {
	config := setup.link()
	s := &simulation{
		Setup: setup, bottleneck: newQueue(setup.PacketTime(), setup.Buffer),
		losses: config.NewLosses(link.Up), slots: config.NewSlots(link.Up),
		random: rand.New(rand.NewPCG(setup.Seed, 4)), // the link has the streams below 4
	}
	for _, f := range setup.Flows {
		algorithm, err := cc.Lookup(f.Controller)
		if err != nil {
			return nil, err
		}
		if algorithm.NewSender == nil {
			return nil, fmt.Errorf("%s does not treat each flow alone: choose a controller such as reno", algorithm.Name)
		}
		s.flows = append(s.flows, newFlow(s, f, algorithm.NewSender(), config.NewSlots(link.Down)))
	}
	for _, cross := range setup.Cross {
		s.crossAt = append(s.crossAt, cross.Start)
	}
	return s, nil
}

// runUntil plays the events before a moment.
func (s *simulation) runUntil(end time.Duration) {
	for {
		now, cross := end, -1
		for i, at := range s.crossAt {
			if at < now {
				now, cross = at, i
			}
		}
		s.runFlowsUntil(now)
		if cross < 0 {
			return
		}
		s.sendCross(now, cross)
	}
}

func (s *simulation) runFlowsUntil(end time.Duration) {
	for {
		first := &s.flows[0]
		for i := 1; i < len(s.flows); i++ {
			if s.flows[i].next < first.next {
				first = &s.flows[i]
			}
		}
		if first.next >= end {
			return
		}
		first.step()
	}
}

func (s *simulation) sendCross(now time.Duration, n int) {
	s.cross(now)
	gap := s.packetTimeAt(s.Cross[n].Rate)
	if s.Cross[n].Poisson {
		gap = time.Duration(s.random.ExpFloat64() * float64(gap))
	}
	if s.crossAt[n] += gap; s.crossAt[n] >= s.Cross[n].Stop {
		s.crossAt[n] = link.Never
	}
}

// cross offers a packet to the bottleneck, and reports whether it gets through.
func (s *simulation) cross(now time.Duration) bool {
	if s.losses.Next() || !s.bottleneck.admit(now) {
		s.drops++
		return false
	}
	return true
}

// packet is on its way, until at. A lost packet is no more than a count in the next one.
type packet struct {
	at, sent   time.Duration
	lostBefore int
}

// ring is a line of packets, which stops allocating once it has grown.
type ring struct {
	packets     []packet // a power of two of them
	first, next int      // they only count up
	// lost counts the packets that were lost since the last one joined.
	lost int
}

// due is when the first packet is.
func (r *ring) due() time.Duration {
	if r.first == r.next {
		return link.Never
	}
	return r.packets[r.first&(len(r.packets)-1)].at
}

func (r *ring) push(at, sent time.Duration) {
	if r.next-r.first == len(r.packets) {
		r.grow()
	}
	r.packets[r.next&(len(r.packets)-1)] = packet{at, sent, r.lost}
	r.next, r.lost = r.next+1, 0
}

// grow repeats the contents, so that each packet is also at its place under the longer mask.
func (r *ring) grow() {
	if len(r.packets) == 0 {
		r.packets = make([]packet, 1)
	}
	r.packets = append(r.packets, r.packets...)
}

func (r *ring) pop() packet {
	r.first++
	return r.packets[(r.first-1)&(len(r.packets)-1)]
}
