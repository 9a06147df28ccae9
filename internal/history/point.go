package history

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strconv"

	"headgate/internal/status"
)

// mostBusiest devices are kept with each point.
const mostBusiest = 3

// Point sums up a link over a second, a minute or half an hour. It is a line of a file. What
// is zero or unknown is left out.
type Point struct {
	// Time and Until are in Unix seconds. The daemon ran for Seconds of that span.
	Time    float64 `json:"time"`
	Until   float64 `json:"until"`
	Seconds float32 `json:"seconds"`
	// Passthrough counts the seconds in which nothing was governed, and Slow those with a high delay.
	Passthrough float32 `json:"passthrough_seconds,omitzero"`
	Slow        float32 `json:"slow_seconds,omitzero"`
	// Worst is that of the worst second, in both directions together. Cause loaded the link in it, if it was slow.
	Worst   float32   `json:"worst_delay_ms,omitzero"`
	Cause   string    `json:"cause,omitzero"`
	Down    Direction `json:"down,omitzero"`
	Up      Direction `json:"up,omitzero"`
	Busiest []Device  `json:"busiest,omitzero"`
}

// Direction has means, but for Worst and the latest Estimate.
type Direction struct {
	Throughput float32 `json:"bps,omitzero"`
	Governed   float32 `json:"governed_bps,omitzero"`
	// Peak is the busiest second's. Only subscribers and nodes have it, in place of Governed.
	Peak     float32 `json:"peak_bps,omitzero"`
	Estimate float32 `json:"estimate_bps,omitzero"`
	// Delay is the mean of the Measured seconds.
	Delay    float32 `json:"delay_ms,omitzero"`
	Worst    float32 `json:"worst_ms,omitzero"`
	Measured float32 `json:"measured_seconds,omitzero"`
	Loss     float32 `json:"loss,omitzero"`
}

// Device has mean rates. Its name is outside text.
type Device struct {
	Name string  `json:"name"`
	Down float32 `json:"down_bps,omitzero"`
	Up   float32 `json:"up_bps,omitzero"`
}

// rounded keeps the files small.
func rounded[N float32 | float64](n N) float32 { return float32(fourDigits(float64(n))) }

func fourDigits(n float64) float64 {
	short, _ := strconv.ParseFloat(strconv.FormatFloat(n, 'g', 4, 64), 64)
	if math.IsNaN(short) || math.Abs(short) > math.MaxFloat32 {
		return 0
	}
	return short
}

func orZero(n *float64) float32 { return rounded(*cmp.Or(n, new(0.0))) }

// pointOf takes a link with its Summary, and the devices of its last second.
func pointOf(link *status.Link, state status.State, devices []status.Device, seconds float32) Point {
	direction := func(d status.Direction) Direction {
		out := Direction{Throughput: rounded(d.Throughput), Governed: rounded(d.GovernedThroughput), Estimate: orZero(d.Rate), Delay: orZero(d.Delay), Loss: orZero(d.Loss)}
		if d.Delay != nil {
			out.Worst, out.Measured = out.Delay, seconds
		}
		return out
	}
	p := Point{Seconds: seconds, Down: direction(link.Down), Up: direction(link.Up), Worst: orZero(link.TotalDelay())}
	if state != status.Governing {
		p.Passthrough = seconds
	}
	if p.Worst >= status.HighDelay {
		isUp, d, load := false, link.Down, link.Summary.Down
		if status.IsUploadWorse(link.Down.Delay, link.Up.Delay) {
			isUp, d, load = true, link.Up, link.Summary.Up
		}
		if p.Slow = seconds; load.CouldFill(d.Throughput) {
			p.Cause, _ = status.Heaviest(devices, isUp, d.Throughput)
		}
	}
	for _, d := range devices[:min(len(devices), mostBusiest)] {
		p.Busiest = append(p.Busiest, Device{d.Name, rounded(d.Down), rounded(d.Up)})
	}
	return p
}

// merge takes points in their order.
func merge(points []Point) Point {
	sum, devices := Point{Time: points[0].Time, Until: points[len(points)-1].Until}, map[string]Device{}
	for _, p := range points {
		sum.Seconds, sum.Passthrough, sum.Slow = sum.Seconds+p.Seconds, sum.Passthrough+p.Passthrough, sum.Slow+p.Slow
		if p.Worst > sum.Worst {
			sum.Worst, sum.Cause = p.Worst, p.Cause
		}
		sum.Down.add(p.Down, p.Seconds)
		sum.Up.add(p.Up, p.Seconds)
		for _, d := range p.Busiest {
			devices[d.Name] = Device{d.Name, devices[d.Name].Down + d.Down*p.Seconds, devices[d.Name].Up + d.Up*p.Seconds}
		}
	}
	busiest := slices.SortedFunc(maps.Values(devices), func(a, b Device) int {
		return cmp.Or(cmp.Compare(b.Down+b.Up, a.Down+a.Up), cmp.Compare(a.Name, b.Name))
	})
	for _, d := range busiest[:min(len(busiest), mostBusiest)] {
		sum.Busiest = append(sum.Busiest, Device{d.Name, rounded(d.Down / sum.Seconds), rounded(d.Up / sum.Seconds)})
	}
	sum.Down, sum.Up = sum.Down.mean(sum.Seconds), sum.Up.mean(sum.Seconds)
	sum.Seconds, sum.Passthrough, sum.Slow = rounded(sum.Seconds), rounded(sum.Passthrough), rounded(sum.Slow)
	return sum
}

// add weighs loss by the bits that met it.
func (d *Direction) add(more Direction, seconds float32) {
	*d = Direction{
		Throughput: d.Throughput + more.Throughput*seconds, Governed: d.Governed + more.Governed*seconds, Estimate: cmp.Or(more.Estimate, d.Estimate),
		Delay: d.Delay + more.Delay*more.Measured, Worst: max(d.Worst, more.Worst), Measured: d.Measured + more.Measured, Loss: d.Loss + more.Loss*more.Throughput*seconds,
	}
}

func (d Direction) mean(seconds float32) Direction {
	return Direction{
		Throughput: rounded(d.Throughput / seconds), Governed: rounded(d.Governed / seconds), Estimate: d.Estimate,
		Delay: rounded(d.Delay / d.Measured), Worst: d.Worst, Measured: rounded(d.Measured), Loss: rounded(d.Loss / d.Throughput),
	}
}
