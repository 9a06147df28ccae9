package isp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/load"
	"headgate/bench/internal/measure"
	"headgate/internal/status"
)

const (
	// The sector has sectorRate, and fallenRate from the middle of the run. It is listed at listedMbps.
	sectorRate, fallenRate, listedMbps = 40e6, 15e6, 100
	// sectorMembers come first, and the neighbours after them.
	sectorMembers = 10

	fullSector, neighbourSector = "Full", "Neighbour"

	leastSectorGoodput = 92 // percent
	shareTolerance     = 10 // percent of an even share
)

func sectorDesign(d link.Direction, duration time.Duration) design {
	var members []member
	add := func(parent string, modem float64, traffic Traffic, flows int, accessMs, internetMs int) {
		l := line{rates: [2]float64{modem, modem}, access: time.Duration(accessMs) * time.Millisecond, internet: time.Duration(internetMs) * time.Millisecond}
		members = append(members, member{line: l, traffic: traffic, flows: flows, parent: parent})
	}
	add(fullSector, 50e6, TCP, 1, 10, 10)
	add(fullSector, 100e6, TCP, 1, 20, 80)
	add(fullSector, 50e6, TCP, 2, 30, 20)
	add(fullSector, 100e6, TCP, 4, 10, 50)
	add(fullSector, 50e6, TCP, 8, 15, 30)
	add(fullSector, 100e6, TCP, 16, 10, 10)
	add(fullSector, 50e6, QUIC, 1, 10, 20)
	add(fullSector, 100e6, QUIC, 1, 25, 50)
	add(fullSector, 50e6, VPN, 1, 20, 40)
	add(fullSector, 100e6, VPN, 4, 10, 20)
	add(neighbourSector, 3e6, TCP, 1, 20, 30)
	add(neighbourSector, 5e6, QUIC, 1, 15, 20)
	add(neighbourSector, 10e6, TCP, 4, 10, 50)

	sector := func(lines []int, phases ...link.Phase) link.Sector {
		return link.Sector{Lines: lines, Link: link.Config{Phases: phases, Buffer: link.Buffer{Time: time.Second}}}
	}
	everyone, fall := spread(len(members), len(members)), duration/2
	dry, rain := link.Phase{Rates: [2]float64{sectorRate, sectorRate}}, link.Phase{At: fall, Rates: [2]float64{fallenRate, fallenRate}}
	listed := node{Down: listedMbps, Up: listedMbps}
	return design{
		about: fmt.Sprintf("The sector has %s from %g s to %g s (before), and %s from %g s to %g s (after).",
			rate(sectorRate), startup.Seconds(), fall.Seconds(), rate(fallenRate), (fall + recovery).Seconds(), duration.Seconds()),
		members: members,
		sectors: []link.Sector{sector(everyone[:sectorMembers], dry, rain), sector(everyone[sectorMembers:], dry)},
		network: map[string]node{"Site": {Down: 1000, Up: 1000, Children: map[string]node{fullSector: listed, neighbourSector: listed}}},
		play: func(ctx context.Context, r *trialRig) (f findings, err error) {
			found := Series{Name: "its found Mbit/s"}
			got, err := r.load(ctx, everyone, d, r.lab.Zero, duration, func(ctx context.Context) (err error) {
				for at := time.Second; at <= duration && r.daemon != nil && err == nil; at += time.Second {
					var rate measure.Number
					rate, err = r.foundRate(ctx, d, at)
					found.Values = append(found.Values, rate/1e6)
				}
				return err
			})
			if err != nil {
				return f, err
			}
			f.addSector(members, got, "before", sectorRate, startup, fall)
			f.addSector(members, got, "after", fallenRate, fall+recovery, duration)
			f.addSectorSeries(got[:sectorMembers], duration)
			if r.daemon != nil {
				f.series = append(f.series, found)
			}
			return f, nil
		},
	}
}

// foundRate is the daemon's estimate of the full sector at a moment, or zero.
func (r *trialRig) foundRate(ctx context.Context, d link.Direction, at time.Duration) (measure.Number, error) {
	if err := load.Sleep(ctx, time.Until(r.lab.Zero.Add(at))); err != nil {
		return 0, err
	}
	now, err := r.ask(status.Query{Node: fullSector, Top: 1})
	if err != nil {
		return 0, err
	}
	network := now.Subscribers.Network
	if network == nil || len(network.Nodes) == 0 {
		return 0, errors.New("the daemon's status lacks the sector")
	}
	sector := network.Nodes[0]
	return measure.Number(*cmp.Or([2]*float64{link.Down: sector.Down.Rate, link.Up: sector.Up.Rate}[d], new(0.0))), nil
}

func sumRates(got []measured, from, to time.Duration) (sum measure.Number) {
	for _, m := range got {
		sum += m.rate(from, to)
	}
	return sum
}

func (f *findings) addSector(members []member, got []measured, when string, capacity measure.Number, from, to time.Duration) {
	total := sumRates(got[:sectorMembers], from, to)
	f.add("the sector", when+": Mbit/s", total/1e6, nil, nil)
	f.add("the sector", when+": goodput %", 100*total/capacity, bound(leastSectorGoodput), nil)
	for n, m := range members {
		own, allowed := got[n].rate(from, to), measure.Number(allowedDelay)
		subject := fmt.Sprintf("%v, %v + %v", m, m.access, m.internet)
		if n < sectorMembers {
			f.add(subject, when+": share %", 100*own*sectorMembers/total, bound(100-shareTolerance), bound(100+shareTolerance))
		} else {
			modem := m.rates[got[n].direction]
			subject, allowed = "neighbour of "+rate(modem)+", "+m.String(), m.allowedDelay(got[n].direction)
			f.add(subject, when+": goodput %", 100*own/measure.Number(modem), bound(leastSectorGoodput), nil)
		}
		f.add(subject, when+": Mbit/s", own/1e6, nil, nil)
		f.add(subject, when+": p95 ms", got[n].ipv4.Delay(95, from, to), nil, &allowed)
	}
}

func (f *findings) addSectorSeries(got []measured, duration time.Duration) {
	rates, delays := Series{Name: "the sector's Mbit/s"}, Series{Name: "its median subscriber's p95 ms"}
	for at := time.Duration(0); at+time.Second <= duration; at += time.Second {
		rates.Values = append(rates.Values, sumRates(got, at, at+time.Second)/1e6)
		delays.Values = append(delays.Values, measure.Median(each(got, func(m measured) measure.Number { return m.ipv4.Delay(95, at, at+time.Second) })))
	}
	f.series = append(f.series, rates, delays)
}
