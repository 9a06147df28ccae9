package cli

import (
	"context"
	"fmt"

	"headgate/internal/keeper"
	"headgate/internal/shim"
	"headgate/internal/wire"
)

type cleanupCommand struct{}

// Run succeeds beside a running daemon, because a service manager may call it after
// an exit, and that daemon may have replaced its own.
func (*cleanupCommand) Run(ctx context.Context) error {
	if err := checkPrivileges(); err != nil {
		return err
	}
	defer shim.Sweep()
	before, err := findKeeper(ctx)
	switch {
	case err != nil:
		return err
	case before != nil && before.Daemon.State == keeper.Running:
		before.Leave(nil)
		_, err := fmt.Println("A daemon is running here, so its packet path stays.")
		return err
	case before != nil:
		if err := before.End(ctx); err != nil {
			return err
		}
	}
	found, err := wire.Sweep()
	if err == nil && (found || before != nil) {
		_, err = fmt.Println("Removed what a daemon had left.")
	}
	return err
}
