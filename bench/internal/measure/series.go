package measure

import (
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/scenario"
)

const seriesStep = 100 * time.Millisecond

// Series is a run over time. Rates have one value for each interval from zero.
type Series struct {
	Interval Number              `json:"interval_s"`
	Goodput  map[string][]Number `json:"goodput_mbps"`            // by subject
	Capacity map[string][]Number `json:"capacity_mbps,omitempty"` // by direction, as goodput
	Probes   ProbeSeries         `json:"probes"`
}

// ProbeSeries has one value in each list for each probe. A lost probe has no one-way delays.
type ProbeSeries struct {
	Sent  []Number `json:"sent_s"`
	Added []Number `json:"added_ms"`
	Down  []Number `json:"down_ms,omitempty"`
	Up    []Number `json:"up_ms,omitempty"`
}

func emptySeries() Series {
	return Series{Interval: Number(seriesStep.Seconds()), Goodput: map[string][]Number{}, Capacity: map[string][]Number{}}
}

func rates(duration time.Duration, bytes func(window) float64) (series []Number) {
	for w := (window{0, seriesStep}); w.to <= duration; w = (window{w.to, w.to + seriesStep}) {
		series = append(series, megabits(bytes(w), w))
	}
	return series
}

func newSeries(c *scenario.Case, log *Log, d delays) Series {
	s := emptySeries()
	for name, loads := range c.Subjects() {
		s.Goodput[name] = rates(c.Duration, newTraffic(c, log, name, loads).flows.received)
	}
	for _, way := range link.Directions {
		s.Capacity[way.String()] = rates(c.Duration, func(w window) float64 { return capacity(c, way, w) })
	}
	s.Probes = d.series()
	for _, probe := range log.Probes {
		down, up := oneWay(&c.Link, probe)
		s.Probes.Down, s.Probes.Up = append(s.Probes.Down, down), append(s.Probes.Up, up)
	}
	return s
}

// Observation is one run across a real link, whose capacity nobody knows.
// Times count from the start of the load.
type Observation struct {
	Settle, Duration time.Duration
	Idle             time.Duration // the round trip with no load
	Probes           []RoundTrip   // in the order of sending
	// Flows are by link.Direction. In-stream delay is left out unless they have Sent, on the clock of Received.
	Flows [2][]*FlowLog
}

// RoundTrip is one probe of a real link.
type RoundTrip struct {
	Sent, Took time.Duration
	Answered   bool
}

// Observe computes the result of a run across a real link.
func Observe(o Observation) Result {
	figures, series := Figures{}, emptySeries()
	measured := window{o.Settle, o.Duration}
	d := delays{idleRTT: Milliseconds(o.Idle)}
	for _, probe := range o.Probes {
		added := LostProbe
		if probe.Answered {
			added = max(0, Milliseconds(probe.Took-o.Idle))
		}
		d.samples = append(d.samples, sample{probe.Sent, added, probe.Answered})
	}
	d.addFigures(figures, measured)
	series.Probes = d.series()
	for _, way := range link.Directions {
		if flows := transfers(o.Flows[way]); len(flows) > 0 {
			figures[scenario.Throughput.Of(way.String())] = megabits(flows.received(measured), measured)
			if len(flows[0].Sent) > 0 {
				flows.addStreamDelay(figures, way.String(), measured)
			}
			if len(flows) > 1 {
				figures[scenario.Fairness.Of(way.String())] = flows.fairness(measured)
			}
			series.Goodput[way.String()] = rates(o.Duration, flows.received)
		}
	}
	figures.addPower(d.idleRTT)
	return Result{Figures: figures, Series: series}
}
