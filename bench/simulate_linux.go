package bench

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"headgate/bench/internal/measure"
	"headgate/bench/internal/report"
	"headgate/bench/internal/scenario"
	"headgate/bench/internal/sim"
	"headgate/cc"
	"headgate/internal/units"
)

// checkSimulation refuses what the simulator has no model of, and what the daemon would refuse.
func (p *plan) checkSimulation() error {
	if p.EndpointCC != "cubic" {
		return fmt.Errorf("the simulator's endpoints run cubic, not %s: drop --endpoint-cc or --simulate", p.EndpointCC)
	}
	if p.Pcap != "" {
		return errors.New("the simulator's packets have no bytes to keep: drop --pcap or --simulate")
	}
	if p.QUIC == "tcp" {
		return errors.New("the simulator always passes QUIC: drop --quic or --simulate")
	}
	if p.Shim != "" {
		return errors.New("the simulator has no kernel to load the shim into: drop --shim or --simulate")
	}
	for _, arm := range p.arms {
		if _, err := p.simulation(&scenario.Case{}, arm); err != nil {
			return err
		}
	}
	return nil
}

// keepSimulated leaves out of 'all' what needs a kernel, and refuses it by name.
func (p *plan) keepSimulated() error {
	needsKernel := func(c scenario.Case) bool { return c.NeedsKernel() }
	if i := slices.IndexFunc(p.cases, needsKernel); i >= 0 && !slices.Contains(p.Scenarios, "all") {
		return fmt.Errorf("%s needs a real kernel: drop it or --simulate", p.cases[i].ID())
	}
	p.cases = slices.DeleteFunc(p.cases, needsKernel)
	return nil
}

func (p *plan) simulation(c *scenario.Case, arm string) (sim.Config, error) {
	if arm == report.Passthrough {
		return sim.Config{}, nil
	}
	controller, aim := p.controller(c, arm)
	algorithm, lookupErr := cc.Lookup(controller)
	target, targetErr := units.ParseDuration(cmp.Or(aim, "0"))
	switch err := errors.Join(lookupErr, targetErr); {
	case err != nil:
		return sim.Config{}, err
	case algorithm.New == nil:
		return sim.Config{}, fmt.Errorf("%s needs a real kernel: drop it or --simulate", arm)
	case aim != "" && (!algorithm.TakesLimits() || target <= 0):
		return sim.Config{}, errors.New("--target needs --cc knee, and a time such as 5ms")
	}
	return sim.Config{Algorithm: algorithm, Limits: [2]cc.Limits{{Target: target}, {Target: target}}}, nil
}

// simulate stands in for load.Measure. Runs count from 1.
func (p *plan) simulate(ctx context.Context, c *scenario.Case, arm string, run int) (result measure.Result, err error) {
	config, err := p.simulation(c, arm)
	if err != nil {
		return result, err
	}
	if p.Record != "" && config.Algorithm.New != nil {
		file, createErr := os.Create(p.recordPath(c, arm+"-simulated", run))
		if createErr != nil {
			return result, fmt.Errorf("--record: %w", createErr)
		}
		buffered := bufio.NewWriter(file)
		defer func() { err = errors.Join(cmp.Or(err, buffered.Flush()), file.Close()) }()
		config.Record = buffered
	}
	log, err := sim.Run(ctx, c, config)
	if err != nil {
		return result, fmt.Errorf("%s, %s: %w", c.ID(), arm, err)
	}
	return measure.Run(c, log), nil
}
