package scenario

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"headgate/internal/units"
)

// Figure names a measurement. Some take a subject after a dot: see Case.Subjects.
type Figure string

// The figures. docs/bench.md defines them.
const (
	Goodput          Figure = "goodput"
	GoodputBefore    Figure = "goodput_before"
	Throughput       Figure = "rate"
	StreamP50        Figure = "stream_p50"
	StreamP95        Figure = "stream_p95"
	BackToBefore     Figure = "back_to_before"
	BackToFull       Figure = "back_to_full"
	DelayP50         Figure = "delay_p50"
	DelayP95         Figure = "delay_p95"
	DelayP99         Figure = "delay_p99"
	StartupPeak      Figure = "startup_peak"
	ProbeLoss        Figure = "probe_loss"
	DelayAfterP95    Figure = "delay_after_p95"
	BackTo10ms       Figure = "back_to_10ms"
	DelayFirstMinute Figure = "delay_first_minute"
	DelayLastMinute  Figure = "delay_last_minute"
	DelayRise        Figure = "delay_rise"
	TunnelP95        Figure = "tunnel_p95"
	FetchTime        Figure = "fetch_time"
	UDPLoss          Figure = "udp_loss"
	PacketLoss       Figure = "loss"
	IdleRTT          Figure = "idle_rtt"
	Fairness         Figure = "jain"
	Power            Figure = "power"
	RPM              Figure = "rpm"
	MachineCPU       Figure = "machine_cpu"
)

// Unit is the unit of a figure, as it is printed after a number.
type Unit string

// The units.
const (
	Percent      Unit = "%"
	Milliseconds Unit = " ms"
	Megabits     Unit = " Mbit/s"
	Plain        Unit = ""
)

var figures = map[Figure]struct {
	unit           Unit
	subject, event bool // it needs one
	load           Kind // it needs one of these
}{
	Goodput:          {unit: Percent, subject: true},
	GoodputBefore:    {unit: Percent, subject: true, event: true},
	Throughput:       {unit: Megabits, subject: true},
	StreamP50:        {unit: Milliseconds, subject: true},
	StreamP95:        {unit: Milliseconds, subject: true},
	BackToBefore:     {unit: Milliseconds, subject: true, event: true},
	BackToFull:       {unit: Milliseconds, subject: true, event: true},
	DelayP50:         {unit: Milliseconds},
	DelayP95:         {unit: Milliseconds},
	DelayP99:         {unit: Milliseconds},
	StartupPeak:      {unit: Milliseconds},
	ProbeLoss:        {unit: Percent},
	DelayAfterP95:    {unit: Milliseconds, event: true},
	BackTo10ms:       {unit: Milliseconds, event: true},
	DelayFirstMinute: {unit: Milliseconds},
	DelayLastMinute:  {unit: Milliseconds},
	DelayRise:        {unit: Milliseconds},
	TunnelP95:        {unit: Milliseconds, load: VPN},
	FetchTime:        {unit: Milliseconds, load: Fetch},
	UDPLoss:          {unit: Percent, load: UDP},
	PacketLoss:       {unit: Percent, subject: true},
	IdleRTT:          {unit: Milliseconds},
	Fairness:         {unit: Plain, subject: true},
	Power:            {unit: Plain},
	RPM:              {unit: Plain},
	MachineCPU:       {unit: Percent},
}

// Of gives the figure a subject.
func (f Figure) Of(subject string) Figure { return f + "." + Figure(subject) }

// Split parts a figure from its subject, if it has one.
func (f Figure) Split() (Figure, string) {
	name, subject, _ := strings.Cut(string(f), ".")
	return Figure(name), subject
}

// Unit is what the figure is counted in.
func (f Figure) Unit() Unit {
	name, _ := f.Split()
	return figures[name].unit
}

// Target is a bound on a figure: Offset, plus Factor times passthrough's figure.
type Target struct {
	Figure         Figure
	AtLeast        bool
	Factor, Offset float64
}

// parseBound reads "98%", "3ms", "95% of passthrough" or "passthrough + 20ms".
func parseBound(text string, unit Unit) (factor, offset float64, err error) {
	before, after, relative := strings.Cut(text, "passthrough")
	if !relative {
		offset, err = parseIn(unit, text)
		return 0, offset, err
	}
	factor = 1
	share, hasShare := strings.CutSuffix(strings.TrimSpace(before), "of")
	margin, hasMargin := strings.CutPrefix(strings.TrimSpace(after), "+")
	if (!hasShare && share != "") || (!hasMargin && margin != "") {
		return 0, 0, fmt.Errorf(`%q is not a bound: write it like "95%% of passthrough" or "passthrough + 20ms"`, text)
	}
	if hasShare {
		factor, err = units.ParsePercent(share)
	}
	if hasMargin && err == nil {
		offset, err = parseIn(unit, strings.TrimSpace(margin))
	}
	return factor, offset, err
}

func parseIn(unit Unit, text string) (float64, error) {
	switch unit {
	case Percent:
		share, err := units.ParsePercent(text)
		return share * 100, err
	case Plain:
		return units.ParseNumber(text)
	case Megabits:
		rate, err := units.ParseRate(text)
		return rate / 1e6, err
	default:
		d, err := units.ParseDuration(text)
		return d.Seconds() * 1000, err
	}
}

func (t targetTable) resolve(c *Case) (target Target, err error) {
	name, subject := t.Figure.Split()
	needs, known := figures[name]
	switch subjects := c.Subjects(); {
	case !known:
		return target, at("figure", fmt.Errorf("there is no figure %q: choose from %v", name, slices.Sorted(maps.Keys(figures))))
	case needs.subject && subjects[subject] == nil:
		return target, at("figure", fmt.Errorf("%s must be followed by a dot and one of %v", name, slices.Sorted(maps.Keys(subjects))))
	case !needs.subject && subject != "":
		return target, at("figure", fmt.Errorf("%s is about the whole link: drop %q", name, "."+subject))
	case needs.event && c.Event == nil:
		return target, at("figure", fmt.Errorf(`%s needs an event: add one like event = { start = "8s" }`, name))
	case needs.load != "" && !c.has(needs.load):
		return target, at("figure", fmt.Errorf("%s needs a load of kind %q", name, needs.load))
	case (t.Min == "") == (t.Max == ""):
		return target, errors.New("give either min or max")
	}
	target = Target{Figure: t.Figure, AtLeast: t.Min != ""}
	target.Factor, target.Offset, err = parseBound(t.Min+t.Max, needs.unit)
	if target.AtLeast {
		return target, at("min", err)
	}
	return target, at("max", err)
}
