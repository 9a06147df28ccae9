package papers

import (
	"fmt"
	"slices"
	"time"

	"headgate/bench/internal/report"
	"headgate/internal/units"
)

const (
	// noiseShare of the round trip is the longest wait for a slot, each way. On the
	// cable link that is 2 ms, a usual interval between DOCSIS's grants.
	noiseShare = 10
	// leastPowerShare of the best fixed window's power counts as the sweet point.
	leastPowerShare = 1 - roughly
)

// sweetLink is a link on which the paper, which has no experiment, is tried.
type sweetLink struct {
	name       string
	rate       float64
	packetSize int
	rtt        time.Duration // with a full packet
	buffer     int
	windows    []int
	// A fixed window is run for point, and the algorithm for climb.
	point, climb time.Duration
}

var sweetLinks = []sweetLink{
	{"modem", modemRate, 576, modemRTT, largeBuffer, []int{1, 2, 3, 4, 5, 6, 8, 12}, 30 * time.Second, 120 * time.Second},
	{"cable", 10e6, 1500, 20 * time.Millisecond, 417, []int{4, 8, 12, 17, 20, 24, 32, 48}, 5 * time.Second, 60 * time.Second},
}

func (l sweetLink) setup(controller string, noisy bool, length time.Duration) Setup {
	s := Setup{Rate: l.rate, Buffer: l.buffer, PacketSize: l.packetSize, Duration: length, Settle: length / 2}
	s.Flows = []Flow{{Controller: controller, RTT: l.rtt - s.PacketTime()}}
	if noisy {
		s.Slot = l.rtt / noiseShare
	}
	return s
}

// withCurve is a run of the algorithm, and after it one for each fixed window.
func (l sweetLink) withCurve(controller string, noisy bool) []Setup {
	return append([]Setup{l.setup(controller, noisy, l.climb)}, each(l.windows, func(window int) Setup {
		return l.setup(fmt.Sprintf("reno:first=%d,max=%[1]d", window), noisy, l.point)
	})...)
}

func sweet(p *plan) {
	for _, l := range sweetLinks {
		p.state("The %s has %s, %v, %d-byte packets and a buffer of %d; its noise is a wait of up to %v each way.",
			l.name, units.FormatRate(l.rate), l.rtt, l.packetSize, l.buffer, l.rtt/noiseShare)
		l.try(p, false)
		l.try(p, true)
		p.plot(l.name+"-window", report.Plot{Title: "Sweet TCP on the " + l.name, X: seconds, Y: windowAxis},
			p.inBoth(l.setup("sweet", false, l.climb), l.setup("sweet", true, l.climb)), func(r result) []report.Series {
				return []report.Series{overTime("quiet", r.outcomes[0].Flows[0], 3, lastWindow), overTime("noisy", r.outcomes[1].Flows[0], 3, lastWindow)}
			})
	}
	p.state("The sweet point is the fixed window with the most power. Figures are for the second half of a run.")
}

func sweetPoint(curve []*Outcome) *Outcome {
	powers := each(curve, power)
	return curve[slices.Index(powers, slices.Max(powers))]
}

func powerShare(outcomes []*Outcome) float64 {
	return power(outcomes[0]) / power(sweetPoint(outcomes[1:]))
}

func (l sweetLink) try(p *plan, noisy bool) {
	noise := map[bool]string{false: "quiet", true: "noisy"}[noisy]
	name := fmt.Sprintf("%s %s: ", noise, l.name)
	all, alone := p.inBoth(l.withCurve("sweet", noisy)...), p.inBoth(l.setup("sweet", noisy, l.climb))
	p.row(figure{name: name + "the sweet point's window"}, all, func(o []*Outcome) float64 { return meanWindow(sweetPoint(o[1:])) })
	p.rowOfEach(figure{name: name + "Sweet's mean window"}, alone, meanWindow)
	p.rowOfEach(figure{name: name + "throughput, % of the link"}, alone, percentOfLink)
	p.rowOfEach(figure{name: name + "round trip, ms"}, alone, rttMilliseconds)
	p.row(figure{name + "power ÷ the sweet point's", "near 1", atLeast(leastPowerShare)}, all, powerShare)
	p.row(figure{name: "the same with credit=last"}, p.inSimulator(l.withCurve("sweet:credit=last", noisy)...), powerShare)

	share := func(o *Outcome) float64 { return percentOfLink(o) / 100 }
	delay := func(o *Outcome) float64 { return o.Settled(0).RTT() / l.rtt.Seconds() }
	c := report.Plot{Title: fmt.Sprintf("Sweet TCP on the %s %s", noise, l.name), X: windowAxis, Y: report.Axis{Label: "throughput ÷ link, and RTT ÷ idle RTT"}}
	p.plot(l.name+"-"+noise, c, all, func(r result) []report.Series {
		settled := r.outcomes[0]
		return []report.Series{
			r.against("throughput", r.outcomes[1:], meanWindow, share), r.against("delay", r.outcomes[1:], meanWindow, delay),
			{Name: "where Sweet settles", Style: report.MarkedLine, Points: []report.Point{
				{X: meanWindow(settled), Y: share(settled)}, {X: meanWindow(settled), Y: delay(settled)},
			}},
		}
	})
}
