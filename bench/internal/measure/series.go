package measure

import (
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/load"
	"headgate/bench/internal/scenario"
)

const seriesStep = 100 * time.Millisecond

// Series is a run over time. Rates have one value for each interval from zero.
type Series struct {
	Interval Number              `json:"interval_s"`
	Goodput  map[string][]Number `json:"goodput_mbps"`  // by subject
	Capacity map[string][]Number `json:"capacity_mbps"` // by direction, as goodput
	Probes   ProbeSeries         `json:"probes"`
}

// ProbeSeries has one value in each list for each probe. A lost probe has no one-way delays.
type ProbeSeries struct {
	Sent  []Number `json:"sent_s"`
	Added []Number `json:"added_ms"`
	Down  []Number `json:"down_ms"`
	Up    []Number `json:"up_ms"`
}

func newSeries(c *scenario.Case, log *load.Log, d delays) Series {
	rates := func(bytes func(window) float64) (series []Number) {
		for w := (window{0, seriesStep}); w.to <= c.Duration; w = (window{w.to, w.to + seriesStep}) {
			series = append(series, megabits(bytes(w), w))
		}
		return series
	}
	s := Series{Interval: Number(seriesStep.Seconds()), Goodput: map[string][]Number{}, Capacity: map[string][]Number{}}
	for name, loads := range c.Subjects() {
		s.Goodput[name] = rates(newTraffic(c, log, name, loads).received)
	}
	for _, way := range link.Directions {
		s.Capacity[way.String()] = rates(func(w window) float64 { return capacity(c, way, w) })
	}
	for _, probe := range d.probes {
		down, up := never, never
		if probe.Answered {
			down, up = d.oneWay(probe)
		}
		s.Probes.Sent = append(s.Probes.Sent, Number(probe.Sent.Seconds()))
		s.Probes.Added = append(s.Probes.Added, d.added(probe))
		s.Probes.Down = append(s.Probes.Down, down)
		s.Probes.Up = append(s.Probes.Up, up)
	}
	return s
}
