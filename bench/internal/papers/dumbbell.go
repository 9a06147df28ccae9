package papers

import (
	"errors"
	"slices"
	"sort"
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/measure"
)

// Every experiment is a dumbbell: endless transfers that share one drop-tail
// bottleneck, each under a per-flow algorithm of package cc. simulate and
// PlayInLab take the same Setup, and give the same kind of Outcome.
//
//	sender ── access link ─┐
//	sender ── access link ─┼─ loss ─ buffer ─ bottleneck ─ slots ─ delay ─▶ receivers
//	UDP ───────────────────┘

// samples is how many times a run's flows are tallied, after the tally at zero.
const samples = 1000

// Setup is one run.
type Setup struct {
	Rate       float64 // of the bottleneck, in bits per second
	Buffer     int     // in packets, with the one being sent
	PacketSize int     // in IP bytes
	Loss       float64 // the share of packets that is lost before the buffer
	Periodic   bool    // those losses are evenly spaced, not random
	// Slot is noise: each direction releases packets in bursts, at most this far apart.
	Slot time.Duration

	Flows []Flow
	// DelayedAcks makes the receivers acknowledge every second packet, not each one.
	DelayedAcks bool
	// ReceiveWindow limits each flow's packets in flight, unless it is zero.
	ReceiveWindow int

	// Cross and Dither exist only in the simulator. Dither holds each packet back
	// by a random time up to this long, so that flows do not lock in phase.
	Cross  []Cross
	Dither time.Duration

	// Duration includes Settle, which an Outcome's figures leave out.
	Duration, Settle time.Duration
	Seed             uint64
}

// Flow is one transfer.
type Flow struct {
	Controller string        // as for --cc
	RTT        time.Duration // without the time to send a packet
	Start      time.Duration
	// The access link exists only in the simulator, and only if it has a rate.
	AccessRate   float64
	AccessBuffer int
}

// Cross is UDP traffic at the bottleneck, in packets of the same size.
type Cross struct {
	Rate        float64 // in bits per second
	Poisson     bool    // otherwise its packets are evenly spaced
	Start, Stop time.Duration
}

// Capacity is the bottleneck's rate in packets per second.
func (s *Setup) Capacity() float64 { return s.Rate / 8 / float64(s.PacketSize) }

// PacketTime is how long the bottleneck takes to send a packet.
func (s *Setup) PacketTime() time.Duration { return s.packetTimeAt(s.Rate) }

func (s *Setup) packetTimeAt(rate float64) time.Duration {
	return time.Duration(float64(s.PacketSize)*8/rate*float64(time.Second) + 0.5)
}

func (s *Setup) sampleTime(n int) time.Duration { return s.Duration * time.Duration(n) / samples }

// ackRate is that of the way back, on which acknowledgements never queue.
const ackRate = 10e9

// link is the bottleneck as the lab's emulator takes it. Data goes up, where the gateway sends.
func (s *Setup) link() link.Config {
	return link.Config{
		Phases: []link.Phase{{Rates: [2]float64{link.Down: ackRate, link.Up: s.Rate}, RTT: s.Flows[0].RTT}},
		Buffer: link.Buffer{Packets: s.Buffer},
		Loss:   s.Loss, PeriodicLoss: s.Periodic, Slot: s.Slot, Seed: s.Seed,
	}
}

// rival is the only controller that a flow may have besides the first flow's.
// The daemon runs one, so such flows pass it by and use the kernel's own.
const rival = "reno"

// checkPlayable refuses what only the simulator has.
func (s *Setup) checkPlayable() error {
	odd := func(f Flow) bool {
		return f.AccessRate > 0 || f.RTT != s.Flows[0].RTT || !s.splits(f) && f.Controller != rival
	}
	if len(s.Cross) > 0 || s.Dither > 0 || slices.ContainsFunc(s.Flows, odd) {
		return errors.New("the lab has one round trip, one controller besides reno, and no access links, UDP or dither")
	}
	return nil
}

func (s *Setup) splits(f Flow) bool { return f.Controller == s.Flows[0].Controller }

// Outcome is what a run showed.
type Outcome struct {
	Setup Setup
	Flows []History // in the order of the setup's
	// Drops counts the packets that the bottleneck lost over the whole run.
	Drops int

	// The rest is for the lab. Problem is what makes the run doubtful, if anything
	// does, and Void says that it is worthless.
	Path    measure.UploadPath
	Problem string
	Void    bool
}

// Tally is a flow's window at one moment, and its counts until then.
type Tally struct {
	At        time.Duration
	Window    float64 // in packets
	Delivered float64 // packets
	RTTSum    time.Duration
	RTTCount  int
	// Lost leaves out the access link. Cuts are the congestion events, without the Timeouts.
	Lost, Cuts, Timeouts int
}

// History is a flow's tallies, evenly spaced in time.
type History []Tally

// Settled is the nth flow's history after the setup's Settle.
func (o *Outcome) Settled(n int) History { return o.Flows[n].Between(o.Setup.Settle, o.Setup.Duration) }

// Between is the part that lies within two moments, and at least one tally.
func (h History) Between(from, to time.Duration) History {
	first := min(sort.Search(len(h), func(i int) bool { return h[i].At >= from }), len(h)-1)
	return h[first:max(first+1, sort.Search(len(h), func(i int) bool { return h[i].At > to }))]
}

// Change is what was counted from the first tally to the last. Its At is the time between them.
func (h History) Change() Tally {
	a, b := h[0], h[len(h)-1]
	return Tally{
		At: b.At - a.At, Window: b.Window - a.Window, Delivered: b.Delivered - a.Delivered,
		RTTSum: b.RTTSum - a.RTTSum, RTTCount: b.RTTCount - a.RTTCount,
		Lost: b.Lost - a.Lost, Cuts: b.Cuts - a.Cuts, Timeouts: b.Timeouts - a.Timeouts,
	}
}

// Throughput is in packets per second.
func (h History) Throughput() float64 {
	change := h.Change()
	return change.Delivered / change.At.Seconds()
}

// RTT is the mean of the sender's samples, in seconds. It is NaN if there were none.
func (h History) RTT() float64 {
	change := h.Change()
	return change.RTTSum.Seconds() / float64(change.RTTCount)
}

// Power is throughput over delay.
func (h History) Power() float64 { return h.Throughput() / h.RTT() }

// Windows lists the window at each tally.
func (h History) Windows() []float64 {
	windows := make([]float64, len(h))
	for i, tally := range h {
		windows[i] = tally.Window
	}
	return windows
}
