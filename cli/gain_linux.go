package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"time"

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
	return plan.Run(ctx, &trialConn{UnixConn: conn}, unix.ByteSliceToString(system.Release[:]))
}

// trialConn is the client's end of status.Trial.
type trialConn struct {
	*net.UnixConn
	closing sync.Once
}

// Close returns once the daemon has closed its end, which it does when it governs again.
func (c *trialConn) Close() (err error) {
	c.closing.Do(func() {
		_, _ = c.CloseWrite(), c.SetReadDeadline(time.Now().Add(secondTimeout))
		_, _ = io.Copy(io.Discard, c.UnixConn) // a frozen daemon ends the trial when it wakes
		err = c.UnixConn.Close()
	})
	return err
}
