//go:build !nolab

package cli

import (
	"context"
	"errors"
	"os"

	"headgate/bench"
	"headgate/bench/ab"
)

type benchCommand struct {
	Compare compareCommand `cmd:"" default:"withargs" help:"Compare passthrough with headgate on an emulated link. The word 'compare' may be left out."`
	Papers  papersCommand  `cmd:"" help:"Repeat the experiments of the five papers, and set our figures beside theirs."`
	Relay   relayCommand   `cmd:"" help:"Measure the speed and size of the relay, beside forwarding and HAProxy."`
	Exec    execCommand    `cmd:"" help:"Run a program of your own behind the emulated link, in each arm."`
}

type compareCommand struct {
	bench.Options `embed:""`
}

func (c *compareCommand) Run(ctx context.Context) error {
	return exitAsTheLabDid(bench.Run(ctx, c.Options))
}

// exitAsTheLabDid adds no message to a failure that the lab has already explained.
func exitAsTheLabDid(err error) error {
	if status, ok := errors.AsType[bench.ExitError](err); ok {
		os.Exit(int(status))
	}
	return err
}

type papersCommand struct {
	bench.PapersOptions `embed:""`
}

func (c *papersCommand) Run(ctx context.Context) error {
	return exitAsTheLabDid(bench.RunPapers(ctx, c.PapersOptions))
}

type relayCommand struct {
	bench.RelayOptions `embed:""`
}

func (c *relayCommand) Run(ctx context.Context) error {
	return exitAsTheLabDid(bench.RunRelay(ctx, c.RelayOptions))
}

type execCommand struct {
	bench.ExecOptions `embed:""`
}

func (*execCommand) Help() string {
	return "For example:\n\n  headgate bench exec -- iperf3 -c {server} -R --on-server iperf3 -s"
}

func (c *execCommand) Run(ctx context.Context) error {
	return exitAsTheLabDid(bench.Exec(ctx, c.ExecOptions))
}

type abCommand struct {
	ab.Options `embed:""`
}

func (c *abCommand) Run(ctx context.Context) error { return ab.Run(ctx, c.Options) }

type serveCommand struct {
	ab.ServeOptions `embed:""`
}

func (c *serveCommand) Run(ctx context.Context) error { return ab.Serve(ctx, c.ServeOptions) }

type reportCommand struct {
	bench.SavedOptions `embed:""`
}

func (c *reportCommand) Run() error { return bench.ShowSaved(c.SavedOptions) }
