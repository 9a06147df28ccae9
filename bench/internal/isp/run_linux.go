package isp

import (
	"context"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"headgate/bench/internal/link"
	"headgate/bench/internal/load"
	"headgate/bench/internal/measure"
	"headgate/bench/internal/report"
	"headgate/bench/internal/scenario"
)

// lead is the time in which every subscriber's sockets are opened.
const lead = 300 * time.Millisecond

// Run adds each part to the result, and passes its tables to finished. The process must be lab.Inside.
func (s *Settings) Run(ctx context.Context, result *Report, finished func(...report.Table) error) (err error) {
	for _, part := range s.Parts {
		var done Report
		switch {
		case isCost(part):
			done.Costs, err = s.runCost(ctx, part)
		case isTrial(part):
			done.Trials, err = s.runTrials(ctx, part)
		default:
			done.Cases = make([]Case, 1)
			done.Cases[0], err = s.runCase(ctx, part, result.Cases)
		}
		if err != nil {
			return err
		}
		result.Cases, result.Costs = append(result.Cases, done.Cases...), append(result.Costs, done.Costs...)
		result.Trials = append(result.Trials, done.Trials...)
		if err := finished(done.Tables()...); err != nil {
			return err
		}
	}
	return nil
}

// experiment is who does what in a case.
type experiment struct {
	lines     []line
	busy      []int
	direction link.Direction
	disturbed map[int]Disturbance
}

func (s *Settings) experiment(part string) experiment {
	e := experiment{lines: population(s.Seed), busy: spread(s.Busy, Subscribers)}
	switch part {
	case Up:
		e.direction = link.Up
	case Isolation:
		e.disturbed = disturbances(e.busy)
	}
	for n, kind := range e.disturbed {
		if kind == Lossy {
			e.lines[n].loss = heavyLoss
		}
	}
	return e
}

// member takes a place among the busy.
func (e experiment) member(i int) member {
	l := e.lines[e.busy[i]]
	return member{line: l, traffic: usualTraffic(i), flows: l.usualFlows(e.direction)}
}

// outcome is one run. Its slices follow the busy subscribers.
type outcome struct {
	figures  []measure.Figures
	failures [][]string
	usage    Usage
}

// runCase interleaves the arms. For Isolation, the first of the earlier cases is Down.
func (s *Settings) runCase(ctx context.Context, part string, earlier []Case) (Case, error) {
	e := s.experiment(part)
	c := Case{Name: part, Seconds: s.caseDuration().Seconds(), Known: len(e.lines), Busy: len(e.busy), Arms: make([]Arm, len(s.Arms))}
	outcomes := make([][]outcome, len(s.Arms))
	for run := 1; run <= s.Runs; run++ {
		for i, arm := range s.Arms {
			r := &rig{lines: e.lines, bridge: s.Bridge, validity: &c.Arms[i].Validity, label: fmt.Sprintf("run %d", run)}
			seed := s.Seed + uint64(run-1)
			err := s.During(part+", "+arm, s.caseDuration(), func() error {
				return r.run(ctx, s.Daemon(part, arm, run), seed, func(ctx context.Context) error {
					got, err := s.play(ctx, r, e, seed)
					outcomes[i] = append(outcomes[i], got)
					return err
				})
			})
			if err != nil {
				return c, err
			}
		}
	}
	for i, name := range s.Arms {
		var undisturbed *Arm
		if part == Isolation {
			undisturbed = &earlier[0].Arms[i]
		}
		c.Arms[i].Name = name
		c.Arms[i].fill(e, outcomes[i])
		c.Arms[i].judge(undisturbed)
	}
	return c, nil
}

func (s *Settings) play(ctx context.Context, r *rig, e experiment, seed uint64) (got outcome, err error) {
	zero := time.Now().Add(lead)
	cases, logs := make([]*scenario.Case, len(e.busy)), make([]*measure.Log, len(e.busy))
	jobs, ctx := errgroup.WithContext(ctx)
	for i, n := range e.busy {
		cases[i] = e.member(i).loaded(e.direction, s.caseDuration(), lineSeed(seed, n))
		e.disturbed[n].addLoads(cases[i])
		jobs.Go(func() (err error) {
			logs[i], err = load.Run(ctx, r.lab.Subscriber(n), cases[i], s.EndpointCC, zero)
			return err
		})
	}
	var w watched
	jobs.Go(func() (err error) {
		w, err = r.watch(ctx, zero, startup, s.caseDuration()-startup-lastLook)
		return err
	})
	if err := jobs.Wait(); err != nil {
		return got, err
	}
	for i, log := range logs {
		figures := measure.Run(cases[i], log).Figures
		got.figures, got.failures = append(got.figures, figures), append(got.failures, log.Failures)
	}
	got.usage = w.carrying(logs)
	return got, nil
}

func (a *Arm) fill(e experiment, runs []outcome) {
	for i, n := range e.busy {
		var figures []measure.Figures
		var failures []string
		for _, run := range runs {
			figures, failures = append(figures, run.figures[i]), append(failures, run.failures[i]...)
		}
		row := newRow(n, e.member(i), e.direction, figures)
		row.Disturbance, row.Failures = e.disturbed[n], failures
		a.Rows = append(a.Rows, row)
	}
	var usages []Usage
	for _, run := range runs {
		usages = append(usages, run.usage)
	}
	a.Usage = medianUsage(usages)
}
