package sim

import (
	"fmt"
	"math"
	"net/netip"
	"slices"
	"testing"
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/scenario"
	"headgate/internal/subscriber"
)

// slowLine has a second of buffer, and one unsplit transfer.
func slowLine(kind scenario.Kind, d link.Direction, rates [2]float64, rtt time.Duration) *scenario.Case {
	const duration = 40 * time.Second
	return &scenario.Case{
		Link:     link.Config{Phases: []link.Phase{{Rates: rates, RTT: rtt}}, Buffer: link.Buffer{Time: time.Second}},
		Loads:    []scenario.Load{{Kind: kind, Direction: d, Flows: map[scenario.Kind]int{scenario.QUIC: 1, scenario.VPN: 2}[kind], Stop: duration}},
		Duration: duration,
	}
}

// p95From is the added delay in packets' time, with a lost probe as endless.
func (o outcome) p95From(from time.Duration, d link.Direction) float64 {
	var delays []float64
	for _, p := range o.log.Probes {
		if p.Sent >= from && p.Answered {
			delays = append(delays, (p.Up+p.Down-o.c.Link.RTT(0)).Seconds()*o.c.Link.Rate(d, 0)/8/link.MTU)
		} else if p.Sent >= from {
			delays = append(delays, math.Inf(1))
		}
	}
	slices.Sort(delays)
	return delays[len(delays)*95/100]
}

func forUnsplit(t *testing.T, rates []float64, test func(*testing.T, scenario.Kind, float64)) {
	for _, kind := range []scenario.Kind{scenario.QUIC, scenario.VPN} {
		for _, rate := range rates {
			t.Run(fmt.Sprintf("%s at %.0f", kind, rate), func(t *testing.T) { test(t, kind, rate) })
		}
	}
}

func TestASubscribersSlowLineIsFoundThoughItsFirstProbeMeetsAQueue(t *testing.T) {
	forUnsplit(t, []float64{500e3, 1e6, 1.4e6}, func(t *testing.T, kind scenario.Kind, rate float64) {
		config := knee(t)
		config.Internet = 80 * time.Millisecond
		config.Subscribers = subscriber.NewDirectory([]netip.Prefix{netip.MustParsePrefix("198.51.100.0/24")}, subscriber.DefaultDelegation, nil)
		o := play(t, slowLine(kind, link.Up, [2]float64{link.Up: rate, link.Down: rate / 4}, 40*time.Millisecond), config)
		within(t, "the goodput", o.goodput(link.Up), 93, 103)
		within(t, "the p95 in packets", o.p95From(4*time.Second, link.Up), 0, 4)
	})
}

func TestADownloadsSlowStartEndsInTheShaper(t *testing.T) {
	forUnsplit(t, []float64{3e6, 4e6, 5e6}, func(t *testing.T, kind scenario.Kind, rate float64) {
		o := play(t, slowLine(kind, link.Down, [2]float64{link.Down: rate, link.Up: rate / 6}, 85*time.Millisecond), knee(t))
		within(t, "the goodput", o.goodput(link.Down), 90, 103)
		within(t, "the p95 in packets", o.p95From(4*time.Second, link.Down), 0, 15)
	})
}

func TestRareProbesDoNotWearASlowDownloadDown(t *testing.T) {
	forUnsplit(t, []float64{200e3, 240e3, 280e3}, func(t *testing.T, kind scenario.Kind, rate float64) {
		o := play(t, slowLine(kind, link.Down, [2]float64{link.Down: rate, link.Up: rate / 2.5}, 150*time.Millisecond), knee(t))
		within(t, "the goodput", o.goodput(link.Down), 75, 103)
	})
}

func TestQUICKeepsItsShareBesideARivalThatIsNotSeen(t *testing.T) {
	bothWays(t, func(t *testing.T, d link.Direction) {
		for _, rate := range []float64{2e6, 5e6} {
			c := slowLine(scenario.QUIC, d, [2]float64{rate, rate}, 40*time.Millisecond)
			c.Link.Buffer.Time = 300 * time.Millisecond
			c.Loads = append(c.Loads, scenario.Load{Kind: scenario.Bulk, Direction: d, Flows: 1, Neighbour: true, Start: 5 * time.Second, Stop: c.Duration})
			within(t, "its share", play(t, c, knee(t)).shares(10 * time.Second)[0], 0.25, 0.7)
		}
	})
}

func TestAStreamThatIgnoresLossIsNotDroppedAfterItHasCrossed(t *testing.T) {
	for _, part := range []float64{0.6, 0.75, 0.9} {
		c := slowLine(scenario.UDP, link.Down, [2]float64{10e6, 10e6}, 40*time.Millisecond)
		c.Link.Buffer.Time, c.Loads[0].Flows, c.Loads[0].Rate = 300*time.Millisecond, 1, part*10e6
		c.Loads = append(c.Loads, scenario.Load{Kind: scenario.Bulk, Direction: link.Down, Flows: 1, Host: 1, Stop: c.Duration})
		shares := play(t, c, knee(t)).shares(15 * time.Second)
		within(t, "its share", shares[0], 0.95*part, 1.05*part)
		within(t, "with the download's", shares[0]+shares[1], 0.93, 1.03)
	}
}

func TestASlowEveningFillsTheDownlinkBesideAFullUplink(t *testing.T) {
	for seed := range uint64(3) {
		o := rescaled(t, "evening", 10e6, 2e6, 20*time.Millisecond, seed+1)
		within(t, "the goodput", float64(o.figures[scenario.Goodput.Of("all-down")]), 88, 103)
	}
}
