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
	"headgate/internal/units"
)

const (
	freeDropRTT = 50 * time.Millisecond
	// figureShift is the ε of the paper's figures 1(a) and 2.
	figureShift = 0.0005
)

// onLossyLink is the paper's test: ten minutes, measured after 30 s. The paper names
// no packet size or buffer. They are ns-2's default, and what the path holds.
func onLossyLink(rate, loss float64, controllers ...string) Setup {
	s := Setup{Rate: rate, PacketSize: ns2Packet, Loss: loss, Duration: 10 * time.Minute, Settle: 30 * time.Second}
	s.Buffer = int(s.Capacity() * freeDropRTT.Seconds())
	for _, controller := range controllers {
		s.Flows = append(s.Flows, Flow{Controller: controller, RTT: freeDropRTT})
	}
	return s
}

// forAMinute is a setup as the lab runs it.
func forAMinute(s Setup) Setup {
	s.Duration, s.Settle, s.Dither = time.Minute, 10*time.Second, 0
	s.Buffer, s.PacketSize = s.Buffer*s.PacketSize/1500, 1500
	return s
}

func lossRate(o *Outcome) float64 { return o.Setup.Loss }

var lossAxis = report.Axis{Label: "loss rate p", Log: true}

func freeDrop(p *plan) {
	p.state("600 Mbit/s and %v for 10 minutes, less the first 30 s, with %d-byte packets and a buffer of one path.", freeDropRTT, ns2Packet)
	p.state("The lab runs at 50 Mbit/s for a minute, less the first 10 s, with 1500-byte packets.")
	freeDropLaw(p)
	for _, shift := range []float64{0.00005, figureShift, 0.001} {
		freeDropShift(p, shift)
	}
	freeDropVariation(p)
	freeDropFairness(p)
	pair := []Setup{forAMinute(onLossyLink(50e6, 0.002, "freedrop")), forAMinute(onLossyLink(50e6, 0.002, "reno"))}
	p.row(figure{name: "50 Mbit/s, 0.2% loss: throughput, Free-Drop ÷ Reno", accepted: atLeast(1.3)}, p.inBoth(pair...), ratio(throughput))
}

// freeDropLaw keeps p·w small, as the law assumes, and the windows within the link.
func freeDropLaw(p *plan) {
	var grid []Setup
	spans := map[string]float64{}
	for _, w := range []float64{25, 50, 100, 200} {
		controller := fmt.Sprintf("freedrop:w=%g", w)
		spans[controller] = w
		for _, loss := range []float64{0.00025, 0.0005, 0.001, 0.002} {
			s := onLossyLink(600e6, loss, controller)
			s.Seed = uint64(len(grid))
			grid = append(grid, s)
		}
	}
	span := func(o *Outcome) float64 { return spans[o.Setup.Flows[0].Controller] }
	// On a full grid, two simple fits give the exponents of the joint one.
	b := p.inSimulator(grid...)
	p.row(figure{"throughput's exponent of p", "-1", within(-1, mathisTolerance)}, b, func(o []*Outcome) float64 { return exponent(o, lossRate, throughput) })
	p.row(figure{"throughput's exponent of w", "-0.5", within(-0.5, mathisTolerance)}, b, func(o []*Outcome) float64 { return exponent(o, span, throughput) })
	scaled := func(o *Outcome) float64 { return lossRate(o) * math.Sqrt(span(o)) }
	p.row(figure{"α in α/(RTT·p·√w)", "1.22 to 1.41", between(math.Sqrt(1.5), math.Sqrt2)}, b, func(outcomes []*Outcome) float64 {
		return stat.GeometricMean(each(outcomes, func(o *Outcome) float64 { return carriedWindow(o) * scaled(o) }), nil)
	})
	law := curve("1.31/(p·√w)", 0.001, 0.03, func(x float64) float64 { return model.Constant(false, false) / x })
	c := report.Plot{Title: "Free-Drop with a fixed w", X: report.Axis{Label: "p·√w", Log: true}, Y: logWindow, Series: []report.Series{law}}
	p.plot("law", c, b, func(r result) (series []report.Series) {
		for row := range slices.Chunk(r.outcomes, 4) {
			series = append(series, r.against(fmt.Sprintf("w = %g", span(row[0])), row, scaled, carriedWindow))
			series[len(series)-1].Style = report.Marks
		}
		return series
	})
}

// shifted runs a controller at loss rates from just above a shift to five times it.
func shifted(shift float64, controller func(loss float64) string) (setups []Setup) {
	for i, multiple := range []float64{1.2, 1.4, 1.6, 2, 2.5, 3, 4, 5} {
		s := onLossyLink(600e6, multiple*shift, controller(multiple*shift))
		s.Seed = uint64(i)
		setups = append(setups, s)
	}
	return setups
}

func asReno(float64) string { return "reno" }

// asToldTheLoss is Free-Drop as in the paper's tests, which knew the loss rate.
func asToldTheLoss(shift float64) func(float64) string {
	return func(loss float64) string { return fmt.Sprintf("freedrop:eps=%g,p=%.6g", shift, loss) }
}

// fittedShift takes Free-Drop's outcomes and then Reno's, at the same loss rates. It is
// the ε for which Reno's curve, C/√(p − ε), fits Free-Drop's best in the logarithms.
func fittedShift(outcomes []*Outcome) float64 {
	free, reno := outcomes[:len(outcomes)/2], outcomes[len(outcomes)/2:]
	constant := func(shift float64) func(*Outcome) float64 {
		return func(o *Outcome) float64 { return math.Log(carriedWindow(o) * math.Sqrt(lossRate(o)-shift)) }
	}
	renos := slices.Repeat([]float64{stat.Mean(each(reno, constant(0)), nil)}, len(free))
	candidates := floats.Span(make([]float64, 1000), 0, 0.999*slices.Min(each(free, lossRate)))
	return candidates[floats.MinIdx(each(candidates, func(shift float64) float64 { return floats.Distance(each(free, constant(shift)), renos, 2) }))]
}

func freeDropShift(p *plan, shift float64) {
	reno := shifted(shift, asReno)
	told := p.inSimulator(slices.Concat(shifted(shift, asToldTheLoss(shift)), reno)...)
	share := func(outcomes []*Outcome) float64 { return fittedShift(outcomes) / shift }
	p.row(figure{fmt.Sprintf("ε = %s: fitted shift ÷ ε", report.Digits(shift)), "1", within(1, mathisTolerance)}, told, share)
	measuring := shifted(shift, func(float64) string { return fmt.Sprintf("freedrop:eps=%g", shift) })
	p.row(figure{name: "the same with p measured by the flow"}, p.inSimulator(slices.Concat(measuring, reno)...), share)

	c := model.Constant(false, false)
	p.plot("shift-"+report.Digits(shift), report.Plot{Title: "Free-Drop with ε = " + report.Digits(shift), X: lossAxis, Y: logWindow, Series: []report.Series{
		curve("1.31/√(p − ε)", 1.1*shift, 5.5*shift, model.Law{C: c, Shift: shift}.Window), curve("1.31/√p", 1.1*shift, 5.5*shift, model.Law{C: c}.Window),
	}}, told, drawBesideReno(carriedWindow))
}

func drawBesideReno(y func(*Outcome) float64) func(result) []report.Series {
	return func(r result) []report.Series {
		half := len(r.outcomes) / 2
		series := []report.Series{r.against("Free-Drop", r.outcomes[:half], lossRate, y), r.against("Reno", r.outcomes[half:], lossRate, y)}
		series[0].Style, series[1].Style = report.Marks, report.Marks
		return series
	}
}

func freeDropVariation(p *plan) {
	free, reno := shifted(figureShift, asToldTheLoss(figureShift)), shifted(figureShift, asReno)
	both := p.inSimulator(slices.Concat(free, reno)...)
	p.rowOfEach(figure{name: "the window's coefficient of variation: Reno"}, p.inSimulator(reno...), windowVariation)
	p.rowOfEach(figure{name: "the window's coefficient of variation: Free-Drop"}, p.inSimulator(free...), windowVariation)
	p.row(about("coefficient of variation, Free-Drop ÷ Reno", 1.6), both, ratio(windowVariation))
	fixed := shifted(figureShift, func(float64) string { return "freedrop" })
	p.row(figure{name: "the same with w = 100"}, p.inSimulator(slices.Concat(fixed, reno)...), ratio(windowVariation))
	p.row(figure{name: "standard deviation, Free-Drop ÷ Reno"}, both, ratio(func(o *Outcome) float64 { return windowVariation(o) * meanWindow(o) }))
	c := report.Plot{Title: "Free-Drop with ε = " + report.Digits(figureShift), X: lossAxis, Y: report.Axis{Label: "the window's coefficient of variation"}}
	p.plot("variation", c, both, drawBesideReno(windowVariation))
}

// freeDropFairness has no random loss, as the paper names none, and so dithers as the Africa paper does.
func freeDropFairness(p *plan) {
	for _, rate := range []float64{50e6, 500e6} {
		for _, percent := range []int{20, 100} {
			five := func(controller string) Setup {
				s := onLossyLink(rate, 0, slices.Repeat([]string{controller}, 5)...)
				s.Buffer, s.Dither = s.Buffer*percent/100, s.PacketTime()
				return s
			}
			var played []Setup
			if rate == 50e6 {
				played = append(played, forAMinute(five("freedrop")))
			}
			name := fmt.Sprintf("five flows, %s, buffer %d%%: Jain's index", units.FormatRate(rate), percent)
			p.rowOfEach(figure{name, "fair", atLeast(0.95)}, p.batch([]Setup{five("freedrop")}, played), fairness)
			p.rowOfEach(figure{name: "the same for Reno", paper: "fair"}, p.inSimulator(five("reno")), fairness)
		}
	}
}
