//go:build !nolab

package main

import (
	"context"
	"errors"
	"os"

	"headgate/bench"
)

type benchCommand struct {
	bench.Options `embed:""`
}

func (c *benchCommand) Run(ctx context.Context) error {
	err := bench.Run(ctx, c.Options)
	if status, ok := errors.AsType[bench.ExitError](err); ok {
		os.Exit(int(status))
	}
	return err
}
