package page

import (
	"math"
	"strconv"
	"time"

	"headgate/internal/status"
)

// span is how far a plot goes back, and how finely.
type span struct {
	step  time.Duration
	steps int64
}

// The spans of the plots. The first has the step of the samples themselves.
var spans = [...]span{live: {liveStep, liveSlots}, day: {dayStep, daySlots}}

const live, day = 0, 1

const (
	liveStep, liveSlots = time.Second, 5 * 60
	dayStep, daySlots   = time.Minute, 24 * 60
)

var directions = [2]string{"down", "up"}

// slot sums the samples of one step. Its fields are exported for encoding/binary.
type slot struct {
	// Ungoverned counts the samples in which new connections passed through.
	Samples, Ungoverned uint16
	Directions          [len(directions)]way
}

// way sums one direction, in bits per second and milliseconds.
type way struct {
	Rate, Governed, Delay float32
	// Delays counts the samples that had one. Estimate is the latest.
	Delays               uint16
	WorstDelay, Estimate float32
}

func (w *way) add(d status.Direction) {
	w.Rate += float32(d.Throughput)
	w.Governed += float32(d.GovernedThroughput)
	if d.Delay != nil {
		w.Delays++
		w.Delay += float32(*d.Delay)
		w.WorstDelay = max(w.WorstDelay, float32(*d.Delay))
	}
	if d.Rate != nil {
		w.Estimate = float32(*d.Rate)
	}
}

// ring holds the latest steps. Step n since the history's origin is in slot n mod its length.
type ring struct {
	span
	slots  []slot
	latest int64
}

// advance empties the slots of the steps that have begun, and returns the present one.
func (r *ring) advance(elapsed time.Duration) *slot {
	now, size := int64(elapsed/r.step), int64(len(r.slots))
	for n := max(r.latest+1, now-size+1); n <= now; n++ {
		r.slots[n%size] = slot{}
	}
	r.latest = max(r.latest, now)
	return &r.slots[r.latest%size]
}

// leastDelay is the least of the latest steps' delays, or zero if one of them has none.
func (r *ring) leastDelay(direction int, steps int64) float32 {
	least := float32(math.MaxFloat32)
	for n := r.latest - steps + 1; n <= r.latest; n++ {
		w := r.slots[max(n, 0)%r.steps].Directions[direction]
		if n < 0 || w.Delays == 0 {
			return 0
		}
		least = min(least, w.Delay/float32(w.Delays))
	}
	return least
}

// columns are the series of one direction. NaN is no value.
var columns = []struct {
	name  string
	value func(w *way, samples float32) float32
}{
	{"throughput_bps", func(w *way, samples float32) float32 { return w.Rate / samples }},
	{"governed_throughput_bps", func(w *way, samples float32) float32 { return w.Governed / samples }},
	{"estimated_rate_bps", func(w *way, _ float32) float32 { return onlyIf(w.Estimate > 0, w.Estimate) }},
	{"queue_delay_ms", func(w *way, _ float32) float32 { return w.Delay / float32(w.Delays) }},
	{"worst_queue_delay_ms", func(w *way, _ float32) float32 { return onlyIf(w.Delays > 0, w.WorstDelay) }},
}

func onlyIf(known bool, value float32) float32 {
	if !known {
		return float32(math.NaN())
	}
	return value
}

// json writes the ring as columns, oldest first, up to the step of its last sample.
func (r *ring) json(elapsed time.Duration) []byte {
	size := int64(len(r.slots))
	column := func(text []byte, name string, value func(*slot) float32) []byte {
		text = append(strconv.AppendQuote(text, name), ":["...)
		for n := max(0, r.latest-size+1); n <= r.latest; n++ {
			text = append(appendNumber(text, value(&r.slots[n%size])), ',')
		}
		return append(text[:len(text)-1], "],"...)
	}
	text := strconv.AppendInt([]byte(`{"step_seconds":`), int64(r.step.Seconds()), 10)
	text = strconv.AppendInt(append(text, `,"span_seconds":`...), r.steps*int64(r.step.Seconds()), 10)
	age := elapsed - time.Duration(r.latest)*r.step
	text = strconv.AppendFloat(append(text, `,"age_seconds":`...), age.Seconds(), 'f', 2, 64)
	text = column(append(text, ','), "passthrough_share", func(s *slot) float32 { return float32(s.Ungoverned) / float32(s.Samples) })
	for i, name := range directions {
		text = append(strconv.AppendQuote(text, name), ":{"...)
		for _, c := range columns {
			text = column(text, c.name, func(s *slot) float32 { return c.value(&s.Directions[i], float32(s.Samples)) })
		}
		text = append(text[:len(text)-1], "},"...)
	}
	return append(text[:len(text)-1], "}\n"...)
}

func appendNumber(text []byte, number float32) []byte {
	value := float64(number)
	if math.IsNaN(value) || math.IsInf(value, 0) {
		return append(text, "null"...)
	}
	return strconv.AppendFloat(text, value, 'g', 4, 32)
}
