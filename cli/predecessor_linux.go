package cli

import (
	"context"
	"errors"
	"fmt"
	"time"

	"headgate/internal/control"
	"headgate/internal/keeper"
	"headgate/internal/wire"
)

// retryPause is the wait for a daemon that is stopping, or a keeper that is ending.
const retryPause = 50 * time.Millisecond

// errNotNeeded ends a fallback daemon that finds no connections without a daemon.
var errNotNeeded = errors.New("no fallback daemon is needed")

// findKeeper returns nil if no daemon has run here, or all its processes have ended.
func findKeeper(ctx context.Context) (*keeper.Predecessor, error) {
	for ; ctx.Err() == nil; time.Sleep(retryPause) {
		token, found := wire.Token()
		if !found {
			return nil, nil
		}
		switch before, err := keeper.Connect(ctx, token); {
		case errors.Is(err, keeper.ErrNoKeeper):
			return nil, wire.Forget(token)
		case errors.Is(err, keeper.ErrGone):
		case err != nil || before.Daemon.State != keeper.Stopping:
			return before, err
		default:
			before.Leave(nil)
		}
	}
	return nil, errors.New("a signal came while the daemon before was stopping")
}

// refuseOldDaemon fails if a daemon answers that has no keeper to take over from. One that
// is about to exit gets a second.
func refuseOldDaemon() error {
	for timeout := time.Now().Add(time.Second); ; time.Sleep(retryPause) {
		conn, peer, err := control.Dial("status")
		if err != nil {
			return nil //nolint:nilerr // nobody is there
		}
		_ = conn.Close()
		if time.Now().After(timeout) {
			return fmt.Errorf("%w, as process %d, and cannot be taken over: stop it first", wire.ErrInUse, peer.PID)
		}
	}
}

// findPredecessor refuses one that this daemon may not replace.
func (d *daemon) findPredecessor(ctx context.Context) (*keeper.Predecessor, error) {
	before, err := findKeeper(ctx)
	switch {
	case err != nil:
		return nil, err
	case keeper.IsFallback() && (before == nil || before.Daemon.State != keeper.Crashed):
		err = errNotNeeded
	case before != nil && before.Daemon.State == keeper.Running && !d.commandLine.Takeover:
		err = fmt.Errorf("%w, as process %d: stop it first, or replace it with --takeover", wire.ErrInUse, before.Daemon.PID)
	case before == nil:
		err = refuseOldDaemon()
	default:
		return before, nil
	}
	if before != nil {
		before.Leave(nil)
	}
	return nil, err
}
