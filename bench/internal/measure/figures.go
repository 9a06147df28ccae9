// Package measure turns the log of a run into its Result, by the method that docs/bench.md
// describes. It is pure, and links neither the lab nor the plots.
package measure

import (
	"cmp"
	"fmt"
	"math"
	"strconv"
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/scenario"
)

// Number is a measured value. It is infinite for a time that never came, which JSON shows as null.
type Number float64

// never is the time of a recovery that did not happen, and the delay of data that did not arrive.
var never = Number(math.Inf(1))

// Largest is beyond any measurement, and safe to compute with.
const Largest = 1e15

// Rounded has three decimals, or more if that keeps four digits. Under a millionth is zero.
func (n Number) Rounded() float64 {
	scale := 1e3
	for math.Abs(float64(n))*scale < 1e3 && scale < 1e6 {
		scale *= 10
	}
	return cmp.Or(math.Round(float64(n)*scale)/scale, 0) // never -0
}

// MarshalJSON implements json.Marshaler.
func (n Number) MarshalJSON() ([]byte, error) {
	if math.IsInf(float64(n), 0) || math.IsNaN(float64(n)) {
		return []byte("null"), nil
	}
	return strconv.AppendFloat(nil, n.Rounded(), 'f', -1, 64), nil
}

// UnmarshalJSON implements json.Unmarshaler.
func (n *Number) UnmarshalJSON(text []byte) error {
	if string(text) == "null" {
		*n = never
		return nil
	}
	value, err := strconv.ParseFloat(string(text), 64)
	if err != nil || math.Abs(value) > Largest {
		return fmt.Errorf("%.40q stands where a measurement should", text)
	}
	*n = Number(Number(value).Rounded())
	return nil
}

// Figures holds a run's figures, each in its scenario.Unit.
type Figures map[scenario.Figure]Number

// window is a stretch of a run.
type window struct{ from, to time.Duration }

func (w window) holds(at time.Duration) bool { return at >= w.from && at < w.to }

func (w window) seconds() float64 { return max(0, w.to-w.from).Seconds() }

// Run computes the result of one run.
func Run(c *scenario.Case, log *Log) Result {
	figures := Figures{}
	measured := window{c.Settle(), c.Duration}
	delays := labDelays(c, log.Probes)
	delays.addFigures(figures, measured)
	if c.Event != nil {
		delays.addRecovery(figures, c)
	}
	for name, loads := range c.Subjects() {
		newTraffic(c, log, name, loads).addFigures(figures, name, measured)
	}
	var fetches []Number
	for _, fetch := range log.Fetches {
		fetches = append(fetches, Milliseconds(fetch.End-fetch.Start))
	}
	if len(fetches) > 0 {
		figures[scenario.FetchTime] = percentile(fetches, 50)
	}
	if i := c.FirstTunnel(); i >= 0 {
		// The last probes have no time to come back.
		figures[scenario.TunnelP95] = labDelays(c, log.TunnelProbes).percentile(window{measured.from, c.Loads[i].Stop - time.Second}, 95)
	}
	addUDPLoss(figures, c, log, measured)
	figures.addPower(delays.idleRTT)
	return Result{Figures: figures, Flows: Flows(c, log), Failures: log.Failures, Series: newSeries(c, log, delays)}
}

// addPower divides the goodput of both directions by the median round trip in seconds.
func (f Figures) addPower(idleRTT Number) {
	if rate := f.totalRate(); rate > 0 {
		f[scenario.Power] = rate / ((idleRTT + f[scenario.DelayP50]) / 1000)
	}
}

// totalRate is the goodput of both directions, in Mbit/s.
func (f Figures) totalRate() (sum Number) {
	for _, d := range link.Directions {
		sum += cmp.Or(f[scenario.Throughput.Of("all-"+d.String())], f[scenario.Throughput.Of(d.String())])
	}
	return sum
}

func addUDPLoss(figures Figures, c *scenario.Case, log *Log, w window) {
	sent, lost := 0, 0
	for _, flow := range log.Flows {
		if flow.Load < 0 || c.Loads[flow.Load].Kind != scenario.UDP {
			continue
		}
		figures[scenario.UDPLoss] = 100
		for i, arrived := range flow.Datagrams {
			if !w.holds(flow.Sent[i].At) {
				continue
			}
			if sent++; !arrived {
				lost++
			}
		}
	}
	if sent > 0 {
		figures[scenario.UDPLoss] = 100 * Number(lost) / Number(sent)
	}
}

// Medians takes the middle value of each figure over several runs.
func Medians(runs []Figures) Figures {
	values := map[scenario.Figure][]Number{}
	for _, run := range runs {
		for figure, value := range run {
			values[figure] = append(values[figure], value)
		}
	}
	median := Figures{}
	for figure, all := range values {
		median[figure] = Median(all)
	}
	return median
}

// percentile of no values is never.
func percentile(values []Number, percent int) Number {
	if len(values) == 0 {
		return never
	}
	return Percentile(values, percent)
}

// Milliseconds converts a time.
func Milliseconds(d time.Duration) Number { return Number(d) / Number(time.Millisecond) }

// recovery is the time from an event's end to the first moment from which good
// holds, both over the next second and over the rest of the run.
func recovery(c *scenario.Case, good func(window) bool) Number {
	for at := c.Event.End; at+time.Second <= c.Duration; at += seriesStep {
		if good(window{at, at + time.Second}) && good(window{at, c.Duration}) {
			return Milliseconds(at - c.Event.End)
		}
	}
	return never
}
