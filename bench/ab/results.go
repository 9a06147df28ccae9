package ab

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/load"
	"headgate/bench/internal/measure"
	"headgate/bench/internal/report"
	"headgate/bench/internal/scenario"
	"headgate/internal/units"
)

// result measures a run as the lab would.
func (p plan) result(run played, ways []link.Direction) measure.Result {
	o := measure.Observation{Settle: p.settle(), Duration: p.duration, Idle: p.rtt, Probes: run.probes}
	for _, way := range ways {
		for _, flow := range run.readings[way].Flows {
			var progress measure.Progress
			var total int64
			for step, bytes := range flow {
				total += bytes
				progress = append(progress, measure.Mark{At: time.Duration(step) * load.Step, Total: total})
			}
			o.Flows[way] = append(o.Flows[way], &measure.FlowLog{Received: progress})
		}
	}
	result := measure.Observe(o)
	result.Zero = run.began
	for _, way := range ways {
		if reading := run.readings[way]; reading.DelayP95 > 0 {
			result.Figures[scenario.StreamP50.Of(way.String())] = measure.Milliseconds(reading.DelayP50)
			result.Figures[scenario.StreamP95.Of(way.String())] = measure.Milliseconds(reading.DelayP95)
		}
	}
	for _, failure := range run.failures {
		result.Failures = append(result.Failures, "a transfer failed: "+failure.Error())
	}
	return result
}

// brief is a run in a few words.
func brief(result measure.Result, ways []link.Direction) string {
	var text string
	for _, way := range ways {
		text += fmt.Sprintf("%s %s, ", units.FormatRate(1e6*float64(result.Figures[scenario.Throughput.Of(way.String())])), way)
	}
	return text + fmt.Sprintf("added delay p95 %.1f ms", result.Figures[scenario.DelayP95])
}

// pair is one run of each arm, made one after the other.
type pair map[arm]measure.Result

func (p plan) row(traffic pattern, flows int, pairs []pair) report.Row {
	var arms []report.Arm
	for _, a := range []arm{passthrough, headgate} {
		runs := make([]measure.Result, len(pairs))
		for i, pair := range pairs {
			runs[i] = pair[a]
		}
		arms = append(arms, report.Arm{Name: string(a), Runs: runs})
	}
	var loads []string
	for _, way := range traffic.ways {
		loads = append(loads, fmt.Sprintf("%d %s", flows, way))
	}
	summary := fmt.Sprintf("a real link, idle round trip %s; %s", shortly(p.rtt), strings.Join(loads, " + "))
	return report.NewMeasuredRow(traffic.name, summary, p.duration, p.settle(), arms)
}

func shortly(d time.Duration) string { return fmt.Sprintf("%.1f ms", measure.Milliseconds(d)) }

func (i baseline) String() string {
	return fmt.Sprintf("When idle, the round trip is %s (p95 %s), and %d of %d probes were lost.", shortly(i.p50), shortly(i.p95), i.lost, i.sent)
}

// senders names the congestion controllers that are known.
func senders(controllers [2]string) string {
	if controllers[link.Down] == controllers[link.Up] {
		return controllers[link.Down]
	}
	var known []string
	for _, way := range link.Directions {
		if controllers[way] != "" {
			known = append(known, fmt.Sprintf("%s %s", controllers[way], way))
		}
	}
	return strings.Join(known, ", ")
}

func note(r *report.Report, sentences ...string) {
	for _, sentence := range sentences {
		if sentence != "" && !slices.Contains(r.Notes, sentence) {
			r.Notes = append(r.Notes, sentence)
		}
	}
}
