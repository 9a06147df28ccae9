package isp

import (
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/measure"
)

// With more subscribers known, the same load may cost this factor more, plus this many ms in each second.
const costFactor, costMargin = 1.25, 1

// Cost is one part of isp/cost with one controller.
type Cost struct {
	Name    string  `json:"name"`
	Arm     string  `json:"arm"`
	Seconds float64 `json:"duration_s"`
	Steps   []Step  `json:"steps"`
	// PerThousandKnown is the resident megabytes that idle subscribers add.
	PerThousandKnown *measure.Number `json:"resident_mb_per_thousand_known,omitempty"`
	Validity
}

// Step is one load on one population, whose lines are all alike.
type Step struct {
	Known     int     `json:"known"`
	Busy      int     `json:"busy"`
	LineRate  float64 `json:"line_bps"`
	Direction string  `json:"direction"`
	Usage     Usage   `json:"usage"`
	Growth    *Growth `json:"growth,omitempty"`
	Sizing    *Sizing `json:"sizing,omitempty"`
}

// Growth is a step's cost over that of the same load with the fewest known.
type Growth struct {
	Control measure.Number `json:"control_ratio"`
	CPU     measure.Number `json:"cpu_ratio"`
	Met     bool           `json:"met"`
}

// Sizing scales a step. Memory is what it adds to the idle daemon's.
type Sizing struct {
	CPU      measure.Number `json:"cpu_s_per_gbit"`
	LabCPU   measure.Number `json:"lab_cpu_s_per_gbit"`
	Resident measure.Number `json:"resident_mb_per_thousand_busy"`
	Buffers  measure.Number `json:"buffers_mb_per_thousand_busy"`
}

// series is the steps of one fresh daemon: none busy, and then each count in turn.
type series struct {
	known     int
	busy      []int
	rate      float64
	direction link.Direction
}

func (s series) line() line {
	return line{rates: [2]float64{s.rate, s.rate}, access: 20 * time.Millisecond, internet: 30 * time.Millisecond}
}

// knownSeries put the same loads on each population. They are light, because
// on a saturated machine every population would get the same CPU time.
func knownSeries(known []int) (all []series) {
	most := min(100, known[0])
	for _, count := range known {
		all = append(all, series{count, []int{0, most / 4, most}, 500e3, link.Down})
	}
	return all
}

// rateSeries carry 100 Mbit/s in few fast lines or many slow ones.
func rateSeries() (all []series) {
	for _, d := range link.Directions {
		for _, busy := range []int{10, 100, 1000} {
			all = append(all, series{busy, []int{0, busy}, 100e6 / float64(busy), d})
		}
	}
	return all
}

// offloadSeries carry 1 Gbit/s each way, and then more until two cores are not enough.
func offloadSeries() (all []series) {
	for _, d := range link.Directions {
		all = append(all, series{10, []int{10}, 100e6, d}, series{100, []int{100}, 10e6, d})
	}
	for _, plan := range []float64{25e6, 50e6, 100e6, 200e6, 400e6} {
		all = append(all, series{100, []int{100}, plan, link.Down})
	}
	return all
}

// derive fills in what follows from the steps' usage.
func (c *Cost) derive() {
	var idle Step
	for i := range c.Steps {
		step := &c.Steps[i]
		if step.Busy == 0 {
			idle = *step
		} else {
			step.Sizing = size(*step, idle.Usage)
		}
		if c.Name != CostKnown {
			continue
		}
		for _, base := range c.Steps[:i] {
			if base.Known == c.Steps[0].Known && base.Known < step.Known && base.Busy == step.Busy {
				step.Growth = grow(step.Usage, base.Usage)
			}
		}
	}
	if first := c.Steps[0]; c.Name == CostKnown && idle.Known > first.Known {
		c.PerThousandKnown = new(1000 * (idle.Usage.Resident - first.Usage.Resident) / measure.Number(idle.Known-first.Known))
	}
}

func size(s Step, idle Usage) *Sizing {
	thousands := measure.Number(s.Busy) / 1000
	return &Sizing{
		CPU: s.Usage.CPU / s.Usage.Rate, LabCPU: s.Usage.LabCPU / s.Usage.Rate,
		Resident: (s.Usage.Resident - idle.Resident) / thousands, Buffers: (s.Usage.Buffers - idle.Buffers) / thousands,
	}
}

func grow(u, base Usage) *Growth {
	return &Growth{
		Control: u.Control / base.Control, CPU: u.CPU / base.CPU,
		Met: u.Control <= costFactor*base.Control+costMargin && u.CPU <= costFactor*base.CPU+costMargin,
	}
}
