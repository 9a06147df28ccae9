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

// meetPause is the wait for a daemon that is stopping, or a keeper that is ending.
const meetPause = 50 * time.Millisecond

// errNotNeeded ends a stand-in that finds no connections without a daemon.
var errNotNeeded = errors.New("no stand-in is needed")

// meetKeeper returns nil if no daemon has run here, or all its processes have ended.
func meetKeeper(ctx context.Context) (*keeper.Predecessor, error) {
	for ; ctx.Err() == nil; time.Sleep(meetPause) {
		token, found := wire.Token()
		if !found {
			return nil, nil
		}
		switch before, err := keeper.Meet(ctx, token); {
		case errors.Is(err, keeper.ErrNoKeeper):
			return nil, wire.Forget(token)
		case errors.Is(err, keeper.ErrGone):
		case err != nil || before.Daemon.Standing != keeper.Stopping:
			return before, err
		default:
			before.Leave(nil)
		}
	}
	return nil, errors.New("a signal came while the daemon before was stopping")
}

// refuseStranger fails if a daemon answers that has no keeper to take over from. One that
// is about to exit gets a second.
func refuseStranger() error {
	for patience := time.Now().Add(time.Second); ; time.Sleep(meetPause) {
		conn, peer, err := control.Dial("status")
		if err != nil {
			return nil //nolint:nilerr // nobody is there
		}
		_ = conn.Close()
		if time.Now().After(patience) {
			return fmt.Errorf("%w, as process %d, and cannot be taken over: stop it first", wire.ErrInUse, peer.PID)
		}
	}
}

// meetPredecessor refuses one that this daemon may not replace.
func (d *daemon) meetPredecessor(ctx context.Context) (*keeper.Predecessor, error) {
	before, err := meetKeeper(ctx)
	switch {
	case err != nil:
		return nil, err
	case keeper.IsStandIn() && (before == nil || before.Daemon.Standing != keeper.Crashed):
		err = errNotNeeded
	case before != nil && before.Daemon.Standing == keeper.Running && !d.commandLine.Takeover:
		err = fmt.Errorf("%w, as process %d: stop it first, or replace it with --takeover", wire.ErrInUse, before.Daemon.PID)
	case before == nil:
		err = refuseStranger()
	default:
		return before, nil
	}
	if before != nil {
		before.Leave(nil)
	}
	return nil, err
}
