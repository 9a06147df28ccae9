package measure

import (
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/scenario"
)

// Stretches measures any part of a run.
type Stretches struct {
	c      *scenario.Case
	log    *Log
	delays delays
}

// NewStretches takes a run that has ended.
func NewStretches(c *scenario.Case, log *Log) Stretches {
	return Stretches{c, log, labDelays(c, log.Probes)}
}

// Rate is in bits per second of IP packets: those that carried what was read, and the probes.
func (s Stretches) Rate(d link.Direction, from, to time.Duration) Number {
	w, bytes := window{from, to}, 0.0
	for _, flow := range s.log.Flows {
		load := s.c.Loads[flow.Load]
		share := payloadShareOf(s.c, load.Kind)
		if load.Kind == scenario.UDP {
			share = 1 - float64(scenario.UDPHeaders)/scenario.DatagramSize
		}
		if load.Direction == d {
			bytes += transfers{flow}.received(w) / share
		}
	}
	for _, probe := range s.log.Probes {
		if probe.Answered && w.holds(probe.Sent) {
			bytes += ProbeSize
		}
	}
	return 1e6 * megabits(bytes, w)
}

// Delay is a percentile of the added delay, in ms.
func (s Stretches) Delay(percent int, from, to time.Duration) Number {
	return s.delays.percentile(window{from, to}, percent)
}
