package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"go.uber.org/zap"

	"headgate/internal/control"
	"headgate/internal/history"
	"headgate/internal/keeper"
	"headgate/internal/page"
	"headgate/internal/status"
	"headgate/proxy"
)

// daemon is one `headgate run`.
type daemon struct {
	// commandLine has the flags alone.
	commandLine *runCommand
	started     time.Time
	output      *status.Log
	log         *zap.Logger
	page        *page.Server
	// follower is nil during the start. periods has the end of each second, and seconds its status.
	follower atomic.Pointer[history.Follower]
	periods  chan struct{}
	seconds  chan status.Snapshot
	// control is nil if the socket could not be opened.
	control *control.Server
	site    proxy.Site
	hangups chan os.Signal
	// interrupts tells SIGINT from SIGTERM, which alone may be half of a restart.
	interrupts chan os.Signal
	watchdog   time.Duration
	// starter is nil unless the daemon is in the background.
	starter      *starter
	keepingAlive sync.Once

	mu sync.Mutex
	// settings are those in force. Only the goroutine of Run changes them.
	settings *runCommand
	// proxy is nil until the link is found.
	proxy *proxy.Proxy
}

// Run governs the link until a signal ends ctx.
func (c *runCommand) Run(ctx context.Context) (err error) {
	d := &daemon{commandLine: c, started: time.Now(), hangups: make(chan os.Signal, 1), interrupts: make(chan os.Signal, 1), watchdog: watchdogTimeout()}
	if keeper.IsFallback() {
		keeper.TakeName()
	} else if c.Background {
		if d.starter, err = goIntoBackground(ctx); d.starter == nil {
			return err
		}
		defer func() {
			if err != nil && d.starter.report(err) {
				err = nil // the command has printed it
			}
		}()
	}
	// Left alone, either signal would end the daemon.
	signal.Ignore(syscall.SIGPIPE)
	signal.Notify(d.hangups, syscall.SIGHUP)
	signal.Notify(d.interrupts, os.Interrupt)
	settings, config, err := c.load()
	if err != nil {
		return err
	}
	d.settings, d.output = settings, status.NewLog(status.Output(), settings.LogFormat == "json", settings.Verbose)
	d.log = d.output.Logger
	warnOfLists(d.log, config.Links)
	d.page = page.New(d.snapshot, &d.follower, d.log)
	d.periods, d.seconds = make(chan struct{}, 1), make(chan status.Snapshot)
	defer func() { _ = d.log.Sync() }()
	return d.run(ctx)
}

func (d *daemon) run(ctx context.Context) error {
	defer d.stopListening()
	defer d.page.Close()
	if err := d.start(ctx); errors.Is(err, errNotNeeded) {
		return nil
	} else if err != nil {
		return err
	}
	defer d.follower.Load().Close()
	for {
		var lookAgain <-chan time.Time
		if d.proxy == nil {
			lookAgain = time.After(linkPoll)
		}
		select {
		case <-lookAgain:
			if err := d.startIfLinked(); err != nil {
				return errors.Join(err, d.stop(false))
			}
		case <-d.hangups:
			d.reload()
		case successor := <-d.site.Keeper.Yields:
			return d.yield(successor)
		case <-ctx.Done():
			d.log.Info("stopping")
			notifyStopping()
			// One signal goes to all its channels before Stop returns.
			signal.Stop(d.interrupts)
			return d.stop(len(d.interrupts) == 0)
		}
	}
}

// stop leaves nothing behind, unless connections outlast the grace period and mayWait for a restart.
func (d *daemon) stop(mayWait bool) (err error) {
	// Long enough for the last resets to leave.
	const resetTime = 10 * time.Millisecond
	d.site.Keeper.Stopping()
	if d.proxy != nil {
		var left bool
		if left, err = d.proxy.Stop(mayWait); left {
			return err
		}
		time.Sleep(resetTime)
	}
	defer d.site.Keeper.End()
	return errors.Join(err, d.site.Wire.Remove())
}

// yield fails if the successor has, so that a fallback daemon or the service manager steps in.
func (d *daemon) yield(successor int) (err error) {
	began, connections := time.Now(), 0
	// The successor is ready before this process has ended, and commands must find that one.
	if d.control != nil {
		d.control.FreeName()
	}
	if d.proxy == nil {
		err = d.site.Keeper.Yield()
	} else {
		connections, err = d.proxy.Yield()
	}
	if err != nil {
		return fmt.Errorf("process %d has not taken over: %w", successor, err)
	}
	d.log.Info("handed over", zap.Int("to", successor), zap.Int("connections", connections), zap.Duration("took", time.Since(began).Round(10*time.Microsecond)))
	return nil
}

func (d *daemon) setProxy(running *proxy.Proxy) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.proxy = running
}

// running is for any goroutine.
func (d *daemon) running() *proxy.Proxy {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.proxy
}

func (d *daemon) announce(config proxy.Config) {
	var names, controllers []string
	for _, link := range config.Links {
		names, controllers = append(names, link.Name), append(controllers, link.Algorithm.Name)
	}
	switch {
	case len(d.settings.linkNames()) > 0:
	case len(d.settings.Subscribers) > 0:
		d.log.Info("using the interfaces by which the subscribers are routed", linkField(names))
	default:
		d.log.Info("using the interface of the default route", linkField(names))
	}
	d.log.Info("ready", linkField(names), zap.String("cc", strings.Join(controllers, " ")))
	d.reportReady("running on " + strings.Join(names, ", "))
}

// reportReady tells whoever has started the daemon that it is up.
func (d *daemon) reportReady(status string) {
	notifyReady(status)
	d.starter.report(nil)
	d.keepingAlive.Do(func() { go d.pingWatchdog() })
}
