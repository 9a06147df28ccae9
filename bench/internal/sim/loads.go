package sim

import (
	"math"
	"time"

	"github.com/google/gopacket/layers"

	"headgate/bench/internal/link"
	"headgate/bench/internal/measure"
	"headgate/bench/internal/scenario"
	"headgate/internal/sensor"
)

const (
	endless = math.MaxInt64
	// startSpread keeps the flows of a load from starting in lockstep.
	startSpread = time.Millisecond
)

func (w *world) startLoads() {
	if w.c.Warmup > 0 {
		w.bulk(-1, w.c.WarmupLoad())
	}
	for i, l := range w.c.Loads {
		switch l.Kind {
		case scenario.Bulk, scenario.QUIC, scenario.VPN:
			w.bulk(i, l)
		case scenario.Fetch, scenario.Page:
			for _, plan := range w.log.Plan(l) {
				w.fetchInTurn(i, l, plan)
			}
		case scenario.UDP:
			w.udp(i, l)
		}
	}
	w.probe(0, &w.log.Probes, link.Packet{Size: measure.ProbeSize, Spared: true}, nil)
}

func (w *world) newFlow(index int) *measure.FlowLog {
	flow := &measure.FlowLog{Load: index}
	w.log.Flows = append(w.log.Flows, flow)
	return flow
}

// newTransfer makes a connection whose data is logged. onRead hears of each read.
func (w *world) newTransfer(index int, l scenario.Load, tunnel *sensor.Ends, onRead func(total int64)) *connection {
	c, flow := w.newConnection(l, tunnel), w.newFlow(index)
	from, to := c.roles()
	from.writer.log, flow.Key = &flow.Sent, c.key
	to.receiver.onRead = func(total int64) {
		mark := measure.Mark{At: w.now, Total: total}
		if w.config.CountsArrivals {
			mark.Total = to.receiver.held
		}
		flow.Received = append(flow.Received, mark)
		onRead(total)
	}
	return c
}

// bulk also plays QUIC and a VPN, as connections that look like UDP.
func (w *world) bulk(index int, l scenario.Load) {
	var tunnel *sensor.Ends
	if l.Kind == scenario.VPN {
		if tunnel = w.newEnds(l, layers.IPProtocolUDP); index == w.c.FirstTunnel() && w.config.Subscribers == nil {
			w.probe(l.Start, &w.log.TunnelProbes, link.Packet{Size: measure.ProbeSize + tunnelHeaders, Server: l.Server}, tunnel)
		}
	}
	for n := range l.Flows {
		c := w.newTransfer(index, l, tunnel, func(int64) {})
		from, _ := c.roles()
		// quic-go grows as Reno does, and backs off as CUBIC does.
		from.sender.congestion.reno = l.Kind == scenario.QUIC
		w.at(l.StartOf(n)+w.upTo(startSpread), func() {
			c.dial(func(e *endpoint) {
				if e == from {
					e.writer.send(endless)
				}
			})
		})
	}
}

// fetchInTurn runs transfers on one connection. A short message asks for each download, or answers each upload.
func (w *world) fetchInTurn(index int, l scenario.Load, plan []measure.Transfer) {
	var c *connection
	var expected int64
	begin := func() {
		if c.closed {
			return
		}
		if expected += plan[0].Size; l.Direction == link.Up {
			c.near.writer.send(plan[0].Size)
		} else {
			c.near.writer.send(scenario.RequestSize)
		}
	}
	finish := func() {
		plan[0].Finish(w.now)
		if plan = plan[1:]; len(plan) == 0 {
			c.close()
		} else {
			w.at(max(plan[0].Start, w.now), begin)
		}
	}
	c = w.newTransfer(index, l, nil, func(total int64) {
		switch {
		case total < expected:
		case l.Direction == link.Up:
			c.far.writer.send(scenario.RequestSize)
		default:
			finish()
		}
	})
	from, _ := c.roles()
	from.receiver.onRead = func(total int64) {
		switch {
		case total%scenario.RequestSize != 0:
		case l.Direction == link.Up:
			finish()
		default:
			c.far.writer.send(plan[0].Size)
		}
	}
	w.at(plan[0].Start, func() {
		c.dial(func(e *endpoint) {
			if e == &c.near {
				begin()
			}
		})
	})
}

func (w *world) udp(index int, l scenario.Load) {
	const payload = scenario.DatagramSize - scenario.UDPHeaders
	flow, gap := w.newFlow(index), time.Duration(scenario.DatagramSize*8/l.Rate*float64(time.Second))
	ends := w.newEnds(l, layers.IPProtocolUDP)
	var next func()
	next = func() {
		number := len(flow.Sent)
		flow.Sent = append(flow.Sent, measure.Mark{At: w.now, Total: int64(number+1) * payload})
		w.send(link.Packet{Size: scenario.DatagramSize, Direction: l.Direction, Server: l.Server}, packet{ends: ends, isHidden: l.Neighbour, onArrival: func() {
			flow.Received = append(flow.Received, measure.Mark{At: w.now, Total: int64(len(flow.Received)+1) * payload})
			flow.Datagrams = append(flow.Datagrams, make([]bool, max(number+1-len(flow.Datagrams), 0))...)
			flow.Datagrams[number] = true
		}})
		if w.now+gap < l.Stop {
			w.at(w.now+gap, next)
		}
	}
	w.at(l.Start, next)
}

// probe sends one at a random point of each interval, from the given one on.
func (w *world) probe(from time.Duration, log *[]measure.Probe, envelope link.Packet, ends *sensor.Ends) {
	interval := measure.ProbeInterval(&w.c.Link)
	w.at(from+w.upTo(interval), func() {
		if w.now >= w.c.Duration {
			return
		}
		number, sent, out, back := len(*log), w.now, envelope, envelope
		out.Direction, back.Direction = link.Up, link.Down
		*log = append(*log, measure.Probe{Sent: sent})
		w.send(out, packet{ends: ends, onArrival: func() {
			echoed := w.now
			w.send(back, packet{ends: ends, onArrival: func() {
				(*log)[number] = measure.Probe{Sent: sent, Up: echoed - sent, Down: w.now - echoed, Answered: true}
			}})
		}})
		w.probe(from+interval, log, envelope, ends)
	})
}
