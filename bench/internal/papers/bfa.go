package papers

import (
	"fmt"
	"slices"
	"time"

	"headgate/bench/internal/report"
)

// Both start from one packet and grow with each acknowledgement, as in 1998.
const (
	oldBFA  = "bfa:first=1,per=ack"
	oldReno = "reno:first=1,per=ack"
)

const (
	modemRate = 64e3
	// modemRTT is that of the paper's measured path, with a full packet.
	modemRTT = 320 * time.Millisecond
	// simulatedRTT is that of its figure 3, as the authors' slides label it: 100 ms at
	// the bottleneck and 10 ms on each side, each way, and 7 ms to send the
	// acknowledgement and to cross the fast links.
	simulatedRTT = 247 * time.Millisecond
	// largeBuffer is twice the largest that the text names.
	largeBuffer = 100
	// stagger lets each source end its slow start before the next begins.
	stagger = 10 * time.Second
	// labLength is as long as a user is asked to wait for a modem.
	labLength = 200 * time.Second
)

// onModem starts the controllers together on the paper's simulated network.
func onModem(buffer int, controllers ...string) Setup {
	s := Setup{Rate: modemRate, Buffer: buffer, PacketSize: 1000, Duration: 400 * time.Second}
	if len(controllers) > 1 {
		s.Duration = 1000 * time.Second
	}
	for _, controller := range controllers {
		s.Flows = append(s.Flows, Flow{Controller: controller, RTT: simulatedRTT})
	}
	return s
}

// onMeasuredPath is the paper's transatlantic path, on which a 5 MB transfer lasts about 750 s.
func onMeasuredPath(controller string) Setup {
	const mss = 536
	s := Setup{
		Rate: modemRate, Buffer: largeBuffer, PacketSize: mss + 40, Duration: 750 * time.Second,
		DelayedAcks: true, ReceiveWindow: 32 << 10 / mss,
	}
	s.Flows = []Flow{{Controller: controller, RTT: modemRTT - s.PacketTime()}}
	return s
}

// staggered is judged from the last start on.
func staggered(s Setup, gap time.Duration) Setup {
	s.Flows = slices.Clone(s.Flows)
	for i := range s.Flows {
		s.Flows[i].Start, s.Settle = time.Duration(i)*gap, time.Duration(i)*gap
	}
	return s
}

func forTheLab(setups ...Setup) []Setup {
	return each(setups, func(s Setup) Setup {
		s.Duration = labLength
		return s
	})
}

func (p *plan) inBothAtModemSpeed(setups ...Setup) batch {
	return p.batch(setups, forTheLab(setups...))
}

func bfa(p *plan) {
	p.state("64 kbit/s, 1000-byte packets, a round trip of %v before the packet's own 125 ms, and every packet acknowledged.", simulatedRTT)
	p.state("The simulator runs for the paper's 400 s (1000 s with several sources), and the lab for %.0f s.", labLength.Seconds())
	p.state("A delay that falls by 20 ms thaws BFA, so a machine that stalls for that long spoils the lab's figures.")
	bfaAlone(p)
	bfaInCompany(p)
	bfaOnMeasuredPath(p)
}

func bfaOnMeasuredPath(p *plan) {
	pair := []Setup{onMeasuredPath(oldBFA), onMeasuredPath(oldReno)}
	// A real receiver's pattern of acknowledgements thaws BFA by chance, so the lab repeats it.
	measured := p.batch(pair, forTheLab(append(p.repeated(pair[0]), pair[1])...))
	p.addRow(figure{"modem path: throughput, BFA ÷ Reno", "0.997", within(1, 0.03)}, measured, overTheLast(throughput))
	p.addRow(figure{"modem path: power, BFA ÷ Reno", "1.88", atLeast(1.9)}, measured, overTheLast(power))
	prompt := slices.Clone(pair)
	prompt[0].DelayedAcks, prompt[1].DelayedAcks = false, false
	p.row(figure{name: "the same with every packet acknowledged"}, p.inBothAtModemSpeed(prompt...), ratio(power))
	for _, noise := range []time.Duration{10 * time.Millisecond, 15 * time.Millisecond, 20 * time.Millisecond} {
		noisy := slices.Clone(pair)
		noisy[0].Slot, noisy[1].Slot = noise, noise
		p.row(figure{name: fmt.Sprintf("the same with up to %v of noise each way", noise)}, p.inSimulator(noisy...), ratio(power))
	}
	p.rowOfEach(figure{name: "modem path: Reno's last round trip, s", paper: "up to 4"}, p.inBothAtModemSpeed(pair[1]),
		func(o *Outcome) float64 { return o.Flows[0].Between(o.Setup.Duration*9/10, o.Setup.Duration).RTT() })
	p.plot("modem-path", report.Plot{Title: "The 320 ms modem path", X: seconds, Y: report.Axis{Label: "round trip (s)"}}, measured, drawBoth(History.RTT))
}

// drawBoth draws the first outcome, BFA's, and the last, Reno's, over the time that the lab runs.
func drawBoth(read func(History) float64) func(result) []report.Series {
	return func(r result) []report.Series {
		draw := func(name string, o *Outcome) report.Series {
			return overTime(name, o.Flows[0].Between(0, labLength), 3, read)
		}
		return []report.Series{draw("BFA", r.outcomes[0]), draw("Reno", r.outcomes[len(r.outcomes)-1])}
	}
}

func bfaAlone(p *plan) {
	drops := func(o *Outcome) float64 { return float64(o.Drops) }
	p.rowOfEach(figure{"buffer of 20: BFA's drops", "none", atMost(0)}, p.inBothAtModemSpeed(onModem(20, oldBFA)), drops)
	p.rowOfEach(figure{"buffer of 20: Reno's congestion events", "periodic", atLeast(3)}, p.inBothAtModemSpeed(onModem(20, oldReno)), congestionEvents)
	p.plot("window", report.Plot{Title: "64 kbit/s with a buffer of 20 packets", X: seconds, Y: windowAxis},
		p.inBothAtModemSpeed(onModem(20, oldBFA), onModem(20, oldReno)), drawBoth(lastWindow))

	sweep := func(controllers ...string) batch {
		var simulated, played []Setup
		for _, controller := range controllers {
			alone := func(buffer int) Setup { return onModem(buffer, controller) }
			simulated = append(simulated, each([]int{10, 15, 20, 30, 40, 50, 75, largeBuffer}, alone)...)
			played = append(played, forTheLab(each([]int{10, 20, 50, largeBuffer}, alone)...)...)
		}
		return p.batch(simulated, played)
	}
	p.row(figure{"buffers of 10 to 100: BFA's least ÷ most throughput", "flat", atLeast(0.95)}, sweep(oldBFA), flatness(throughput))
	p.row(figure{"buffers of 10 to 100: BFA's least ÷ most power", "flat", atLeast(0.95)}, sweep(oldBFA), flatness(power))
	for _, buffer := range []int{20, 50, largeBuffer} {
		f := figure{name: fmt.Sprintf("buffer of %d: power, BFA ÷ Reno", buffer)}
		if buffer == largeBuffer {
			f.paper, f.accepted = "up to about 10", atLeast(10*(1-roughly))
		}
		p.row(f, p.inBothAtModemSpeed(onModem(buffer, oldBFA), onModem(buffer, oldReno)), ratio(power))
	}
	for _, rtt := range []time.Duration{200 * time.Millisecond, 300 * time.Millisecond} {
		pair := []Setup{onModem(largeBuffer, oldBFA), onModem(largeBuffer, oldReno)}
		pair[0].Flows[0].RTT, pair[1].Flows[0].RTT = rtt, rtt
		p.row(figure{name: fmt.Sprintf("the same with a round trip of %v", rtt)}, p.inSimulator(pair...), ratio(power))
	}
	for _, y := range []struct {
		name, label string
		read        func(*Outcome) float64
	}{{"throughput", "packets/s", throughput}, {"power", "packets/s²", power}} {
		c := report.Plot{Title: "One source at 64 kbit/s", X: bufferAxis, Y: report.Axis{Label: fmt.Sprintf("%s (%s)", y.name, y.label)}}
		p.plot(y.name, c, sweep(oldBFA, oldReno), func(r result) []report.Series {
			return []report.Series{
				r.against("BFA", under(oldBFA, r.outcomes), bufferSize, y.read), r.against("Reno", under(oldReno, r.outcomes), bufferSize, y.read),
			}
		})
	}
}

var bufferAxis = report.Axis{Label: "buffer (packets)"}

func bufferSize(o *Outcome) float64 { return float64(o.Setup.Buffer) }

func bfaInCompany(p *plan) {
	six := func(buffer int) Setup { return onModem(buffer, slices.Repeat([]string{oldBFA}, 6)...) }
	unfair := between(0.83, 0.95)
	p.rowOfEach(figure{"two together, buffer of 20: Jain's index", "1", atLeast(0.95)}, p.inBothAtModemSpeed(onModem(20, oldBFA, oldBFA)), fairness)
	p.rowOfEach(figure{"six together, buffer of 100: Jain's index", "fair", atLeast(0.95)}, p.inBothAtModemSpeed(six(largeBuffer)), fairness)
	p.rowOfEach(figure{fmt.Sprintf("six %v apart, buffer of 100: Jain's index", stagger), "0.89", unfair},
		p.inBothAtModemSpeed(staggered(six(largeBuffer), stagger)), fairness)
	for _, gap := range []time.Duration{time.Second, 50 * time.Second} {
		p.rowOfEach(figure{name: fmt.Sprintf("the same %v apart", gap)}, p.inSimulator(staggered(six(largeBuffer), gap)), fairness)
	}
	uneven := onModem(largeBuffer, oldBFA, oldBFA)
	uneven.Flows[1].RTT += uneven.Flows[1].RTT / 4
	p.rowOfEach(figure{"two with delays 25% apart, together", "1", atLeast(0.95)}, p.inSimulator(uneven), fairness)
	p.rowOfEach(figure{"two with delays 25% apart, staggered", "0.899", unfair}, p.inSimulator(staggered(uneven, stagger)), fairness)

	buffers := []int{10, 15, 20, 30, 40, 50, 75, largeBuffer}
	sweep := append(each(buffers, six), each(buffers, func(buffer int) Setup { return staggered(six(buffer), stagger) })...)
	p.plot("fairness", report.Plot{Title: "Six BFA sources at 64 kbit/s", X: bufferAxis, Y: report.Axis{Label: "Jain's index"}},
		p.inSimulator(sweep...), func(r result) []report.Series {
			return []report.Series{
				r.against("together", r.outcomes[:len(buffers)], bufferSize, fairness), r.against("staggered", r.outcomes[len(buffers):], bufferSize, fairness),
			}
		})

	againstReno := func(buffer int) Setup { return onModem(buffer, oldBFA, oldReno) }
	p.rowOfEach(figure{"against Reno, buffer of 20: BFA ÷ Reno", "over 1 in ns", atLeast(1)}, p.inSimulator(againstReno(20)), firstOverSecond)
	p.rowOfEach(figure{name: "the same over buffers of 10 to 100"}, p.inSimulator(each(buffers, againstReno)...), firstOverSecond)
	p.rowOfEach(figure{"against the kernel's Reno, buffer of 20", "just under 1, measured", atLeast(1 - roughly)}, p.batch(nil, forTheLab(onModem(20, oldBFA, "reno"))), firstOverSecond)
}
