package cli

import (
	"context"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"syscall"
	"time"

	"headgate/internal/keeper"
	"headgate/internal/status"
	"headgate/internal/wire"
	"headgate/proxy"
)

const settleTime = 500 * time.Millisecond

// Run holds a daemon's connections until another keeper does, or no daemon comes.
func (c *keepCommand) Run(ctx context.Context) error {
	keeper.TakeName()
	// With more, idle threads would spin for each of its few messages.
	runtime.GOMAXPROCS(1)
	signal.Ignore(syscall.SIGPIPE)
	signal.Notify(make(chan os.Signal, 1), syscall.SIGHUP)
	// A fallback daemon gets it back for its set-up, under root or by the program's file.
	if err := wire.DropAdmin(false); err != nil {
		return err
	}
	log := status.NewLog(status.Output(), c.LogFormat == "json", false).Logger
	defer func() { _ = log.Sync() }()
	// By then it has been armed, and the start that it is part of is over.
	time.AfterFunc(settleTime, func() {
		debug.FreeOSMemory()
		proxy.ReleaseStartupPages()
	})
	return keeper.Serve(ctx, log, func(setup keeper.Records) error { return wire.Remove(setup[wireRecord].Files) })
}
