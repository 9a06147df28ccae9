package isp

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"headgate/bench/internal/lab"
	"headgate/bench/internal/load"
	"headgate/bench/internal/measure"
	"headgate/internal/units"
)

// runCost gives each series a fresh daemon, and interleaves them over the runs.
func (s *Settings) runCost(ctx context.Context, part string) (costs []Cost, err error) {
	for _, arm := range s.armsOf(part) {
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
		if cost.Name == CostOffloads {
			name += " " + rate(one.rate)
		}
		r := &rig{lines: slices.Repeat([]line{one.line()}, one.known), bridge: s.Bridge, validity: &cost.Validity, label: fmt.Sprintf("%s, run %d", name, run)}
		what := cost.Name + " " + name
		var args []string
		if cost.Arm == HTB {
			r.fixed = &lab.FixedRates{Subscribers: one.known, Rate: one.rate, Direction: one.direction}
		} else {
			args = s.Daemon(what, cost.Arm, run)
		}
		if r.offloads = cost.Name == CostOffloads; r.offloads {
			r.flags = []string{"--down", rate(one.rate), "--up", rate(one.rate)}
		}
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
		if err := s.During(what+", "+cost.Arm, s.seriesLength(cost.Name, one), func() error { return r.run(ctx, args, s.Seed, play) }); err != nil {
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
		c := member{line: one.line(), traffic: TCP, flows: 1}.loaded(one.direction, endless, s.Seed)
		c.Loads[0].Start = s.stepSettle() / 5 * time.Duration(i) / time.Duration(busy)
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
