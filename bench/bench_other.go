//go:build !linux

package bench

import (
	"context"
	"errors"

	"headgate/bench/internal/papers"
)

// Run refuses, because only Linux has network namespaces.
func Run(context.Context, Options) error {
	return errors.New("the lab needs Linux: run it in a virtual machine, or in WSL 2")
}

// Exec refuses, as Run does.
func Exec(ctx context.Context, _ ExecOptions) error { return Run(ctx, Options{}) }

// RunRelay refuses, as Run does.
func RunRelay(ctx context.Context, _ RelayOptions) error { return Run(ctx, Options{}) }

func (o *PapersOptions) compareInTheLab(ctx context.Context, selected []papers.Paper) error {
	return o.withoutTheLab(ctx, selected, errors.New("the lab needs Linux"))
}
