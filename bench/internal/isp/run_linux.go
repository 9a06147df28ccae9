package isp

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"headgate/bench/internal/link"
	"headgate/bench/internal/load"
	"headgate/bench/internal/measure"
	"headgate/bench/internal/report"
	"headgate/bench/internal/scenario"
	"headgate/internal/units"
)

// lead is the time in which every subscriber's sockets are opened.
const lead = 300 * time.Millisecond

// Run adds each part to the result, and passes its tables to finished. The process must be lab.Inside.
func (s *Settings) Run(ctx context.Context, result *Report, finished func(...report.Table) error) (err error) {
	for _, part := range s.Parts {
		var done Report
		if isCost(part) {
			done.Costs, err = s.runCost(ctx, part)
		} else {
			done.Cases = make([]Case, 1)
			done.Cases[0], err = s.runCase(ctx, part, result.Cases)
		}
		if err != nil {
			return err
		}
		result.Cases, result.Costs = append(result.Cases, done.Cases...), append(result.Costs, done.Costs...)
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
			r := &rig{lines: e.lines, validity: &c.Arms[i].Validity, label: fmt.Sprintf("run %d", run)}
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
		cases[i] = e.lines[n].loaded(e.direction, s.caseDuration(), lineSeed(seed, n))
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
		row := newRow(n, e.lines[n], e.direction, figures)
		row.Disturbance, row.Failures = e.disturbed[n], failures
		a.Rows = append(a.Rows, row)
	}
	var usages []Usage
	for _, run := range runs {
		usages = append(usages, run.usage)
	}
	a.Usage = medianUsage(usages)
}

// runCost gives each series a fresh daemon, and interleaves them over the runs.
func (s *Settings) runCost(ctx context.Context, part string) (costs []Cost, err error) {
	for _, arm := range s.controllers() {
		cost := Cost{Name: part, Arm: arm, Seconds: s.stepDuration().Seconds()}
		for _, one := range s.series(part) {
			for _, busy := range one.busy {
				cost.Steps = append(cost.Steps, Step{Known: one.known, Busy: busy, LineRate: one.rate, Direction: one.direction.String()})
			}
		}
		runs := make([][]Usage, len(cost.Steps))
		for run := 1; run <= s.Runs; run++ {
			usages, err := s.runSeries(ctx, &cost, run)
			if err != nil {
				return nil, err
			}
			for i, usage := range usages {
				runs[i] = append(runs[i], usage)
			}
		}
		for i := range cost.Steps {
			cost.Steps[i].Usage = medianUsage(runs[i])
		}
		cost.derive()
		costs = append(costs, cost)
	}
	return costs, nil
}

// runSeries returns a usage for each step.
func (s *Settings) runSeries(ctx context.Context, cost *Cost, run int) (usages []Usage, err error) {
	for _, one := range s.series(cost.Name) {
		name := fmt.Sprintf("%d %s", one.known, one.direction)
		r := &rig{lines: slices.Repeat([]line{one.line()}, one.known), validity: &cost.Validity, label: fmt.Sprintf("%s, run %d", name, run)}
		what := cost.Name + " " + name
		play := func(ctx context.Context) error {
			if err := load.Sleep(ctx, s.rest(cost.Name)); err != nil {
				return err
			}
			for _, busy := range one.busy {
				usage, err := s.step(ctx, r, one, busy)
				if err != nil {
					return err
				}
				usages = append(usages, usage)
			}
			return nil
		}
		if err := s.During(what+", "+cost.Arm, s.seriesLength(cost.Name, one), func() error { return r.run(ctx, s.Daemon(what, cost.Arm, run), s.Seed, play) }); err != nil {
			return nil, err
		}
	}
	return usages, nil
}

// step gives each busy subscriber one flow until the measurement is over.
func (s *Settings) step(ctx context.Context, r *rig, one series, busy int) (Usage, error) {
	const endless = 48 * time.Hour
	zero, logs := time.Now(), make([]*measure.Log, busy)
	loading, stop := context.WithCancel(ctx)
	var loads errgroup.Group
	for i, n := range spread(busy, one.known) {
		c := one.line().loaded(one.direction, endless, s.Seed)
		c.Loads[0].Flows, c.Loads[0].Start = 1, s.stepSettle()/5*time.Duration(i)/time.Duration(busy)
		loads.Go(func() (err error) {
			logs[i], err = load.Unprobed(loading, r.lab.Subscriber(n), c, s.EndpointCC, zero)
			return err
		})
	}
	w, err := r.watch(ctx, zero, s.stepSettle(), s.stepDuration())
	stop()
	if err := errors.Join(err, loads.Wait()); err != nil {
		return Usage{}, err
	}
	if broken := slices.IndexFunc(logs, func(log *measure.Log) bool { return len(log.Failures) > 0 }); broken >= 0 {
		r.note(true, logs[broken].Failures[0])
	}
	usage := w.carrying(logs)
	if share := float64(usage.Rate) * 1e6 / (float64(busy) * one.rate * units.PayloadShare); busy > 0 && share < leastGoodput/100.0 {
		r.note(false, fmt.Sprintf("%d busy subscribers got only %.0f%% of their lines", busy, 100*share))
	}
	return usage, nil
}
