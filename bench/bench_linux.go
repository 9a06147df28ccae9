package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/term"

	"headgate/bench/internal/isp"
	"headgate/bench/internal/lab"
	"headgate/bench/internal/load"
	"headgate/bench/internal/measure"
	"headgate/bench/internal/papers"
	"headgate/bench/internal/report"
	"headgate/bench/internal/scenario"
)

// headersOnly is enough of a frame for its headers. The loads' payload says nothing.
const headersOnly = 128

// Run does what the options say. It starts this program again with the same
// arguments, which must lead back here, and starts its `run` command as the daemon.
func Run(ctx context.Context, o Options) error {
	lab.ServeEmulator()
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
		return p.start(ctx, p.search)
	}
	if err := o.CheckPlan(p.cases, p.armNames()); err != nil {
		return err
	}
	return p.start(ctx, p.compare)
}

// inLab calls run in a process that has namespaces of its own.
func inLab(ctx context.Context, run func(context.Context) error) error {
	if lab.Inside() {
		return run(ctx)
	}
	status, err := lab.Reenter(ctx)
	if status != 0 {
		return ExitError(status)
	}
	return err
}

// start makes the plan's folders, and calls run: in the lab, unless the plan is simulated.
func (p *plan) start(ctx context.Context, run func(context.Context) error) error {
	for flag, directory := range map[string]string{"--record": p.Record, "--pcap": p.Pcap} {
		if err := os.MkdirAll(cmp.Or(directory, "."), 0o777); err != nil {
			return fmt.Errorf("%s: %w", flag, err)
		}
	}
	if p.Simulate {
		return run(ctx)
	}
	return inLab(ctx, run)
}

func (o *PapersOptions) compareInTheLab(ctx context.Context, selected []papers.Paper) error {
	err := inLab(ctx, func(ctx context.Context) error {
		// Some systems grant the first namespace, and then refuse to let it do anything.
		if err := lab.Try(lab.Config{}); err != nil {
			return o.withoutTheLab(ctx, selected, err)
		}
		return o.compare(ctx, selected, papers.Config{Lab: func(ctx context.Context, s papers.Setup) (*papers.Outcome, error) {
			return papers.PlayInLab(ctx, s, []string{"--shim", o.Shim})
		}})
	})
	if !lab.Inside() && errors.Is(err, lab.ErrForbidden) {
		return o.withoutTheLab(ctx, selected, err)
	}
	return err
}

// compare prints each row as it is finished, and the finished ones even if a later one fails.
func (p *plan) compare(ctx context.Context) (err error) {
	result := p.newReport()
	skipped, err := p.skipAbsentRivals()
	if err != nil {
		return err
	}
	result.Skip(skipped)
	status := p.newProgress(p.cases...)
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

func (p *plan) newProgress(cases ...scenario.Case) *progress {
	status := &progress{}
	for _, c := range cases {
		runs := len(p.armsOf(&c)) * p.Runs
		status.total, status.left = status.total+runs, status.left+length(&c)*time.Duration(runs)
	}
	return status
}

// runCase interleaves the arms, so that a change in the machine's load falls on all of them.
func (p *plan) runCase(ctx context.Context, c *scenario.Case, status *progress) (report.Row, error) {
	arms := p.armsOf(c)
	results := make([]report.Arm, len(arms))
	for run := 1; run <= p.Runs; run++ {
		reseeded := *c
		reseeded.Link.Seed += uint64(run - 1)
		for i, a := range arms {
			var result measure.Result
			var err error
			if p.Simulate {
				result, err = p.simulate(ctx, &reseeded, a.name, run)
			} else {
				err = status.during(c.ID()+", "+a.name, length(c), func() (err error) {
					result, err = load.Measure(ctx, &reseeded, p.labConfig(c, a, run), p.EndpointCC)
					return err
				})
			}
			if err != nil {
				return report.Row{}, err
			}
			if results[i].Name, results[i].Runs = a.name, append(results[i].Runs, result); a.shaper != nil {
				results[i].Rival, results[i].Detail = true, a.shaper.Detail()
			} else {
				results[i].Detail = sweptDetail(c, a.name)
			}
		}
	}
	row := report.NewRow(c, results)
	row.Simulated = p.Simulate
	p.Rebase(&row)
	for _, setting := range c.Swept {
		row.Swept = append(row.Swept, report.Setting(setting))
	}
	return row, nil
}

// arm is passthrough, a controller or a rival.
type arm struct {
	name   string
	shaper *lab.Shaper
}

// armsOf has passthrough, the rivals as they are set for the case's link, and the controllers.
func (p *plan) armsOf(c *scenario.Case) (arms []arm) {
	for _, name := range p.arms {
		arms = append(arms, arm{name: name})
	}
	for i, s := range lab.Shapers(c, p.rivals) {
		arms = slices.Insert(arms, slices.Index(p.arms, report.Passthrough)+1+i, arm{s.String(), &s})
	}
	return arms
}

// armNames has each arm of any case.
func (p *plan) armNames() (names []string) {
	for _, c := range p.cases {
		for _, a := range p.armsOf(&c) {
			if !slices.Contains(names, a.name) {
				names = append(names, a.name)
			}
		}
	}
	return names
}

// labConfig sets up one run of an arm. Runs count from 1.
func (p *plan) labConfig(c *scenario.Case, a arm, run int) lab.Config {
	config := lab.Config{Shaper: a.shaper}
	if a.shaper == nil {
		config.Daemon = p.daemonArguments(c, a.name, run)
	}
	if p.Pcap != "" {
		config.Capture = lab.Capture{Prefix: filepath.Join(p.Pcap, fileName(c, a.name, run)), Snap: headersOnly}
	}
	return config
}

// skipAbsentRivals drops those that cannot run here, and says so at once.
func (p *plan) skipAbsentRivals() (skipped []report.Skip, err error) {
	var kept []lab.Rival
	for _, rival := range p.rivals {
		reason := errors.New("the simulator has no qdiscs")
		if !p.Simulate {
			reason = lab.Try(lab.Config{Shaper: &lab.Shaper{Rival: rival, Rates: [2]float64{1e6, 1e6}}})
		}
		if reason == nil {
			kept = append(kept, rival)
			continue
		}
		if _, absent := errors.AsType[lab.AbsentError](reason); !absent && !p.Simulate {
			return nil, fmt.Errorf("%s: %w", rival, reason)
		}
		skipped = append(skipped, report.Skip{Arm: rival.String(), Reason: reason.Error()})
		fmt.Fprintln(os.Stderr, skipped[len(skipped)-1])
	}
	if p.rivals = kept; len(p.arms)+len(kept) == 0 {
		return nil, errors.New("no arm is left to run")
	}
	return skipped, nil
}

func (p *plan) newReport() *report.Report {
	r := report.New(report.Bench)
	r.Command, r.Seed, r.EndpointCC, r.Inputs = os.Args[1:], p.Seed, p.EndpointCC, p.inputs
	if p.Simulate {
		r.Kernel = ""
	}
	return r
}

// progress tells on standard error which run is under way.
type progress struct {
	started, total int
	left           time.Duration // in the runs that have not ended
}

// during shows one run while f does it: a line that counts down on a terminal, and a plain one elsewhere.
// It names the run in f's error.
func (p *progress) during(what string, length time.Duration, f func() error) error {
	p.started++
	defer func() { p.left -= length }()
	format, tick := "[%d/%d] %s, %v left\n", (<-chan time.Time)(nil)
	if term.IsTerminal(int(os.Stderr.Fd())) {
		const clearLine = "\r\x1b[K"
		format, tick = clearLine+strings.TrimSpace(format), time.Tick(time.Second)
		defer fmt.Fprint(os.Stderr, clearLine)
	}
	began, done := time.Now(), make(chan error)
	go func() { done <- f() }()
	for {
		fmt.Fprintf(os.Stderr, format, p.started, p.total, what, (p.left - min(length, time.Since(began))).Round(time.Second))
		select {
		case err := <-done:
			if err != nil {
				return fmt.Errorf("%s: %w", what, err)
			}
			return nil
		case <-tick:
		}
	}
}
