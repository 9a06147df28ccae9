package measure

import (
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/load"
	"headgate/bench/internal/scenario"
)

const (
	lostProbe      Number = 1000 // ms of added delay
	recoveredDelay Number = 10   // ms at the 95th percentile
)

// delays are the probes of a run, and what they would have met on an idle link.
type delays struct {
	link   *link.Config
	probes []load.Probe
	idle   Number // ms that the idle link adds to its bare delay
}

func newDelays(c *scenario.Case, probes []load.Probe) delays {
	d := delays{link: &c.Link, probes: probes}
	// Replaying the probes through the model costs no run, and credits no arm with the machine's own noise.
	var idle []Number
	for _, probe := range unloaded(c.Link, probes) {
		if probe.Answered && probe.Sent >= c.Settle() {
			idle = append(idle, d.added(probe))
		}
	}
	switch {
	case len(idle) == 0:
	case c.Link.Traced():
		d.idle = percentile(idle, 95)
	default:
		d.idle = percentile(idle, 50)
	}
	return d
}

// unloaded sends probes at the same moments across a model of the link that carries nothing else.
func unloaded(config link.Config, sent []load.Probe) []load.Probe {
	model, probes := link.New(config), make([]load.Probe, len(sent))
	for i, probe := range sent {
		probes[i].Sent = probe.Sent
		model.Send(probe.Sent, link.Packet{ID: i, Size: load.ProbeSize, Direction: link.Up, Spared: true})
	}
	for event, ok := model.Pop(link.Never); ok; event, ok = model.Pop(link.Never) {
		switch probe := &probes[event.ID]; {
		case event.Lost:
		case event.Direction == link.Up:
			probe.Up, event.Direction = event.At-probe.Sent, link.Down
			model.Send(event.At, event.Packet)
		default:
			probe.Down, probe.Answered = event.At-probe.Sent-probe.Up, true
		}
	}
	return probes
}

// oneWay is each direction's time, less the link's bare delay at that moment.
func (d delays) oneWay(p load.Probe) (down, up Number) {
	return milliseconds(p.Down - d.link.RTT(p.Sent+p.Up)/2), milliseconds(p.Up - d.link.RTT(p.Sent)/2)
}

func (d delays) added(p load.Probe) Number {
	if !p.Answered {
		return lostProbe
	}
	down, up := d.oneWay(p)
	return max(0, down+up-d.idle)
}

func (d delays) percentile(w window, percent int) Number {
	var added []Number
	for _, probe := range d.probes {
		if w.holds(probe.Sent) {
			added = append(added, d.added(probe))
		}
	}
	return percentile(added, percent)
}

func (d delays) addFigures(figures Figures, c *scenario.Case, measured window) {
	figures[scenario.DelayP50] = d.percentile(measured, 50)
	figures[scenario.DelayP95] = d.percentile(measured, 95)
	figures[scenario.DelayP99] = d.percentile(measured, 99)
	figures[scenario.StartupPeak] = d.percentile(window{0, measured.from}, 100)
	lost := 0
	for _, probe := range d.probes {
		if !probe.Answered {
			lost++
		}
	}
	figures[scenario.ProbeLoss] = 100 * Number(lost) / Number(max(1, len(d.probes)))
	if c.Event != nil {
		figures[scenario.DelayAfterP95] = d.percentile(window{c.Event.End, c.Duration}, 95)
		figures[scenario.BackTo10ms] = recovery(c, func(w window) bool { return d.percentile(w, 95) <= recoveredDelay })
	}
	if c.Duration >= 2*time.Minute {
		first := d.percentile(window{measured.from, time.Minute}, 95)
		last := d.percentile(window{c.Duration - time.Minute, c.Duration}, 95)
		figures[scenario.DelayFirstMinute], figures[scenario.DelayLastMinute], figures[scenario.DelayRise] = first, last, last-first
	}
}
