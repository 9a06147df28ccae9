package measure

import (
	"maps"
	"testing"
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/scenario"
)

// reader receives at a steady rate in Mbit/s, for ten seconds.
func reader(rate int64) *FlowLog {
	flow := &FlowLog{}
	for ms := range int64(10_000) {
		flow.Received = append(flow.Received, Mark{At: time.Duration(ms) * time.Millisecond, Total: ms * rate * 125})
	}
	return flow
}

func TestARealLinksFigures(t *testing.T) {
	o := Observation{Settle: 2 * time.Second, Duration: 10 * time.Second, Idle: 20 * time.Millisecond}
	o.Flows = [2][]*FlowLog{{reader(30), reader(10)}, {reader(10)}}
	for i := range 100 {
		o.Probes = append(o.Probes, RoundTrip{Sent: time.Duration(i) * 100 * time.Millisecond, Took: 100 * time.Millisecond, Answered: i != 99})
	}
	o.Probes[3].Took = 320 * time.Millisecond
	result := Observe(o)
	figures, series := result.Figures, result.Series
	want := Figures{
		"idle_rtt": 20, "delay_p50": 80, "delay_p95": 80, "delay_p99": 1000, "startup_peak": 300, "probe_loss": 1,
		"rate.down": 40, "rate.up": 10, "jain.down": 0.8, "rpm": 600, "power": 500,
	}
	if !maps.EqualFunc(figures, want, func(a, b Number) bool { return a.Rounded() == float64(b) }) {
		t.Errorf("got  %v\nwant %v", figures, want)
	}
	if len(series.Probes.Added) != 100 || len(series.Goodput["up"]) != 100 || series.Goodput["up"][50].Rounded() != 10 {
		t.Errorf("series: %v", series)
	}
}

func TestFairnessCountsOnlyWhileAllFlowsRunAndLossIsOfAllSent(t *testing.T) {
	cases, err := scenario.Open("cable-down", scenario.Overrides{Flows: 2, Duration: scenario.Duration{Length: 10 * time.Second, Given: true}})
	if err != nil {
		t.Fatal(err)
	}
	c, early, late := &cases[0], reader(10), reader(10)
	c.Loads[0].Stagger, late.Received, late.Key.Port = 5*time.Second, late.Received[:5000], 1
	for i := range late.Received {
		late.Received[i].At += 5 * time.Second
	}
	figures := Run(c, &Log{Flows: []*FlowLog{early, late}, Connections: map[link.FlowKey]link.ConnStats{
		early.Key: {{Delivered: 100, Lost: 1}}, late.Key: {{Delivered: 95, Lost: 4}},
	}}).Figures
	if figures["jain.down"].Rounded() != 1 || figures["loss.down"] != 2.5 {
		t.Errorf("got %v", figures)
	}
}
