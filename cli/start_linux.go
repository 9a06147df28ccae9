package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"go.uber.org/zap"

	"headgate/internal/keeper"
	"headgate/internal/shim"
	"headgate/internal/status"
	"headgate/internal/wire"
	"headgate/proxy"
)

const (
	wireRecord = keeper.Setup + "wire"
	// After crashLoop daemons in a row that hardly lived, new connections pass for holdOff.
	crashLoop, holdOff = 10, time.Minute
)

// startup is a daemon that has prepared, and has changed nothing that another depends on.
type startup struct {
	// before is nil if there is no daemon or keeper to follow.
	before *keeper.Predecessor
	// taken says that a running predecessor has stopped for this daemon.
	taken  bool
	config proxy.Config
	// proxy is nil if the link must be waited for, and absence says why.
	proxy   *proxy.Proxy
	absence error
}

// start is every start: the first, and one after a crash, a stop or a running daemon.
func (d *daemon) start(ctx context.Context) (err error) {
	if err := checkPrivileges(); err != nil {
		return err
	}
	var b startup
	if b.before, err = d.findPredecessor(ctx); err != nil {
		return err
	}
	if b.before != nil {
		d.site.Setup = b.before.Setup
		d.inheritPage(b.before.Daemon.State)
	}
	page, err := d.preparePage(d.settings)
	if err != nil {
		return d.abandon(&b, err)
	}
	defer page.Abort()
	if err := d.prepare(&b); err != nil {
		return d.abandon(&b, err)
	}
	var records keeper.Records
	if b.before != nil {
		if records, err = b.before.Take(ctx); err != nil {
			return d.abandon(&b, err)
		}
		b.taken = true
	}
	d.listen()
	if err := d.arm(&b, records); err != nil {
		return d.abandon(&b, err)
	}
	if b.proxy != nil {
		// Connections that were inherited matter more than a link that cannot be steered.
		if err := b.proxy.Run(records); err != nil && b.before == nil {
			return errors.Join(err, d.stop(false))
		}
	}
	d.openHistory()
	page.Commit()
	d.serve()
	d.reportStartup(&b)
	return nil
}

func checkPrivileges() error {
	if lacking := wire.LackingCapabilities(); lacking != nil {
		return fmt.Errorf("%w (this process lacks %s)", wire.ErrPrivileges, strings.Join(lacking, " and "))
	}
	return nil
}

func (d *daemon) prepare(b *startup) error {
	links, err := d.linksAtStart()
	if err != nil && !d.settings.mayWait() {
		return fmt.Errorf("%w, or add --wait", err)
	}
	b.absence = err
	if err := d.setUp(b.before); err != nil {
		return err
	}
	if b.absence == nil {
		if b.proxy, b.config, err = d.prepareProxy(links); err != nil {
			return err
		}
	}
	return d.site.Keeper.Await()
}

// setUp is all that needs CAP_SYS_ADMIN.
func (d *daemon) setUp(before *keeper.Predecessor) (err error) {
	marks, _ := d.settings.marks() // load has checked them
	var socket keeper.Record
	if before != nil {
		socket = before.Socket()
		d.site.Wire, err = wire.Inherit(before.Setup[wireRecord].Files, marks)
	} else {
		var token []byte
		if token, socket, err = keeper.Listen(); err == nil {
			d.site.Wire, err = wire.Open(token, marks)
		}
	}
	if err != nil {
		return err
	}
	shim.Sweep()
	if d.site.Keeper, err = keeper.Start(keeper.Config{
		Args: []string{"keep", "--log-format", d.settings.LogFormat}, Log: d.log, OnAccept: func(r keeper.Record) { d.running().Accept(r) },
	}); err != nil {
		return err
	}
	d.site.Keeper.Put(socket, keeper.Record{Name: wireRecord, Files: d.site.Wire.Files()})
	// A fallback daemon needs it back, and its keeper may be a replacement that this process has started.
	return wire.DropAdmin(d.isSupervised())
}

// isSupervised says whether a service manager starts the next daemon after a crash.
func (d *daemon) isSupervised() bool {
	return isUnderSystemd() || os.Getenv(keeper.SupervisedVariable) != ""
}

func (d *daemon) prepareProxy(links []string) (*proxy.Proxy, proxy.Config, error) {
	config, err := d.settings.config()
	if err != nil {
		return nil, config, err
	}
	config.Links, config.Log, config.OnPeriod = named(config.Links, links), d.log, d.onPeriod
	prepared, err := proxy.Prepare(config, d.site)
	return prepared, config, err
}

// abandon leaves the system as it was before this daemon.
func (d *daemon) abandon(b *startup, why error) error {
	why = d.settings.file.Locate(why)
	if d.site.Keeper != nil {
		d.site.Keeper.End()
	}
	if b.proxy != nil {
		b.proxy.Abandon()
	}
	switch {
	case b.before != nil:
		if b.before.Leave(why); !b.taken && (b.before.Daemon.State == keeper.Running || b.before.Daemon.State == keeper.Fallback) {
			return fmt.Errorf("cannot take over, so the running daemon carries on: %w", why)
		}
	case d.site.Wire != nil:
		return errors.Join(why, d.site.Wire.Remove())
	}
	return why
}

// arm makes this daemon the one in charge.
func (d *daemon) arm(b *startup, records keeper.Records) error {
	own := keeper.Daemon{PID: os.Getpid(), State: keeper.Running}
	if keeper.IsFallback() {
		own.State = keeper.Fallback
	}
	if !d.isSupervised() {
		own.Args = os.Args[1:]
	}
	if b.before != nil {
		was := b.before.Daemon
		if d.watchdog = cmp.Or(d.watchdog, was.Watchdog); was.State == keeper.Crashed {
			own.ShortLives, own.Panics = was.ShortLives, was.Panics
		}
		// systemd must know of this process before the old one ends.
		if was.State == keeper.Running {
			notifyReady("taking over")
		}
	}
	if own.Watchdog = d.watchdog; b.proxy != nil {
		if own.ShortLives >= crashLoop {
			b.proxy.HoldOff(holdOff)
		}
		d.setProxy(b.proxy)
		b.proxy.HandToKeeper(records)
	}
	return d.site.Keeper.Arm(own, b.before)
}

func (d *daemon) reportStartup(b *startup) {
	if b.before != nil {
		connections := 0
		if b.proxy != nil {
			connections = b.proxy.Inherited()
		}
		if b.before.Daemon.State == keeper.Crashed {
			d.log.Warn("the daemon before did not stop cleanly, and its connections go on", status.UncleanStop.Field())
		}
		d.log.Info("took over", zap.Int("from", b.before.Daemon.PID), zap.Int("connections", connections))
	}
	if b.proxy != nil {
		d.announce(b.config)
		return
	}
	d.log.Warn("waiting for the link", status.LinkMissing.Field(), zap.Error(b.absence))
	d.reportReady("waiting for the link")
}
