package sim

import (
	"net/netip"
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/scenario"
	"headgate/internal/governor"
	"headgate/internal/sensor"
)

const (
	// wakeLatency is how late a sleeping thread runs.
	wakeLatency = 50 * time.Microsecond
	// tickLateness keeps the ticks out of step with the timestamp clocks.
	tickLateness = 200 * time.Microsecond
	// daemonAge is the daemon's clock when it starts to govern.
	daemonAge = 100 * time.Millisecond
)

// gateway is the governor.Machine of a simulated run.
type gateway struct {
	*world
	tap
	governor *governor.Governor
	record   *governor.Recorder
	epoch    time.Duration
	ticker   *timer
	rest     governor.Wait
	restedAt time.Duration
	sockets  []governor.Socket
	shaper   htb
	// answers have come since the last tick.
	answers []func()
}

func (w *world) startGateway() {
	g := &gateway{world: w, epoch: w.now - daemonAge, tap: tap{oneIn: 1}, record: governor.StreamRecorder(w.config.Record)}
	g.shaper = htb{world: w, diverted: map[stream]*queue{}}
	g.governor = governor.New(governor.Config{
		Algorithm: w.config.Algorithm, Limits: w.config.Limits, Record: g.record, Shaper: &g.shaper,
		Subscribers: w.config.Subscribers, Idle: time.Hour,
		OnFault: func(err error) { w.fault = err },
	}, g)
	weights := map[netip.Addr]float64{}
	for _, l := range w.c.Loads {
		weights[hostOf(l)] = max(weights[hostOf(l)], l.Weight)
	}
	g.governor.SetPolicy(governor.Policy{
		Identify: func(e sensor.Ends) (netip.Addr, governor.Treatment) { return e.Local.Addr(), governor.Shaped },
		Weight:   func(host netip.Addr) float64 { return weights[host] },
	})
	if pause := w.config.Pause; pause.End > 0 {
		w.at(pause.Start, func() { g.governor.Pause(true) })
		w.at(pause.End, func() { g.governor.Pause(false) })
	}
	w.gateway, g.ticker = g, w.newTimer(g.tick)
	g.ticker.set(w.now)
	for end := w.now.Truncate(time.Second) + time.Second; w.config.OnPeriod != nil && end <= w.c.Duration; end += time.Second {
		w.at(end, func() { w.config.OnPeriod(end, g.governor.EndPeriod(time.Second)) })
	}
}

func hostOf(l scenario.Load) netip.Addr {
	if l.OnGateway {
		return netip.AddrFrom4([4]byte{10, 1, 0, 1})
	}
	return netip.AddrFrom4([4]byte{10, 0, 0, byte(l.Host + 1)})
}

func (g *gateway) tick() {
	g.rest, g.restedAt = g.governor.Tick(), g.now
	g.ticker.set(g.now + g.rest.Length + g.upTo(tickLateness))
}

func (g *gateway) Now() time.Duration { return g.now - g.epoch }

func (g *gateway) Wake() { g.wakeAt(g.now) }

func (g *gateway) wakeAt(at time.Duration) {
	if at += wakeLatency; g.rest.Interruptible && at < g.ticker.due {
		g.ticker.set(at)
	}
}

func (g *gateway) Socket(fd int) governor.Socket { return g.sockets[fd] }

func (*gateway) HasController(string) bool { return true }

// SendProbe has a server answer every kind, or none.
func (g *gateway) SendProbe(r *sensor.Reflector) {
	const day = 24 * time.Hour
	method, isWorth := r.Next(g.Now())
	if !isWorth {
		return
	}
	reply := sensor.Reply{Method: method, Sent: g.Now()}
	envelope := link.Packet{Size: r.ProbeSize(), Direction: link.Up, Server: int(r.Address.As4()[3]) - 1}
	g.send(envelope, packet{onArrival: func() {
		if g.c.NoServerICMP {
			return
		}
		reply.Received = uint32((stampClock{day / 2, g.config.Drift / 1e6}).read(g.now))
		reply.Transmitted, envelope.Direction = reply.Received, link.Down
		g.send(envelope, packet{onArrival: func() {
			reply.At = g.Now()
			g.answers = append(g.answers, func() { r.Take(reply) })
		}})
	}})
}

func (g *gateway) ReadProbes() {
	for _, deliver := range g.answers {
		deliver()
	}
	g.answers = g.answers[:0]
}
