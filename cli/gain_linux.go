package cli

import (
	"context"
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"headgate/internal/control"
	"headgate/internal/status"
)

// Run compares governing with passthrough on the running daemon.
func (c *gainCommand) Run(ctx context.Context) error {
	plan, err := c.Plan()
	if err != nil {
		return err
	}
	var system unix.Utsname
	if err := unix.Uname(&system); err != nil {
		return err
	}
	conn, _, err := control.Dial(status.Trial)
	if errors.Is(err, control.ErrNoDaemon) {
		return fmt.Errorf("%w: give this command on the gateway, once the service runs", err)
	} else if err != nil {
		return err
	}
	return plan.Run(ctx, conn, unix.ByteSliceToString(system.Release[:]))
}
