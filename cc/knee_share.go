package cc

import (
	"cmp"
	"math"
	"slices"
)

// firstWindow is what servers send first, in segments.
const firstWindow = 10

// firstFlights bounds what uploads send together into a link of unknown rate, in
// segments, though each may send smallFlight.
const firstFlights, smallFlight = 32, 3

// growthMargin is the window that a flow may have for each byte that it has in
// flight. It lets slow start double, and leaves an idle flow a small window.
const growthMargin = 4

// FirstWindow is smaller on a link that takes long to carry a full one.
func (k *knee) FirstWindow() int {
	if k.state == starting {
		return firstWindow
	}
	return clamp(int(k.rate*max(k.link.round, 2*burstAllowance).Seconds())/k.link.mss, 2, firstWindow)
}

// openingWindow is a flow's window until its first tick.
func (k *knee) openingWindow() int {
	switch {
	case k.paced && k.state == starting:
		return smallFlight
	case k.FirstWindow() < firstWindow:
		return k.FirstWindow()
	}
	return k.leastWindow()
}

// leastWindow is what a flow may have before it has shown any use for more. A
// download's first flight is acknowledged between two ticks, and must earn the
// second. Uploads that start together share firstFlights.
func (k *knee) leastWindow() int {
	if k.paced {
		return clamp(firstFlights/max(len(k.link.busy), 1), smallFlight, firstWindow)
	}
	return 2 * firstWindow
}

// offered is the rate to divide now. A sender that grows into an open window
// sends each round's growth as one burst, so the second half opens by degrees.
func (k *knee) offered() float64 {
	if k.paced || k.state == competing {
		return k.rate
	}
	step := (k.rate*burstAllowance.Seconds() + float64(k.link.mss*len(k.link.busy))) / k.link.round.Seconds()
	return clamp(k.bias*k.link.delivered+step, 0.75*k.rate, k.rate)
}

// allot turns the rate into each busy flow's allowance.
func (k *knee) allot() {
	link := &k.link
	if k.state != starting {
		divide(k.offered(), link.busy)
	}
	target := k.target()
	queues := target + link.returnQueue
	if k.state == competing {
		queues += link.queue
	}
	least := float64(k.leastWindow())
	throttle, pace := k.throttle(), k.pace()
	// Windows are whole segments. Each flow's fraction is carried to the next, and
	// the flow that starts changes now and then.
	carry, first := 0.5, int(link.now/(8*link.round))
	for i := range link.busy {
		f := link.busy[(first+i)%len(link.busy)]
		perRate := (f.baseRTT + queues).Seconds() / float64(f.MSS)
		useful, fair := least+growthMargin*f.usage*perRate, f.share*perRate*throttle
		switch {
		case k.state == starting && link.queue > 2*target:
			// The link may be very slow. Its rate is about to be measured.
			f.Window = min(f.Window, firstWindow*f.MSS)
		case k.state == starting:
			f.Window = int(useful) * f.MSS
		case k.paced:
			// The pace governs, and the window takes over when the link slows down.
			f.Allowance = Allowance{Window: int(max(1.15*fair+1.7, 2)) * f.MSS, Pace: pace * f.share / k.rate, DespiteLoss: true}
		default:
			segments := min(useful, fair) + carry
			whole := max(math.Floor(segments), 1)
			carry = max(segments-whole, 0)
			f.Allowance = Allowance{Window: int(whole) * f.MSS}
		}
	}
}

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
	return most + rate/math.Max(1, sum(wanted)/most)
}
