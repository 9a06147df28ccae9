package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"headgate/bench/internal/emulator"
	"headgate/bench/internal/isp"
	"headgate/bench/internal/lab"
	"headgate/bench/internal/load"
	"headgate/bench/internal/report"
	"headgate/bench/internal/scenario"
	"headgate/bench/internal/trial"
)

// headersOnly is enough of a frame for its headers. The loads' payload says nothing.
const headersOnly = 128

// Run does what the options say. It starts this program again with the same
// arguments, which must lead back here, and starts its `run` command as the daemon.
func Run(ctx context.Context, o Options) error {
	emulator.ServeIfChild()
	if o.List {
		return writeList(os.Stdout)
	}
	if slices.ContainsFunc(o.Scenarios, isp.Named) {
		return runISP(ctx, o)
	}
	p, err := newPlan(o)
	if err != nil {
		return err
	}
	if err := o.Check(); err != nil {
		return err
	}
	if o.Search > 0 {
		return p.inLab(ctx, p.search)
	}
	return p.inLab(ctx, p.execute)
}

// inLab calls execute in a process that has namespaces of its own, unless the plan is simulated.
func (p *plan) inLab(ctx context.Context, execute func(context.Context) error) error {
	if lab.Inside() {
		return execute(ctx)
	}
	for flag, directory := range map[string]string{"--record": p.Record, "--pcap": p.Pcap} {
		if err := os.MkdirAll(cmp.Or(directory, "."), 0o777); err != nil {
			return fmt.Errorf("%s: %w", flag, err)
		}
	}
	if p.Simulate {
		return execute(ctx)
	}
	status, err := lab.Reenter(ctx)
	if status != 0 {
		return ExitError(status)
	}
	return err
}

// execute prints each row as it is finished, and the finished ones even if a later one fails.
func (p *plan) execute(ctx context.Context) error {
	result := p.newReport()
	skipped, err := p.skipAbsentRivals()
	if err != nil {
		return err
	}
	result.Skip(skipped)
	status := &progress{}
	for i := range p.cases {
		runs := len(p.armsOf(&p.cases[i])) * p.Runs
		status.total += runs
		status.left += length(&p.cases[i]) * time.Duration(runs)
	}
	for i := 0; i < len(p.cases) && err == nil; i++ {
		var row report.Row
		if row, err = p.runCase(ctx, &p.cases[i], status); err == nil {
			result.Rows = append(result.Rows, row)
			err = row.WriteText(p.Text())
		}
	}
	result.Complete = err == nil
	if err != nil && ctx.Err() != nil {
		err = fmt.Errorf("interrupted after %d of %d rows", len(result.Rows), len(p.cases))
	}
	return errors.Join(err, p.Finish(result))
}

func length(c *scenario.Case) time.Duration { return load.Lead(c) + c.Duration }

// runCase interleaves the arms, so that a change in the machine's load falls on all of them.
func (p *plan) runCase(ctx context.Context, c *scenario.Case, status *progress) (report.Row, error) {
	var arms []report.Arm
	for _, name := range p.armsOf(c) {
		arm := report.Arm{Name: name}
		if rival, ok := p.rival(c, name); ok {
			arm.Rival, arm.Detail = true, rival.Detail()
		}
		arms = append(arms, arm)
	}
	for run := range p.Runs {
		reseeded := *c
		reseeded.Link.Seed += uint64(run)
		for i := range arms {
			name := arms[i].Name
			what := fmt.Sprintf("%s, %s", c.ID(), name)
			config := p.trialConfig(c, name, run+1)
			var result trial.Result
			var err error
			if p.Simulate {
				result, err = p.simulate(ctx, &reseeded, name, run+1)
			} else {
				status.during(what, length(c), func() { result, err = trial.Run(ctx, &reseeded, config) })
			}
			if err != nil {
				return report.Row{}, fmt.Errorf("%s: %w", what, err)
			}
			arms[i].Runs = append(arms[i].Runs, result)
		}
	}
	row := report.NewRow(c, arms)
	row.Simulated = p.Simulate
	for _, setting := range c.Swept {
		row.Swept = append(row.Swept, report.Setting(setting))
	}
	return row, nil
}

// trialConfig sets up one run of an arm. Runs count from 1.
func (p *plan) trialConfig(c *scenario.Case, arm string, run int) trial.Config {
	config := trial.Config{Daemon: p.daemonArguments(c, arm, run), EndpointCC: p.EndpointCC}
	if rival, ok := p.rival(c, arm); ok {
		config.Daemon, config.Shape = nil, rival.Install
	}
	if p.Pcap != "" {
		config.Capture = emulator.Capture{Prefix: filepath.Join(p.Pcap, fileName(c, arm, run)), Snap: headersOnly}
	}
	return config
}

func (p *plan) newReport() *report.Report {
	r := report.New(report.Bench)
	r.Command, r.Seed, r.EndpointCC, r.Inputs = os.Args[1:], p.Seed, p.EndpointCC, p.inputs
	if p.Simulate {
		r.Kernel = ""
	}
	return r
}
