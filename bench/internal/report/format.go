package report

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"headgate/bench/internal/link"
	"headgate/bench/internal/measure"
	"headgate/bench/internal/scenario"
	"headgate/internal/units"
)

// number prints a decimal only where it tells something.
func number(n measure.Number) string {
	switch {
	case math.IsInf(float64(n), 0):
		return "∞"
	case n >= 101:
		return strconv.FormatFloat(float64(n), 'f', 0, 64)
	case n != 0 && math.Abs(float64(n)) < 1:
		return strconv.FormatFloat(float64(n), 'f', 2, 64)
	default:
		return strconv.FormatFloat(float64(n), 'f', 1, 64)
	}
}

// amount prints a value without its unit.
func amount(figure scenario.Figure, n measure.Number) string {
	if name, _ := figure.Split(); name == scenario.Fairness {
		return strconv.FormatFloat(float64(n), 'f', 3, 64)
	}
	if figure.Unit() == scenario.Megabits && n < 1 {
		return Digits(n.Rounded())
	}
	return number(n)
}

func (a Arm) show(figure scenario.Figure) string {
	value, measured := a.Figures[figure]
	if !measured {
		return "-"
	}
	return amount(figure, value) + string(figure.Unit())
}

// interval is like "2.1–2.6", or empty.
func (a Arm) interval(figure scenario.Figure) string {
	i, known := a.Intervals[figure]
	if !known {
		return ""
	}
	switch low, high := amount(figure, i.Low), amount(figure, i.High); {
	case low == high:
		return "±0"
	case i.Low < 0:
		return low + " to " + high
	default:
		return low + "–" + high
	}
}

func (a Arm) showWithInterval(figure scenario.Figure) string {
	return strings.TrimSuffix(a.show(figure)+" ("+a.interval(figure)+")", " ()")
}

// rateName is what the row's rates are: the daemon counts packets, and not the data in them.
func (r Row) rateName() string {
	if r.FromDaemon {
		return "throughput"
	}
	return "goodput"
}

func capital(word string) string { return strings.ToUpper(word[:1]) + word[1:] }

// directions lists those that are loaded.
func (a Arm) directions() (names []string) {
	for _, d := range link.Directions {
		if _, loaded := a.Figures[scenario.Throughput.Of(d.String())]; loaded {
			names = append(names, d.String())
		}
	}
	return names
}

// whole names a figure for all that a direction carries, as TCP's part alone would look like a loss beside QUIC.
func (a Arm) whole(figure scenario.Figure, direction string) scenario.Figure {
	if _, isMixed := a.Figures[figure.Of("all-"+direction)]; isMixed {
		return figure.Of("all-" + direction)
	}
	return figure.Of(direction)
}

// eachDirection prints a figure for the loaded directions, down first.
func (a Arm) eachDirection(figure scenario.Figure) string {
	var values []string
	for _, d := range a.directions() {
		values = append(values, a.show(a.whole(figure, d)))
	}
	return strings.Join(values, " / ")
}

func (a Arm) rate(direction string) string {
	rate, measured := a.Figures[a.whole(scenario.Throughput, direction)]
	if !measured {
		return "-"
	}
	return units.FormatRate(float64(rate) * 1e6)
}

func (a Arm) goodput(direction string) string {
	return strings.TrimSuffix(fmt.Sprintf("%s (%s)", a.rate(direction), a.show(a.whole(scenario.Goodput, direction))), " (-)")
}

// shares is the goodput of each direction, as a share of the link if its capacity is known.
func (a Arm) shares() string {
	if shares := a.eachDirection(scenario.Goodput); !strings.HasPrefix(shares, "-") {
		return shares
	}
	return a.eachDirection(scenario.Throughput)
}

// describe prints a check like "delay_p95 2.6 ms ≤ 3.0 ms".
func (a Arm) describe(c Check) string {
	if c.Bound == nil {
		return string(c.Figure) + " " + a.show(c.Figure)
	}
	return fmt.Sprintf("%s %s %s %s%s", c.Figure, a.show(c.Figure),
		Relation(c.AtLeast, c.Verdict == Met), amount(c.Figure, *c.Bound), c.Figure.Unit())
}

func (a Arm) checksThat(verdict Verdict) string {
	var texts []string
	for _, check := range a.Checks {
		if check.Verdict == verdict {
			texts = append(texts, a.describe(check))
		}
	}
	return strings.Join(texts, "; ")
}

func (r Row) heading() string { return fmt.Sprintf("%s: %s; %s", r.ID, r.Summary, r.method()) }

// method tells of each number of runs, which can differ between two saved results.
func (r Row) method() string {
	var methods []string
	for _, arm := range r.Arms {
		methods = append(methods, r.methodOf(arm))
	}
	return strings.Join(slices.Compact(methods), ", or ")
}

func (r Row) methodOf(arm Arm) string {
	run := "run"
	if r.Simulated {
		run = "SIMULATED run"
	}
	if runs := len(arm.Runs); runs > 1 {
		return fmt.Sprintf("median of %d %ss of %g s", runs, run, r.Duration)
	}
	return fmt.Sprintf("one %s of %g s", run, r.Duration)
}

type title struct {
	figure scenario.Figure
	text   string
}

// titles names the figures for a reader, in the order in which they are shown.
var titles = []title{
	{scenario.DelayP50, "Added delay, median"},
	{scenario.DelayP95, "Added delay, p95"},
	{scenario.DelayP99, "Added delay, p99"},
	{scenario.StartupPeak, "Start-up peak"},
	{scenario.Throughput, "Goodput"},
	{scenario.Goodput, "Share of the link"},
	{scenario.StreamP50, "In-stream delay, median"},
	{scenario.StreamP95, "In-stream delay, p95"},
	{scenario.PacketLoss, "TCP packets lost"},
	{scenario.TunnelP95, "Added delay in the tunnel, p95"},
	{scenario.ProbeLoss, "Probes lost"},
	{scenario.UDPLoss, "Steady UDP lost"},
	{scenario.Fairness, "Fairness (Jain’s index)"},
	{scenario.Power, "Power (Mbit/s per second)"},
	{scenario.RPM, "Round trips per minute"},
	{scenario.IdleRTT, "Idle round trip"},
	{scenario.FetchTime, "Time of a fetch"},
	{scenario.GoodputBefore, "Share of the link before the event"},
	{scenario.DelayAfterP95, "Added delay after the event, p95"},
	{scenario.BackToBefore, "Time to regain the goodput"},
	{scenario.BackToFull, "Time to fill the link"},
	{scenario.BackTo10ms, "Time to return to 10 ms"},
	{scenario.DelayFirstMinute, "Added delay in the first minute, p95"},
	{scenario.DelayLastMinute, "Added delay in the last minute, p95"},
	{scenario.DelayRise, "Rise in added delay"},
	{scenario.MachineCPU, "The whole machine’s CPU, of one core"},
}

// place is a figure's index in titles. One from a later headgate comes after them all.
func place(figure scenario.Figure) int {
	name, _ := figure.Split()
	if i := slices.IndexFunc(titles, func(t title) bool { return t.figure == name }); i >= 0 {
		return i
	}
	return len(titles)
}

func (r Row) titleOf(figure scenario.Figure) string {
	i := place(figure)
	if i == len(titles) {
		return string(figure)
	}
	text := strings.Replace(titles[i].text, "Goodput", capital(r.rateName()), 1)
	if _, subject := figure.Split(); subject != "" {
		return text + ", " + subject
	}
	return text
}

// explanations are for the figures whose titles do not say enough.
var explanations = []struct {
	figure     scenario.Figure
	term, text string
}{
	{scenario.StartupPeak, "The start-up peak", "is the highest added delay in a run’s first seconds, while the transfers speed up. The other delays and the goodput leave those seconds out."},
	{scenario.StreamP95, "In-stream delay", "is how long a transfer’s own data takes from the sender’s write to the receiver’s read. It shows a queue that has only moved from the link into a buffer."},
	{scenario.Power, "Power", "is goodput divided by the median round trip. It is highest when the link is full and has no queue."},
}

// figuresOf lists each figure that any arm of the rows has.
func figuresOf(rows ...Row) []scenario.Figure {
	seen := map[scenario.Figure]int{}
	for _, row := range rows {
		for _, arm := range row.Arms {
			for figure := range arm.Figures {
				seen[figure] = place(figure)
			}
		}
	}
	return slices.SortedFunc(maps.Keys(seen), func(a, b scenario.Figure) int {
		return cmp.Or(cmp.Compare(seen[a], seen[b]), cmp.Compare(a, b))
	})
}
