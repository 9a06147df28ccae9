package measure

import (
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/scenario"
)

const (
	// LostProbe is the added delay, in ms, for which a lost probe counts.
	LostProbe Number = 1000

	recoveredDelay Number = 10 // ms at the 95th percentile
	minute         Number = 60_000
)

// delays are the probes of a run, and what they would have met on an idle link.
type delays struct {
	samples []sample
	idleRTT Number // ms
}

type sample struct {
	sent     time.Duration
	added    Number
	answered bool
}

// labDelays replays the probes through the model to find the idle link's delay. That costs no run,
// and credits no arm with the machine's own noise.
func labDelays(c *scenario.Case, probes []Probe) (d delays) {
	var idle, bare []Number
	for _, probe := range unloaded(c.Link, probes) {
		if probe.Answered && probe.Sent >= c.Settle() {
			down, up := oneWay(&c.Link, probe)
			idle, bare = append(idle, max(0, down+up)), append(bare, Milliseconds(c.Link.RTT(probe.Sent)))
		}
	}
	var beyondBare Number
	d.idleRTT = Milliseconds(c.Link.RTT(0))
	if len(idle) > 0 {
		beyondBare = percentile(idle, 50)
		if c.Link.Traced() {
			beyondBare = percentile(idle, 95)
		}
		d.idleRTT = percentile(bare, 50) + beyondBare
	}
	for _, probe := range probes {
		added := LostProbe
		if down, up := oneWay(&c.Link, probe); probe.Answered {
			added = max(0, down+up-beyondBare)
		}
		d.samples = append(d.samples, sample{probe.Sent, added, probe.Answered})
	}
	return d
}

// unloaded sends probes at the same moments across a model of the link that carries nothing else.
func unloaded(config link.Config, sent []Probe) []Probe {
	model, probes := link.New(config), make([]Probe, len(sent))
	for i, probe := range sent {
		probes[i].Sent = probe.Sent
		model.Send(probe.Sent, link.Packet{ID: i, Size: ProbeSize, Direction: link.Up, Spared: true})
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
func oneWay(config *link.Config, p Probe) (down, up Number) {
	if !p.Answered {
		return never, never
	}
	return Milliseconds(p.Down - config.RTT(p.Sent+p.Up)/2), Milliseconds(p.Up - config.RTT(p.Sent)/2)
}

func (d delays) percentile(w window, percent int) Number {
	var added []Number
	for _, s := range d.samples {
		if w.holds(s.sent) {
			added = append(added, s.added)
		}
	}
	return percentile(added, percent)
}

func (d delays) addFigures(figures Figures, measured window) {
	figures[scenario.IdleRTT] = d.idleRTT
	figures[scenario.DelayP50] = d.percentile(measured, 50)
	figures[scenario.DelayP95] = d.percentile(measured, 95)
	figures[scenario.DelayP99] = d.percentile(measured, 99)
	figures[scenario.StartupPeak] = d.percentile(window{0, measured.from}, 100)
	figures[scenario.RPM] = minute / (d.idleRTT + figures[scenario.DelayP50])
	lost := 0
	for _, s := range d.samples {
		if !s.answered {
			lost++
		}
	}
	figures[scenario.ProbeLoss] = 100 * Number(lost) / Number(max(1, len(d.samples)))
	if measured.to >= 2*time.Minute {
		first := d.percentile(window{measured.from, time.Minute}, 95)
		last := d.percentile(window{measured.to - time.Minute, measured.to}, 95)
		figures[scenario.DelayFirstMinute], figures[scenario.DelayLastMinute], figures[scenario.DelayRise] = first, last, last-first
	}
}

func (d delays) addRecovery(figures Figures, c *scenario.Case) {
	figures[scenario.DelayAfterP95] = d.percentile(window{c.Event.End, c.Duration}, 95)
	figures[scenario.BackTo10ms] = recovery(c, func(w window) bool { return d.percentile(w, 95) <= recoveredDelay })
}

func (d delays) series() (s ProbeSeries) {
	for _, sample := range d.samples {
		s.Sent, s.Added = append(s.Sent, Number(sample.sent.Seconds())), append(s.Added, sample.added)
	}
	return s
}
