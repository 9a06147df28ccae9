package trial

import (
	"context"
	"errors"
	"time"

	"golang.org/x/sync/errgroup"

	"headgate/bench/internal/emulator"
	"headgate/bench/internal/gauge"
	"headgate/bench/internal/lab"
	"headgate/bench/internal/load"
	"headgate/bench/internal/measure"
	"headgate/bench/internal/scenario"
)

// Config is how a case is run.
type Config struct {
	Daemon     []string // arguments for `headgate run`, or none for passthrough
	EndpointCC string
	Shape      func(*lab.Lab) error // sets up the gateway's qdiscs, if it has any
	Capture    emulator.Capture
}

// Run builds a lab, plays the case in it, and leaves nothing. The process must be lab.Inside.
func Run(ctx context.Context, c *scenario.Case, config Config) (Result, error) {
	l, wire, err := build(c, config)
	if err != nil {
		return Result{}, err
	}
	defer l.Close()

	hop, err := startHop(c, l)
	if err != nil {
		_, _ = wire.Stop() // it has not begun
		return Result{}, err
	}
	var result Result
	var log *load.Log
	settled, ended := make(chan gauge.Cores, 1), make(chan gauge.Cores, 1)
	play := func(ctx context.Context) (err error) {
		result.Zero = time.Now().Add(load.Lead(c))
		time.AfterFunc(load.Lead(c)+c.Settle(), func() { settled <- gauge.ReadCores() })
		time.AfterFunc(load.Lead(c)+c.Duration, func() { ended <- gauge.ReadCores() })
		if err = wire.Begin(result.Zero); err == nil {
			log, err = load.Run(ctx, l, c, config.EndpointCC, result.Zero)
		}
		return err
	}
	if c.DaemonStart > 0 {
		err = result.withLateDaemon(ctx, l, config.Daemon, load.Lead(c)+c.DaemonStart, play)
	} else {
		err = result.underDaemon(ctx, l, config.Daemon, play)
	}
	health, stopErr := wire.Stop()
	if err := errors.Join(err, stopErr, hop()); err != nil {
		return Result{}, err
	}
	result.Emulator, result.Failures = health, log.Failures
	// The link does not see what a qdisc drops, so behind one its counts would say that nothing was lost.
	if config.Shape == nil {
		log.Accounts = health.Accounts
		result.Flows = measure.Flows(c, log)
	}
	if result.Figures, result.Series = measure.Run(c, log); c.Duration > c.Settle() {
		result.Figures[scenario.MachineCPU] = measure.Number(100 * (<-ended).BusySince(<-settled))
	}
	return result, nil
}

// startHop begins the emulator of a slow hop, if the case has one.
func startHop(c *scenario.Case, l *lab.Lab) (stop func() error, err error) {
	if c.SlowHop == nil {
		return func() error { return nil }, nil
	}
	hop, err := emulator.Start(l.Hop, emulator.Config{Link: c.SlowHop.Link})
	if err != nil {
		return nil, err
	}
	stop = func() error {
		_, err := hop.Stop()
		return err
	}
	if err := hop.Begin(time.Now()); err != nil {
		return nil, errors.Join(err, stop())
	}
	return stop, nil
}

// underDaemon calls play while a fresh daemon runs, and cuts it short if the daemon dies.
func (r *Result) underDaemon(ctx context.Context, l *lab.Lab, args []string, play func(context.Context) error) error {
	if len(args) == 0 {
		return play(ctx)
	}
	daemon, err := l.StartDaemon(ctx, args)
	if err != nil {
		return err
	}
	failure := play(daemon.WhileRunning(ctx))
	if r.Warnings, err = daemon.Stop(); err != nil {
		return err
	}
	r.Path = daemon.UploadPath()
	return failure
}

// withLateDaemon is underDaemon for a daemon that starts some time after play.
func (r *Result) withLateDaemon(ctx context.Context, l *lab.Lab, args []string, after time.Duration, play func(context.Context) error) error {
	both, ctx := errgroup.WithContext(ctx)
	played := make(chan struct{})
	both.Go(func() error {
		defer close(played)
		return play(ctx)
	})
	select {
	case <-played:
	case <-time.After(after):
		both.Go(func() error {
			return r.underDaemon(ctx, l, args, func(running context.Context) error {
				select {
				case <-played:
				case <-running.Done():
				}
				return nil
			})
		})
	}
	return both.Wait()
}

// build makes the case's lab, with an emulator that has not begun.
func build(c *scenario.Case, config Config) (*lab.Lab, *emulator.Emulator, error) {
	population := lab.Config{Hosts: 1, Servers: 1 + len(c.Link.Servers), NoServerTimestamps: c.NoServerTimestamps, NoServerICMP: c.NoServerICMP}
	population.Offloads, population.PPPoE, population.Flowtable = c.Gateway.Offloads, c.Gateway.PPPoE, c.Gateway.Flowtable
	for _, l := range c.Loads {
		population.Hosts, population.Neighbour = max(population.Hosts, l.Host+1), population.Neighbour || l.Neighbour
	}
	population.SlowHop = c.SlowHop != nil
	l, err := lab.Build(population)
	if err != nil {
		return nil, nil, err
	}
	if config.Shape != nil {
		if err := config.Shape(l); err != nil {
			l.Close()
			return nil, nil, err
		}
	}
	wire, err := emulator.Start(l.Wire, emulator.Config{Link: c.Link, SparedPort: load.ProbePort, CountFrom: c.Settle(), Capture: config.Capture})
	if err != nil {
		l.Close()
		return nil, nil, err
	}
	return l, wire, nil
}
