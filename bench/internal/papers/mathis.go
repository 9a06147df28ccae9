package papers

import (
	"fmt"
	"math"
	"slices"
	"time"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"headgate/bench/internal/report"
	"headgate/bench/model"
)

const (
	// The paper asks for 50 cycles or more, and leaves out the overshoot of slow start.
	measuredCycles, settlingCycles = 100, 20
	// headroom is the link's rate over the model's. The paper has "more than 10".
	headroom = 12
	// mostLoss ends the fits, as it ends the range in which the paper finds the model
	// plausible. Beyond it, its TCPs soon time out. Ours can go on with a window of two.
	mostLoss = 0.01
	// mathisTolerance is about twice the spread of the paper's own fits.
	mathisTolerance = 0.15
)

// regime is one of the four cases of the paper's table 1.
type regime struct{ periodic, delayed bool }

func (r regime) String() string {
	return fmt.Sprintf("%s loss, %s", map[bool]string{true: "periodic", false: "random"}[r.periodic],
		map[bool]string{true: "delayed ACKs", false: "every ACK"}[r.delayed])
}

func (r regime) constant() float64 { return model.Constant(r.periodic, r.delayed) }

// queueless is one Reno flow that only loss limits.
func (r regime) queueless(loss float64, rtt time.Duration, mss int) Setup {
	window := r.constant() / math.Sqrt(loss)
	cycle := time.Duration(float64(rtt) / (loss * window))
	return Setup{
		Rate: headroom * window * float64(mss+40) * 8 / rtt.Seconds(), Buffer: int(4*window) + 10, PacketSize: mss + 40,
		Loss: loss, Periodic: r.periodic, DelayedAcks: r.delayed,
		Flows:    []Flow{{Controller: "reno:per=ack", RTT: rtt}},
		Duration: (measuredCycles + settlingCycles) * cycle, Settle: settlingCycles * cycle,
	}
}

// simulated spans the paper's range of losses at each of five round trips, with its three sizes in turn.
func (r regime) simulated() (setups []Setup) {
	milliseconds := []int{6, 20, 60, 200, 600}
	for i, loss := range floats.LogSpan(make([]float64, 60), 0.00003, 0.3) {
		s := r.queueless(loss, time.Duration(milliseconds[i%len(milliseconds)])*time.Millisecond, []int{536, 1460, 4312}[i%3])
		s.Seed = uint64(i)
		setups = append(setups, s)
	}
	return setups
}

// played has at least 30 cycles of each, at rates that let the runs share the machine.
func (r regime) played() (setups []Setup) {
	for i, point := range []struct {
		loss         float64
		milliseconds int
	}{{0.001, 40}, {0.002, 60}, {0.004, 50}, {0.008, 80}} {
		s := r.queueless(point.loss, time.Duration(point.milliseconds)*time.Millisecond, 1460)
		s.Duration, s.Settle, s.Seed = time.Minute, 10*time.Second, uint64(i)
		setups = append(setups, s)
	}
	return setups
}

func timedOut(o *Outcome) bool { return o.Settled(0).Change().Timeouts > 0 }

func withoutTimeouts(outcomes []*Outcome) []*Outcome {
	return slices.DeleteFunc(slices.Clone(outcomes), func(o *Outcome) bool { return timedOut(o) || congestionEvents(o) == 0 })
}

func withinTheModel(outcomes []*Outcome) []*Outcome {
	return slices.DeleteFunc(withoutTimeouts(outcomes), func(o *Outcome) bool { return lossRate(o) > mostLoss })
}

// fittedConstant is the least-squares fit of the logarithms, with the exponent held at −0.5.
func fittedConstant(outcomes []*Outcome) float64 {
	return stat.GeometricMean(each(outcomes, func(o *Outcome) float64 { return carriedWindow(o) * math.Sqrt(eventRate(o)) }), nil)
}

func mathis(p *plan) {
	p.state("One Reno flow that grows with each acknowledgement, on a link %d times as fast. The fits leave out runs with a timeout, or over %g%% loss.", headroom, 100*mostLoss)
	p.state("The simulator has 60 runs of %d cycles: losses of 0.003%% to 30%%, round trips of 6 to 600 ms, MSS 536, 1460 and 4312.", measuredCycles)
	p.state("The lab has 4 runs of a minute: losses of 0.1%% to 0.8%%, and round trips of 40 to 80 ms.")
	for _, r := range []regime{{true, false}, {true, true}, {false, false}, {false, true}} {
		b := p.batch(r.simulated(), r.played())
		theirExponent := map[regime]string{{false, false}: "-0.508", {false, true}: "-0.518"}[r] // table 4, SACK
		if r.periodic {
			theirExponent = "-0.5"
		}
		p.row(figure{r.String() + ": C", report.Digits(r.constant()), within(r.constant(), mathisTolerance)}, b, func(outcomes []*Outcome) float64 {
			return fittedConstant(withinTheModel(outcomes))
		})
		p.row(figure{name: "the same up to 30% loss"}, p.inSimulator(r.simulated()...), func(outcomes []*Outcome) float64 {
			return fittedConstant(withoutTimeouts(outcomes))
		})
		p.row(figure{r.String() + ": exponent", theirExponent, within(-0.5, mathisTolerance)}, b, func(outcomes []*Outcome) float64 {
			return exponent(withinTheModel(outcomes), eventRate, carriedWindow)
		})
		p.row(figure{name: r.String() + ": runs in the fit"}, b, func(outcomes []*Outcome) float64 { return float64(len(withinTheModel(outcomes))) })
		if r.delayed {
			p.row(figure{name: r.String() + ": packets for each ACK", paper: "2"}, b, func(outcomes []*Outcome) float64 {
				return stat.Mean(each(withinTheModel(outcomes), packetsPerAck), nil)
			})
		}

		law := curve(fmt.Sprintf("%.2f/√p", r.constant()), 0.00003, 0.3, model.Law{C: r.constant()}.Window)
		c := report.Plot{Title: "Reno under " + r.String(), X: report.Axis{Label: "congestion events per packet", Log: true}, Y: logWindow, Series: []report.Series{law}}
		name := map[bool]string{true: "periodic", false: "random"}[r.periodic] + map[bool]string{true: "-delayed"}[r.delayed]
		p.plot(name, c, b, drawFit)
	}
}

func drawFit(r result) []report.Series {
	leftOut := slices.DeleteFunc(slices.Clone(r.outcomes), func(o *Outcome) bool { return !timedOut(o) })
	series := []report.Series{
		r.against("no timeout", withoutTimeouts(r.outcomes), eventRate, carriedWindow), r.against("timeouts", leftOut, eventRate, carriedWindow),
	}
	series[0].Style, series[1].Style = report.Marks, report.Marks
	return series
}
