package sim

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/measure"
	"headgate/bench/internal/scenario"
	"headgate/internal/subscriber"
	"headgate/internal/units"
)

// sectorCase makes each server a subscriber, and the link what they share. link.Up is toward them.
type sectorCase struct {
	scenario.Case
	nodes   []*subscriber.Node
	entries []subscriber.Entry
}

func newSectorCase(rate float64, duration time.Duration) *sectorCase {
	return &sectorCase{Case: scenario.Case{Duration: duration, Link: link.Config{
		Phases: []link.Phase{{Rates: [2]float64{rate, rate}, RTT: 10 * time.Millisecond}}, Buffer: link.Buffer{Time: 500 * time.Millisecond},
	}}}
}

func (s *sectorCase) node(parent *subscriber.Node, listed float64) *subscriber.Node {
	s.nodes = append(s.nodes, &subscriber.Node{Name: fmt.Sprint(len(s.nodes)), Parent: parent, Down: listed, Up: listed})
	return s.nodes[len(s.nodes)-1]
}

// add gives the subscribers unlike round trips, numbers of flows and protocols.
func (s *sectorCase) add(parent *subscriber.Node, d link.Direction, modems ...float64) {
	for _, modem := range modems {
		i := len(s.entries)
		s.Link.Servers = append(s.Link.Servers, link.Server{ExtraRTT: time.Duration(i%4) * 10 * time.Millisecond, Rate: modem, Buffer: link.Buffer{Time: 500 * time.Millisecond}})
		kind := []scenario.Kind{scenario.Bulk, scenario.Bulk, scenario.QUIC, scenario.Bulk, scenario.VPN}[i%5]
		s.Loads = append(s.Loads, scenario.Load{Kind: kind, Direction: d, Host: i, Server: i + 1, Flows: []int{1, 4, 1}[i%3], Stop: s.Duration})
		address := netip.AddrFrom4([4]byte{198, 51, 100, byte(i + 2)})
		s.entries = append(s.entries, subscriber.Entry{Prefixes: []netip.Prefix{netip.PrefixFrom(address, 32)}, Parent: parent})
	}
}

func (s *sectorCase) play(t *testing.T) outcome {
	config := knee(t)
	config.Subscribers = subscriber.NewDirectory(nil, subscriber.DefaultDelegation, s.entries)
	config.Subscribers.Nodes, config.CountsArrivals = s.nodes, true
	return play(t, &s.Case, config)
}

// expect compares the subscribers' goodputs with rates that include headers, and bounds the p95 of the shared queue.
func (o outcome) expect(t *testing.T, from, to time.Duration, rates ...float64) {
	t.Helper()
	got, total, wanted := make([]float64, len(rates)), 0.0, 0.0
	for _, f := range o.log.Flows {
		bytes := float64(f.Received.Before(to)-f.Received.Before(from)) / (to - from).Seconds()
		if o.c.Loads[f.Load].Kind == scenario.VPN {
			bytes *= 1 + tunnelHeaders/float64(udpPacket-tunnelHeaders)
		}
		got[f.Load] += bytes
	}
	for i, rate := range rates {
		total, wanted = total+got[i], wanted+units.DataRate(rate)
	}
	for i, rate := range rates {
		got[i] /= units.DataRate(rate) * total / wanted
		least := 0.9
		if o.c.Loads[i].Kind == scenario.VPN && rate <= 1e6 {
			least = 0.8 // it gets 0.88 on average, and a slightly different RTT moves that by 0.06
		}
		within(t, fmt.Sprintf("from %v, subscriber %d's share of what they all get, beside its due", from, i), got[i], least, 1.1)
	}
	within(t, fmt.Sprintf("from %v, the goodput", from), total/wanted, 0.92, 1.02)
	var delays []time.Duration
	for _, p := range o.log.Probes {
		if p.Sent >= from && p.Sent < to && p.Answered {
			delays = append(delays, p.Up+p.Down-o.c.Link.RTT(0))
		}
	}
	slices.Sort(delays)
	p95 := delays[len(delays)*95/100]
	within(t, fmt.Sprintf("from %v, the added p95 in ms", from), p95.Seconds()*1000, 0, 15)
	t.Logf("from %v: %.3f, p95 %v, %.2f", from, total/wanted, p95, got)
}

// shares are the subscribers' parts of what the link could carry in the first load's direction.
func (o outcome) shares(from time.Duration) []float64 {
	shares, most := make([]float64, len(o.c.Loads)), units.PayloadShare*o.c.Link.Capacity(o.c.Loads[0].Direction, from, o.c.Duration)
	for _, f := range o.log.Flows {
		shares[f.Load] += float64(f.Received.Before(o.c.Duration)-f.Received.Before(from)) / most
	}
	return shares
}

func times(n int, rate float64) []float64 { return slices.Repeat([]float64{rate}, n) }

func TestASectorIsFoundAndSharedEvenlyThroughRain(t *testing.T) {
	bothWays(t, func(t *testing.T, d link.Direction) {
		s := newSectorCase(40e6, 34*time.Second)
		for i, rate := range []float64{15e6, 40e6} {
			s.Link.Phases = append(s.Link.Phases, link.Phase{At: time.Duration(i+1) * 12 * time.Second, Rates: [2]float64{rate, rate}, RTT: s.Link.RTT(0)})
		}
		s.add(s.node(nil, 100e6), d, times(10, 50e6)...)
		o := s.play(t)
		o.expect(t, 5*time.Second, 12*time.Second, times(10, 4e6)...)
		o.expect(t, 17*time.Second, 24*time.Second, times(10, 1.5e6)...)
		o.expect(t, 29*time.Second, 34*time.Second, times(10, 4e6)...)
	})
}

func TestASectorReturnsToItsRateAfterEachPauseInService(t *testing.T) {
	bothWays(t, func(t *testing.T, d link.Direction) {
		s := newSectorCase(40e6, 20*time.Second)
		for at := 6 * time.Second; at < s.Duration; at += 2 * time.Second {
			phase := s.Link.Phases[0]
			phase.At, phase.Silence = at, 100*time.Millisecond
			s.Link.Phases = append(s.Link.Phases, phase)
		}
		s.add(s.node(nil, 100e6), d, times(10, 50e6)...)
		var bytes int64
		for _, f := range s.play(t).log.Flows {
			bytes += f.Received.Before(s.Duration) - f.Received.Before(6*time.Second)
		}
		// A window that has shrunk takes longer to return than a pace.
		within(t, "the goodput", float64(bytes)/14/units.DataRate(0.95*40e6), [2]float64{link.Down: 0.78, link.Up: 0.9}[d], 1.02)
	})
}

func TestNobodyTakesASectorsShortPausesForItsOwnModems(t *testing.T) {
	s := newSectorCase(20e6, 20*time.Second)
	for at := time.Second; at < s.Duration; at += 200 * time.Millisecond {
		phase := s.Link.Phases[0]
		phase.At, phase.Silence = at, 20*time.Millisecond
		s.Link.Phases = append(s.Link.Phases, phase)
	}
	s.add(s.node(nil, 0), link.Up, times(8, 50e6)...)
	for i, share := range s.play(t).shares(10 * time.Second) {
		within(t, fmt.Sprintf("subscriber %d's part of an even share", i), 8*share, 0.7, 1.3)
	}
}

func TestASectorWhoseRateKeepsMovingIsNotHeldToItsWorst(t *testing.T) {
	s, random := newSectorCase(10e6, 25*time.Second), rand.New(rand.NewPCG(1, 0))
	for at := time.Second; at < s.Duration; at += 200 * time.Millisecond {
		rate := 6e6 + 8e6*random.Float64()
		s.Link.Phases = append(s.Link.Phases, link.Phase{At: at, Rates: [2]float64{rate, rate}, RTT: s.Link.RTT(0)})
	}
	s.add(s.node(nil, 0), link.Up, times(4, 50e6)...)
	var carried float64
	for _, share := range s.play(t).shares(10 * time.Second) {
		carried += share
	}
	within(t, "the goodput", carried, 0.87, 1.02)
}

func TestWhatSlowModemsAndMinimumsLeaveIsSharedEvenly(t *testing.T) {
	bothWays(t, func(t *testing.T, d link.Direction) {
		s := newSectorCase(30e6, 14*time.Second)
		s.add(s.node(nil, 0), d, 50e6, 50e6, 50e6, 2e6, 1e6)
		s.entries[0].MinDown, s.entries[0].MinUp = 9e6, 9e6
		s.play(t).expect(t, 6*time.Second, 14*time.Second, 15e6, 6e6, 6e6, 2e6, 1e6)
	})
}

func TestTwoSubscribersShareASector(t *testing.T) {
	bothWays(t, func(t *testing.T, d link.Direction) {
		s := newSectorCase(40e6, 16*time.Second)
		s.add(s.node(nil, 100e6), d, 100e6, 100e6)
		s.Loads[1].Start = 3 * time.Second
		s.play(t).expect(t, 8*time.Second, 16*time.Second, 20e6, 20e6)
	})
}

func TestQueuesAtTheModemsAreNotTheSectors(t *testing.T) {
	bothWays(t, func(t *testing.T, d link.Direction) {
		s, modems := newSectorCase(200e6, 14*time.Second), []float64{20e6, 10e6, 5e6, 5e6, 2e6}
		s.add(s.node(nil, 100e6), d, modems...)
		s.play(t).expect(t, 7*time.Second, 14*time.Second, modems...)
	})
}

func TestAListedRateIsACeiling(t *testing.T) {
	bothWays(t, func(t *testing.T, d link.Direction) {
		s := newSectorCase(200e6, 8*time.Second)
		s.add(s.node(s.node(nil, 20e6), 100e6), d, times(5, 50e6)...)
		s.play(t).expect(t, 2*time.Second, 8*time.Second, times(5, 4e6)...)
	})
}

func TestAFullSiteIsSharedAmongSubscribersAndNotSectors(t *testing.T) {
	bothWays(t, func(t *testing.T, d link.Direction) {
		for _, late := range []time.Duration{0, 5 * time.Second} {
			s := newSectorCase(32e6, 18*time.Second)
			site := s.node(nil, 100e6)
			s.add(s.node(site, 100e6), d, times(2, 50e6)...)
			s.add(s.node(site, 100e6), d, times(6, 50e6)...)
			for i := range s.Loads[2:] {
				s.Loads[2+i].Start = late
			}
			s.play(t).expect(t, 11*time.Second, 18*time.Second, times(8, 4e6)...)
		}
	})
}

func TestALightlyUsedSectorHoldsNobodyBack(t *testing.T) {
	s := newSectorCase(10e6, 35*time.Second)
	s.add(s.node(nil, 0), link.Down, times(3, 50e6)...)
	for i, l := range s.Loads {
		l.Kind, l.Flows = scenario.Fetch, 1
		chat, page := l, l
		chat.Sizes, chat.Every, chat.Reuse = []int64{4000}, 100*time.Millisecond, true
		page.Sizes, page.Every, page.Start = []int64{300_000}, 3100*time.Millisecond, time.Duration(i+2)*time.Second
		s.Loads[i] = chat
		s.Loads = append(s.Loads, page)
	}
	var longest time.Duration
	for _, f := range s.play(t).log.Fetches {
		longest = max(longest, f.End-f.Start)
	}
	within(t, "the longest fetch in seconds", longest.Seconds(), 0.24, 1)
}

func TestSpikesOfDelayThatEndByThemselvesDoNotWearASectorDown(t *testing.T) {
	s := newSectorCase(10e6, 20*time.Second)
	for at := 5 * time.Second; at < s.Duration; at += 500 * time.Millisecond {
		spike, calm := s.Link.Phases[0], s.Link.Phases[0]
		spike.At, spike.RTT, calm.At = at, 40*time.Millisecond, at+100*time.Millisecond
		s.Link.Phases = append(s.Link.Phases, spike, calm)
	}
	s.add(s.node(nil, 0), link.Down, times(4, 50e6)...)
	var bytes int64
	for _, f := range s.play(t).log.Flows {
		bytes += f.Received.Before(s.Duration) - f.Received.Before(10*time.Second)
	}
	within(t, "the goodput", float64(bytes)/10/units.DataRate(10e6), 0.7, 1.02)
}

func TestTCPInATunnelOnASlowLineIsNotTakenForAFlowThatIgnoresLoss(t *testing.T) {
	const duration, rtt = 55 * time.Second, 20 * time.Millisecond
	for _, rate := range []float64{500e3, 600e3, 684e3, 800e3, 1e6, 1.4e6} {
		s := newSectorCase(rate, duration)
		s.Link.Phases[0], s.Link.Buffer = link.Phase{Rates: [2]float64{link.Down: rate, link.Up: 6 * rate}, RTT: rtt}, link.Buffer{Time: time.Second}
		s.add(nil, link.Down, 0)
		s.Loads[0].Kind, s.Loads[0].Flows = scenario.VPN, 3
		late := slices.DeleteFunc(s.play(t).log.Probes, func(p measure.Probe) bool { return p.Sent < duration/2 || !p.Answered })
		slices.SortFunc(late, func(a, b measure.Probe) int { return cmp.Compare(a.Down, b.Down) })
		within(t, fmt.Sprintf("at %g bit/s, the median delay in s", rate), late[len(late)/2].Down.Seconds(), 0, 0.25)
	}
}
