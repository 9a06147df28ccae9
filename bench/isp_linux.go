package bench

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"headgate/bench/internal/isp"
	"headgate/bench/internal/scenario"
)

// runISP is Run for the scenario isp, which has a lab and a report of its own.
func runISP(ctx context.Context, o Options) error {
	p, settings, err := planISP(o)
	if err != nil {
		return err
	}
	return p.start(ctx, func(ctx context.Context) error {
		status, format := &progress{}, Format{JSON: p.JSON, Markdown: p.Markdown}
		status.total, status.left = settings.Extent()
		settings.During = status.during
		result := &isp.Report{Version: isp.ReportVersion, Seed: p.Seed, EndpointCC: p.EndpointCC, Runs: p.Runs, Bridge: o.Bridge, Cases: []isp.Case{}, Trials: []isp.Trial{}, Costs: []isp.Cost{}}
		err := settings.Run(ctx, result, format.show)
		result.Complete = err == nil
		if err != nil && ctx.Err() != nil {
			err = errors.New("interrupted")
		}
		return errors.Join(err, format.finish(result))
	})
}

func planISP(o Options) (*plan, *isp.Settings, error) {
	for _, flag := range []struct {
		name  string
		given bool
	}{
		{"random", o.Random != 0}, {"sweep", len(o.Sweep) > 0}, {"simulate", o.Simulate}, {"pcap", o.Pcap != ""}, {"against", len(o.Against) > 0},
		{"down", o.Down.Bits != 0}, {"up", o.Up.Bits != 0}, {"rtt", o.RTT.Given}, {"buffer", o.Buffer != scenario.Buffer{}},
		{"flows", o.Flows != 0}, {"trace", o.Trace != ""}, {"csv", o.CSV}, {"report", o.Report != ""},
		{"figure", len(o.Figures) > 0}, {"baseline", o.Baseline != ""},
	} {
		if flag.given {
			return nil, nil, fmt.Errorf("--%s does not apply to isp, which has its own lines, loads and report: drop it", flag.name)
		}
	}
	if o.Duration.Given && o.Duration.Length <= 0 {
		return nil, nil, errors.New("--duration must be more than zero")
	}
	p, err := planArms(o)
	if err != nil {
		return nil, nil, err
	}
	settings := &isp.Settings{
		Parts: o.Scenarios, Arms: p.arms, Runs: p.Runs, Duration: o.Duration.Length,
		Busy: o.Busy, Known: o.Known, Bridge: o.Bridge, Seed: o.Seed, EndpointCC: o.EndpointCC,
		Daemon: func(part, arm string, run int) []string {
			return p.daemonArguments(&scenario.Case{Scenario: isp.Name, Name: strings.TrimPrefix(part, isp.Name+"/")}, arm, run)
		},
	}
	return p, settings, settings.Check()
}
