// Package isp puts the daemon in front of many modems. It judges what each
// subscriber gets, and measures what they cost. docs/bench.md has the method.
package isp

import (
	"math"
	"math/rand/v2"
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/measure"
	"headgate/bench/internal/scenario"
)

// Subscribers is the size of the scenario's population.
const Subscribers = 100

// line is a subscriber's modem, and the path from the gateway to its server.
type line struct {
	rates            [2]float64
	access, internet time.Duration // round trips
	loss             float64
}

// population spreads the lines evenly in the logarithm, from dial-up to 20 Mbit/s.
// The seed deals out the paths, so that they do not follow the rates.
func population(seed uint64) []line {
	between := func(first, last float64, n int) float64 {
		return math.Round(first * math.Pow(last/first, float64(n)/(Subscribers-1)))
	}
	lines := make([]line, Subscribers)
	for n, path := range rand.New(rand.NewPCG(seed, 0)).Perm(Subscribers) {
		lines[n] = line{
			rates:    [2]float64{link.Down: between(56e3, 20e6, n), link.Up: between(33.6e3, 2e6, n)},
			access:   time.Duration(between(150, 10, n)) * time.Millisecond,
			internet: time.Duration(10+90*path/(Subscribers-1)) * time.Millisecond,
		}
	}
	return lines
}

// spread picks count of the numbers below total, evenly and with both extremes.
func spread(count, total int) []int {
	picked := make([]int, count)
	for i := range picked {
		picked[i] = i * (total - 1) / max(1, count-1)
	}
	return picked
}

// modem buffers a second, or 20 packets where a second of downloads is fewer.
func (l line) modem(seed uint64) link.Config {
	const fewestPackets = 20
	buffer := link.Buffer{Time: time.Second}
	if l.rates[link.Down]/8 < fewestPackets*link.MTU {
		buffer = link.Buffer{Packets: fewestPackets}
	}
	return link.Config{Phases: []link.Phase{{Rates: l.rates, RTT: l.access}}, Buffer: buffer, Loss: l.loss, Seed: seed}
}

func (l line) path() link.Config { return link.Config{Phases: []link.Phase{{RTT: l.internet}}} }

// packetTime is a full packet's, in milliseconds.
func (l line) packetTime(d link.Direction) float64 { return 1000 * 8 * link.MTU / l.rates[d] }

// usualFlows suit the rate: one below 250 kbit/s, and one more at each fourfold, up to four.
func (l line) usualFlows(d link.Direction) int {
	flows := 1
	for step := 250e3; step <= l.rates[d] && flows < 4; step *= 4 {
		flows++
	}
	return flows
}

// allowedDelay is the target for the added p95, in milliseconds.
func (l line) allowedDelay(d link.Direction) measure.Number {
	return measure.Number(allowedDelay + 2*l.packetTime(d))
}

// Disturbance is trouble on one subscriber's line, which no other should notice.
type Disturbance string

// The disturbances. Each is in both directions.
const (
	Lossy   Disturbance = "loss"
	Flooded Disturbance = "flood"
	Crowded Disturbance = "crowd"
)

const (
	heavyLoss   = 0.1
	floodFactor = 2 // times the line's rate
	crowdFlows  = 32
)

// disturbances gives each kind to a slower and a faster one of the busy
// subscribers, and leaves at least half of them alone.
func disturbances(busy []int) map[int]Disturbance {
	kinds := []Disturbance{Lossy, Flooded, Crowded}
	count := min(2*len(kinds), len(busy)/2)
	chosen := map[int]Disturbance{}
	for i := range count {
		chosen[busy[(2*i+1)*len(busy)/(2*count)]] = kinds[i%len(kinds)]
	}
	return chosen
}

func (kind Disturbance) addLoads(c *scenario.Case) {
	for _, d := range link.Directions {
		switch kind {
		case Flooded:
			c.Loads = append(c.Loads, scenario.Load{Kind: scenario.UDP, Direction: d, Flows: 1, Rate: floodFactor * c.Link.Rate(d, 0), Stop: c.Duration})
		case Crowded:
			c.Loads = append(c.Loads, scenario.Load{Kind: scenario.Bulk, Direction: d, Flows: crowdFlows, Stop: c.Duration})
		}
	}
}
