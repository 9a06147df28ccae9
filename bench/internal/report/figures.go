package report

import (
	"cmp"
	"maps"
	"slices"

	"headgate/bench/internal/scenario"
)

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

func titleOf(figure scenario.Figure) string {
	i := place(figure)
	if i == len(titles) {
		return string(figure)
	}
	if _, subject := figure.Split(); subject != "" {
		return titles[i].text + ", " + subject
	}
	return titles[i].text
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
