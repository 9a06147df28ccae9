package cc

import (
	"cmp"
	"slices"
)

// demandMargin is how much more than its recent usage a flow is taken to want.
// What lies beyond goes to the others.
const demandMargin = 1.5

// divide sets each flow's share of rate: max-min fair among hosts, and then
// among the flows of each host. A flow that wants less than the fair level is
// still offered that level, so a short one never waits for bulk ones to yield.
// It reorders flows.
func divide(rate float64, flows []*kneeFlow) {
	slices.SortStableFunc(flows, func(a, b *kneeFlow) int { return a.Host.Compare(b.Host) })
	var hosts [][]*kneeFlow
	var hostDemands []float64
	for start, i := 0, 1; i <= len(flows); i++ {
		if i == len(flows) || flows[i].Host != flows[start].Host {
			hosts = append(hosts, flows[start:i])
			hostDemands = append(hostDemands, sum(demands(flows[start:i])))
			start = i
		}
	}
	hostLevel := fairLevel(rate, hostDemands)
	for _, host := range hosts {
		level := fairLevel(hostLevel, demands(host))
		for _, f := range host {
			f.share = level
		}
	}
}

func demands(flows []*kneeFlow) []float64 {
	wanted := make([]float64, len(flows))
	for i, f := range flows {
		wanted[i] = demandMargin * f.usage
	}
	return wanted
}

func sum(values []float64) (total float64) {
	for _, v := range values {
		total += v
	}
	return total
}

// fairLevel is the most that anyone gets when rate is shared max-min fairly.
// Whatever nobody wants is offered to all in equal parts.
func fairLevel(rate float64, wanted []float64) float64 {
	slices.SortFunc(wanted, cmp.Compare)
	for i, want := range wanted {
		level := rate / float64(len(wanted)-i)
		if want >= level {
			return level
		}
		rate -= want
	}
	// Spare rate goes to the claims that are comparable with the largest.
	most := wanted[len(wanted)-1]
	if most == 0 {
		return rate / float64(len(wanted))
	}
	return most + rate/max(1, sum(wanted)/most)
}
