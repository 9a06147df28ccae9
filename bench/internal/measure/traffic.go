package measure

import (
	"slices"

	"headgate/bench/internal/link"
	"headgate/bench/internal/scenario"
)

// recoveredShare is how much of its goodput a link must regain after an event.
const recoveredShare = 0.9

// traffic is the flows of one subject: a direction, or a named load.
type traffic struct {
	c           *scenario.Case
	flows       transfers
	connections map[link.FlowKey]link.ConnStats
	first       scenario.Load
	ownRate     float64 // of the server's own bottleneck, against which a named load is measured
}

func newTraffic(c *scenario.Case, log *Log, name string, loads []int) traffic {
	t := traffic{c: c, connections: log.Connections, first: c.Loads[loads[0]]}
	for _, flow := range log.Flows {
		if slices.Contains(loads, flow.Load) {
			t.flows = append(t.flows, flow)
		}
	}
	if name == t.first.Name && t.first.Server > 0 {
		t.ownRate = c.Link.Servers[t.first.Server-1].Rate
	}
	return t
}

// capacity is the most TCP payload that could reach the receivers, beside the probes and steady UDP.
func capacity(c *scenario.Case, d link.Direction, w window) float64 {
	bytes := c.Link.Capacity(d, w.from-c.Link.RTT(w.from)/2, w.to-c.Link.RTT(w.to)/2)
	bytes -= ProbeSize * w.seconds() / ProbeInterval(&c.Link).Seconds()
	for _, l := range c.Loads {
		if l.Kind == scenario.UDP && l.Direction == d {
			bytes -= l.Rate / 8 * window{max(w.from, l.Start), min(w.to, l.Stop)}.seconds()
		}
	}
	return max(0, bytes) * payloadShare(c)
}

func payloadShare(c *scenario.Case) float64 {
	if c.NoServerTimestamps {
		return 1460.0 / link.MTU
	}
	return 1448.0 / link.MTU
}

// most is the TCP payload that the flows could have had.
func (t traffic) most(w window) float64 {
	most := capacity(t.c, t.first.Direction, w)
	if t.ownRate > 0 {
		most = min(most, t.ownRate/8*w.seconds()*payloadShare(t.c))
	}
	return most
}

// payload is what the flows received, as the TCP payload that would take the same room on the link.
func (t traffic) payload(w window) (bytes float64) {
	for _, flow := range t.flows {
		bytes += transfers{flow}.received(w) * payloadShare(t.c) / payloadShareOf(t.c, t.c.Loads[flow.Load].Kind)
	}
	return bytes
}

// goodput is a percentage of the capacity.
func (t traffic) goodput(w window) Number {
	if most := t.most(w); most > 0 {
		return Number(100 * t.payload(w) / most)
	}
	return 0
}

// ownShare is the part of what was read in a window that also crossed the link in it. After a
// loss in the start-up, data waits at the receiver for the retransmission, and is read later.
// What is read beyond all that the link could have carried since the window began is such data.
func (t traffic) ownShare(w window) Number {
	var excess, earlier float64
	for at := w.from; at < w.to; at += seriesStep {
		step := window{at, min(at+seriesStep, w.to)}
		excess += t.payload(step) - t.most(step)
		earlier = max(earlier, excess-link.MTU) // one packet may have been under way
	}
	// Datagrams wait for no retransmission, and the capacity leaves them out.
	if earlier == 0 || t.first.Kind == scenario.UDP {
		return 1
	}
	return Number(1 - earlier/t.payload(w))
}

// payloadShareOf is the part of a kind's full packets that is data.
func payloadShareOf(c *scenario.Case, kind scenario.Kind) float64 {
	// Both send 1480 bytes. WireGuard puts 60 around TCP's packet, and quic-go's headers take 57.
	const packet, wireGuard, quic = 1480.0, 60, 57
	switch kind {
	case scenario.VPN:
		return (packet - wireGuard - link.MTU*(1-payloadShare(c))) / packet
	case scenario.QUIC:
		return (packet - quic) / packet
	default:
		return payloadShare(c)
	}
}

// addLoss gives the share of the flows' data packets that the link dropped.
func (t traffic) addLoss(figures Figures, name string) {
	lost, sent := 0, 0
	for _, flow := range t.flows {
		stats := t.connections[flow.Key][t.first.Direction]
		lost, sent = lost+stats.Lost, sent+stats.Lost+stats.Delivered
	}
	if sent > 0 {
		figures[scenario.PacketLoss.Of(name)] = 100 * Number(lost) / Number(sent)
	}
}

// addFairness compares the bulk flows, over the time in which all of them run.
func (t traffic) addFairness(figures Figures, name string, w window) {
	var bulk transfers
	for _, flow := range t.flows {
		if l := t.c.Loads[flow.Load]; l.Kind == scenario.Bulk || l.Kind == scenario.VPN {
			bulk, w = append(bulk, flow), window{max(w.from, l.StartOf(l.Flows-1)), min(w.to, l.Stop)}
		}
	}
	if len(bulk) > 1 && w.seconds() > 0 {
		figures[scenario.Fairness.Of(name)] = bulk.fairness(w)
	}
}

func (t traffic) addFigures(figures Figures, name string, measured window) {
	own := t.ownShare(measured)
	figures[scenario.Goodput.Of(name)] = own * t.goodput(measured)
	figures[scenario.Throughput.Of(name)] = own * megabits(t.flows.received(measured), measured)
	if t.first.IsTCP() {
		t.flows.addStreamDelay(figures, name, measured)
	}
	t.addFairness(figures, name, measured)
	t.addLoss(figures, name)
	if t.c.Event == nil {
		return
	}
	backTo := func(level Number) Number {
		return recovery(t.c, func(w window) bool { return t.goodput(w) >= recoveredShare*level })
	}
	calm := window{measured.from, t.c.Event.Start}
	before := t.ownShare(calm) * t.goodput(calm)
	figures[scenario.GoodputBefore.Of(name)] = before
	figures[scenario.BackToBefore.Of(name)] = backTo(before)
	figures[scenario.BackToFull.Of(name)] = backTo(100)
}

// transfers are some flows that go one way.
type transfers []*FlowLog

func (t transfers) received(w window) (bytes float64) {
	for _, flow := range t {
		bytes += float64(flow.Received.Before(w.to) - flow.Received.Before(w.from))
	}
	return bytes
}

// streamDelays gives, for each write that was read within w, the time until its last byte was.
func (t transfers) streamDelays(w window) (delays []Number) {
	for _, flow := range t {
		reads := flow.Received
		for _, write := range flow.Sent {
			for len(reads) > 0 && reads[0].Total < write.Total {
				reads = reads[1:]
			}
			if len(reads) > 0 && w.holds(reads[0].At) {
				delays = append(delays, Milliseconds(reads[0].At-write.At))
			}
		}
	}
	return delays
}

func (t transfers) fairness(w window) Number {
	bytes := make([]float64, len(t))
	for i := range t {
		bytes[i] = t[i : i+1].received(w)
	}
	return Number(Jain(bytes))
}

func megabits(bytes float64, w window) Number { return Number(bytes * 8 / 1e6 / w.seconds()) }

func (t transfers) addStreamDelay(figures Figures, name string, measured window) {
	delays := t.streamDelays(measured)
	if len(delays) == 0 && !slices.ContainsFunc(t, func(f *FlowLog) bool { return f.Received.Before(measured.from) < f.Sent.Before(measured.to) }) {
		// They ended within the start-up.
		delays = t.streamDelays(window{to: measured.to})
	}
	figures[scenario.StreamP50.Of(name)] = percentile(delays, 50)
	figures[scenario.StreamP95.Of(name)] = percentile(delays, 95)
}
