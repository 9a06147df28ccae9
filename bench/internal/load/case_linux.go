package load

import (
	"context"
	"errors"
	"time"

	"headgate/bench/internal/lab"
	"headgate/bench/internal/measure"
	"headgate/bench/internal/scenario"
)

// Lead is how long before the link's zero a case's loads must be started.
func Lead(c *scenario.Case) time.Duration {
	const preparation = 20 * time.Millisecond
	if c.Warmup == 0 {
		return preparation
	}
	return preparation + c.Warmup + scenario.WarmupPause
}

// withCase adds a case's link and hosts to what an arm asks of the lab.
func withCase(config lab.Config, c *scenario.Case) lab.Config {
	config.Link, config.CountFrom, config.Servers = &c.Link, c.Settle(), 1+len(c.Link.Servers)
	config.NoServerTimestamps, config.NoServerICMP = c.NoServerTimestamps, c.NoServerICMP
	config.Offloads, config.PPPoE, config.Flowtable = c.Gateway.Offloads, c.Gateway.PPPoE, c.Gateway.Flowtable
	for _, l := range c.Loads {
		config.Hosts, config.Neighbour = max(config.Hosts, l.Host+1), config.Neighbour || l.Neighbour
	}
	if c.SlowHop != nil {
		config.SlowHop = &c.SlowHop.Link
	}
	return config
}

// Measure runs a case once, in a lab of its own that has the arm's daemon, shaper and capture.
func Measure(ctx context.Context, c *scenario.Case, arm lab.Config, controller string) (result measure.Result, err error) {
	arm.Lead, arm.DaemonStart = Lead(c), c.DaemonStart
	var log *measure.Log
	var zero time.Time
	settled, ended := make(chan lab.Cores, 1), make(chan lab.Cores, 1)
	outcome, err := lab.Run(ctx, withCase(arm, c), func(ctx context.Context, l *lab.Lab) (err error) {
		zero = l.Zero
		time.AfterFunc(time.Until(zero)+c.Settle(), func() { settled <- lab.ReadCores() })
		time.AfterFunc(time.Until(zero)+c.Duration, func() { ended <- lab.ReadCores() })
		log, err = Run(ctx, l, c, controller, zero)
		return err
	})
	if err != nil {
		return result, err
	}
	// The link does not see what a qdisc drops, so behind one its counts would say that nothing was lost.
	if arm.Shaper == nil {
		log.Connections = outcome.Emulators[0].Connections
	}
	if result = measure.Run(c, log); arm.Shaper != nil {
		result.Flows = nil
	}
	if c.Duration > c.Settle() {
		result.Figures[scenario.MachineCPU] = measure.Number(100 * (<-ended).BusySince(<-settled))
	}
	result.Zero, result.Emulator, result.Warnings, result.Path = zero, outcome.Emulators[0], outcome.Warnings, outcome.Path
	return result, nil
}

// Execution is what happened while a user's program ran. Of the series and figures, only the probes' count.
type Execution struct {
	measure.Result
	Status   int
	Length   time.Duration
	TimedOut bool
}

// Exec is Measure with programs beside the case's loads. It lasts as long as the
// client, or the case if that is shorter. The server may have no Args.
func Exec(ctx context.Context, c *scenario.Case, arm lab.Config, controller string, client, server lab.Program) (e Execution, err error) {
	arm.Prepare = func(l *lab.Lab) error {
		if err := l.SetEndpointCC(controller); err != nil || len(server.Args) == 0 {
			return err
		}
		return l.StartServer(ctx, server)
	}
	var log *measure.Log
	outcome, err := lab.Run(ctx, withCase(arm, c), func(ctx context.Context, l *lab.Lab) (err error) {
		running, cancel := context.WithTimeout(ctx, c.Duration)
		defer cancel()
		ended := make(chan error)
		go func() {
			status, err := l.RunClient(running, client)
			e.Status, e.Length, e.TimedOut = status, time.Since(l.Zero), errors.Is(running.Err(), context.DeadlineExceeded)
			cancel()
			ended <- err
		}()
		if log, err = Run(running, l, c, controller, l.Zero); log != nil && running.Err() != nil {
			err = ctx.Err()
		} else if err != nil {
			cancel()
		}
		return errors.Join(<-ended, err)
	})
	if err != nil {
		return e, err
	}
	// The last probes were still on their way, and not lost.
	probes := log.Probes
	for len(probes) > 0 && !probes[len(probes)-1].Answered {
		probes = probes[:len(probes)-1]
	}
	e.Result = measure.Run(&scenario.Case{Link: c.Link, Duration: e.Length}, &measure.Log{Probes: probes, Failures: log.Failures})
	e.Emulator, e.Warnings = outcome.Emulators[0], outcome.Warnings
	return e, nil
}
