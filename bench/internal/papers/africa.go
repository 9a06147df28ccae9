package papers

import (
	"fmt"
	"math"
	"time"

	"headgate/bench/internal/report"
)

const (
	sharedRate   = 622e6
	gigabit      = 1e9
	fastEthernet = 100e6
	// ns2Packet is ns-2's default: 1000 bytes and headers. The paper names no size.
	ns2Packet = 1040
	// africaRTT takes the shared link's "delay of 80 ms" for its round trip, because
	// section IV-D gives 84 ms with the access links. Taken one way, it makes longRTT.
	africaRTT = 84 * time.Millisecond
	longRTT   = 164 * time.Millisecond
	shortRTT  = 30 * time.Millisecond
	// africaBuffer is each link's buffer, as a share of what the shortest path holds
	// at its rate. The paper gives none, but its counts of losses imply one. Two flows
	// in slow mode fill B packets in B/2 round trips and then lose one each. So its 32
	// losses in 480 s at 84 ms mean B = 714, and its 440 at 30 ms mean B = 145: 11% and
	// 6% of the path.
	africaBuffer = 0.1
	// afterSlowStart is when the count of "non slow-start" losses begins, and every other.
	afterSlowStart = 10 * time.Second
)

// africaFlow is a flow of the Africa paper, before its buffers are sized.
func africaFlow(controller string, rtt time.Duration, access float64) Flow {
	return Flow{Controller: controller, RTT: rtt, AccessRate: access}
}

func onSharedLink(bufferShare float64, flows ...Flow) Setup {
	const length = 8 * time.Minute
	buffer := func(rate float64) int { return int(bufferShare * flows[0].RTT.Seconds() * rate / 8 / ns2Packet) }
	for i := range flows {
		flows[i].AccessBuffer = buffer(flows[i].AccessRate)
	}
	return Setup{
		Rate: sharedRate, Buffer: buffer(sharedRate), PacketSize: ns2Packet, Flows: flows, Duration: length, Settle: afterSlowStart,
		Cross: []Cross{{Rate: 0.03 * sharedRate, Poisson: true, Stop: length}}, Dither: 8 * time.Microsecond,
	}
}

func africa(p *plan) {
	p.state("622 Mbit/s for 8 minutes with 3%% Poisson UDP, %d-byte packets, and a round trip of %v unless given.", ns2Packet, africaRTT)
	p.state("Each link buffers a tenth of what the shortest path holds, which the paper's counts of losses imply.")
	p.state("Figures leave out the first %v. A range is over %d seeds and phases. No lab keeps up with this rate.", afterSlowStart, repeats)
	africaBesideReno(p, "100 Mbit/s", fastEthernet, [2]float64{6, 25}, [2]string{"47", "over 2700"})
	africaBesideReno(p, "1 Gbit/s", gigabit, [2]float64{4, 17}, [2]string{"32", "over 2000"})
	africaRoundTrips(p)
	africaOnAndOff(p)
}

// megabits reads a history of the Africa paper's packets.
func megabits(h History) float64 { return h.Throughput() * ns2Packet * 8 / 1e6 }

var megabitAxis = report.Axis{Label: "throughput (Mbit/s)"}

// africaBesideReno takes the paper's figures for Africa and for HighSpeed TCP.
func africaBesideReno(p *plan, accessName string, access float64, ratios [2]float64, lost [2]string) {
	beside := func(controller string, bufferShare float64, rtt time.Duration) Setup {
		return onSharedLink(bufferShare, africaFlow(controller, rtt, gigabit), africaFlow("reno", rtt, access))
	}
	var both []Setup
	for i, controller := range []string{"africa", "hstcp"} {
		name := fmt.Sprintf("Reno on %s: %s", accessName, controller)
		runs := p.repeated(beside(controller, africaBuffer, africaRTT))
		both = append(both, runs...)
		p.rowOfEach(about(name+" ÷ Reno", ratios[i]), p.inSimulator(runs...), firstOverSecond)
		p.rowOfEach(figure{name: "the same with buffers of a whole path"}, p.inSimulator(beside(controller, 1, africaRTT)), firstOverSecond)
		p.rowOfEach(figure{name: fmt.Sprintf("the same at %v", longRTT)}, p.inSimulator(beside(controller, africaBuffer, longRTT)), firstOverSecond)
		p.rowOfEach(figure{name: name + ", packets lost", paper: lost[i]}, p.inSimulator(runs...), losses)

		c := report.Plot{Title: fmt.Sprintf("%s beside Reno on %s access", controller, accessName), X: seconds, Y: megabitAxis}
		p.plot(fmt.Sprintf("%s-reno-%.0f", controller, access/1e6), c, p.inSimulator(runs[0]), func(r result) []report.Series {
			flows := r.outcomes[0].Flows
			return []report.Series{overTime(controller, flows[0], 2, megabits), overTime("reno", flows[1], 2, megabits)}
		})
	}
	p.row(figure{fmt.Sprintf("Reno on %s: losses, africa ÷ hstcp", accessName), "0.017", atMost(0.1)}, p.inSimulator(both...), ratio(losses))
}

func africaRoundTrips(p *plan) {
	pair := func(controller string, bufferShare float64, multiple int) Setup {
		return onSharedLink(bufferShare, africaFlow(controller, shortRTT, gigabit), africaFlow(controller, time.Duration(multiple)*shortRTT, gigabit))
	}
	var drawn []Setup
	theirs := []report.Series{{Name: "africa, paper", Style: report.Marks}, {Name: "hstcp, paper", Style: report.Marks}}
	for _, row := range []struct {
		multiple          int
		africa, highSpeed float64
	}{{1, 1.0132, 0.9752}, {2, 2.3552, 31.7379}, {3, 3.6106, 93.7189}, {6, 8.4616, 284.4962}} {
		name := fmt.Sprintf("round trips 1:%d, throughput ratio: ", row.multiple)
		africa, highSpeed := pair("africa", africaBuffer, row.multiple), pair("hstcp", africaBuffer, row.multiple)
		p.rowOfEach(about(name+"africa", row.africa), p.inSimulator(p.repeated(africa)...), firstOverSecond)
		p.rowOfEach(figure{name: "the same with buffers of a whole path"}, p.inSimulator(pair("africa", 1, row.multiple)), firstOverSecond)
		unlocked := africa
		unlocked.Dither = 2 * africa.PacketTime()
		p.rowOfEach(figure{name: "the same with 27 µs of dither, not 8"}, p.inSimulator(unlocked), firstOverSecond)
		if row.multiple == 6 {
			sluggish := pair("africa:gain=0.0001", africaBuffer, row.multiple)
			p.rowOfEach(figure{name: "the same with aRTT's gain at 0.0001, not 1/8"}, p.inSimulator(sluggish), firstOverSecond)
		}
		p.rowOfEach(figure{name: name + "hstcp", paper: report.Digits(row.highSpeed)}, p.inSimulator(highSpeed), firstOverSecond)
		drawn = append(drawn, africa, highSpeed)
		theirs[0].Points = append(theirs[0].Points, report.Point{X: float64(row.multiple), Y: row.africa})
		theirs[1].Points = append(theirs[1].Points, report.Point{X: float64(row.multiple), Y: row.highSpeed})
	}
	multiple := func(o *Outcome) float64 { return o.Setup.Flows[1].RTT.Seconds() / shortRTT.Seconds() }
	c := report.Plot{Title: "Two flows of one kind", X: report.Axis{Label: "ratio of round trips"}, Y: report.Axis{Label: "ratio of throughputs", Log: true}, Series: theirs}
	p.plot("round-trips", c, p.inSimulator(drawn...), func(r result) []report.Series {
		return each([]string{"africa", "hstcp"}, func(controller string) report.Series {
			return r.against(controller, under(controller, r.outcomes), multiple, firstOverSecond)
		})
	})
}

func africaOnAndOff(p *plan) {
	burst := Cross{Rate: 300e6, Start: 160 * time.Second, Stop: 320 * time.Second}
	alone := func(controller string) Setup {
		s := onSharedLink(africaBuffer, africaFlow(controller, africaRTT, gigabit))
		s.Cross = append(s.Cross, burst)
		return s
	}
	africa := p.inSimulator(alone("africa"))
	p.rowOfEach(figure{"300 Mbit/s of UDP on: % of the rest that africa takes", "most", between(75, 100)}, africa, func(o *Outcome) float64 {
		light, burst := o.Setup.Cross[0], o.Setup.Cross[1]
		return 100 * 1e6 * megabits(o.Flows[0].Between(burst.Start, burst.Stop)) / (sharedRate - light.Rate - burst.Rate)
	})
	p.rowOfEach(figure{"and off: seconds until africa has 90% of the link", "quickly", atMost(30)}, africa, regainTime)
	p.rowOfEach(figure{name: "the same for reno"}, p.inSimulator(alone("reno")), regainTime)
	c := report.Plot{Title: "300 Mbit/s of UDP from 160 to 320 s", X: seconds, Y: megabitAxis}
	p.plot("on-off", c, p.inSimulator(alone("africa"), alone("reno")), func(r result) []report.Series {
		return each(r.outcomes, func(o *Outcome) report.Series { return overTime(o.Setup.Flows[0].Controller, o.Flows[0], 2, megabits) })
	})
}

// regainTime is infinite if the run ends first.
func regainTime(o *Outcome) float64 {
	off := o.Setup.Cross[1].Stop
	h := o.Flows[0].Between(off, o.Setup.Duration)
	for end := 1; end < len(h); end++ {
		if h[end-1:end+1].Throughput() >= 0.9*o.Setup.Capacity() {
			return (h[end].At - off).Seconds()
		}
	}
	return math.Inf(1)
}
