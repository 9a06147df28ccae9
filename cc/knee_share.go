package cc

import (
	"cmp"
	"slices"
)

// claim is what somebody wants for each unit of its weight.
type claim struct{ want, weight float64 }

// divide sets each flow's share of rate: max-min fair among hosts, by weight, and then
// among the flows of each host. A flow that wants less than the fair level is
// still offered that level, so a short one never waits for bulk ones to yield.
// It reorders flows.
func divide(rate float64, flows []*kneeFlow) {
	slices.SortStableFunc(flows, byClaimant)
	var hosts [][]*kneeFlow
	var claims []claim
	for start, i := 0, 1; i <= len(flows); i++ {
		if i < len(flows) && byClaimant(flows[i], flows[start]) == 0 {
			continue
		}
		host := claim{weight: flows[start].weight()}
		for _, f := range flows[start:i] {
			host.want += f.demand() / host.weight
		}
		hosts, claims, start = append(hosts, flows[start:i]), append(claims, host), i
	}
	level := fairLevel(rate, claims)
	for _, host := range hosts {
		divideWithin(min(level*host[0].weight(), rate), host)
	}
}

func byClaimant(a, b *kneeFlow) int {
	switch order := a.Host.Compare(b.Host); {
	case order != 0 || a.Background == b.Background:
		return order
	case a.Background:
		return 1
	}
	return -1
}

func (f *kneeFlow) weight() float64 {
	if f.Background {
		return backgroundWeight * cmp.Or(f.Weight, 1)
	}
	return cmp.Or(f.Weight, 1)
}

// divideWithin serves a host's steady flows first, as a call that yields is a call that breaks.
// Beyond the fair level they get a margin over their usual rate, which a transfer soon outgrows.
func divideWithin(rate float64, host []*kneeFlow) {
	var steady, others []claim
	var steadyWant float64
	for _, f := range host {
		if c := (claim{f.demand(), 1}); f.isSteady() {
			steady, steadyWant = append(steady, c), steadyWant+c.want
		} else {
			others = append(others, c)
		}
	}
	open := rate
	if len(others) > 0 {
		open *= steadyPart
	}
	steadyLevel, level := fairLevel(open, steady), fairLevel(rate-min(steadyWant, open), others)
	fair := level
	if len(steady) > 0 {
		fair = fairLevel(rate, append(steady, others...))
	}
	for _, f := range host {
		if f.share = level; f.isSteady() {
			f.share = min(max(fair, steadyMargin*f.shaping.usual), steadyLevel)
		} else if f.hasSlowHost() {
			f.share = min(level, slowMargin*f.taken)
		}
	}
}

// fairLevel is the most that a unit of weight gets when rate is shared max-min fairly.
// Whatever nobody wants is offered to all in equal parts.
func fairLevel(rate float64, claims []claim) float64 {
	if len(claims) == 0 {
		return rate
	}
	slices.SortFunc(claims, func(a, b claim) int { return cmp.Compare(a.want, b.want) })
	var weights, wanted float64
	for _, c := range claims {
		weights, wanted = weights+c.weight, wanted+c.want*c.weight
	}
	left := weights
	for _, c := range claims {
		level := rate / max(left, c.weight)
		if c.want >= level {
			return level
		}
		rate, left = rate-c.want*c.weight, left-c.weight
	}
	// Spare rate goes to the claims that are comparable with the largest.
	most := claims[len(claims)-1].want
	if most == 0 {
		return rate / weights
	}
	return most + rate/(wanted/most)
}
