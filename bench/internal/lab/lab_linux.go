package lab

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"headgate/bench/internal/link"
	"headgate/bench/internal/measure"
	"headgate/bench/netns"
)

// Config describes one run's network and gateway.
type Config struct {
	// Link is the bottleneck. With none, the server is plugged into the gateway, with offloads on.
	Link *link.Config
	// Provider replaces it, and the home.
	Provider *Provider
	// SlowHop lies between the gateway and a host of its own.
	SlowHop *link.Config

	// Hosts and Servers count addresses. There is always one of each.
	Hosts, Servers                   int
	NoServerTimestamps, NoServerICMP bool
	// Offloads has the gateway meet aggregated packets: by GSO from the hosts, and by GRO from the wire.
	Offloads bool
	// PPPoE joins the gateway to the wire by a session. With Flowtable, it offloads what it forwards.
	PPPoE, Flowtable bool
	// Neighbour puts a switch before the modem, with a host on it.
	Neighbour bool
	Shaper    *Shaper

	// Prepare, if set, is called before the daemon and the link's clock start.
	Prepare func(*Lab) error
	// Daemon is the arguments of `headgate run`, or none for passthrough.
	Daemon []string
	// These are on the link's clock, which starts at -Lead. A DaemonStart of zero is before that.
	// Connections are counted from CountFrom.
	Lead, DaemonStart, CountFrom time.Duration
	Capture                      Capture
}

// Lab is one run's namespaces.
type Lab struct {
	Client, Gateway, Server *netns.Namespace
	// These are there if the Config asks for them.
	Neighbour, SlowHost *netns.Namespace
	// Zero is that of the link's clock.
	Zero time.Time

	wires     []emulatedWire
	emulators []*emulator
	daemon    *daemon
	ports     byte // counts them
	// These two are set in a subscriber's view.
	subscriber  *int
	ipv6        bool
	hasPrograms bool
	cleanups    []func()
}

// emulatedWire is a namespace that nothing crosses until an emulator runs in it.
type emulatedWire struct {
	in     *netns.Namespace
	config emulatorConfig
}

// Outcome is what the lab itself saw of a run.
type Outcome struct {
	// Emulators has the link's and then a slow hop's, or the modems' and then the paths'.
	Emulators []measure.Health
	Warnings  []string // from the daemon's log
	Path      measure.UploadPath
}

// Run builds a lab, calls play in it, and leaves nothing. Play's context ends if the
// daemon dies. The process must be Inside. Calls may overlap.
func Run(ctx context.Context, config Config, play func(context.Context, *Lab) error) (o Outcome, err error) {
	l := &Lab{}
	defer l.close()
	if err = l.build(config); err == nil {
		err = l.run(ctx, config, &o, play)
	}
	for _, e := range l.emulators {
		health, stopErr := e.stop()
		o.Emulators, err = append(o.Emulators, health), errors.Join(err, stopErr)
	}
	return o, err
}

// Try builds a lab and removes it again.
func Try(config Config) error {
	l := &Lab{}
	defer l.close()
	return l.build(config)
}

func (l *Lab) run(ctx context.Context, config Config, o *Outcome, play func(context.Context, *Lab) error) error {
	for _, w := range l.wires {
		e, err := startEmulator(w.in, w.config)
		if err != nil {
			return err
		}
		l.emulators = append(l.emulators, e)
	}
	if err := l.handOverGateway(ctx); err != nil {
		return err
	}
	if config.Prepare != nil {
		if err := config.Prepare(l); err != nil {
			return err
		}
	}
	begin := func(ctx context.Context) error {
		defer l.endPrograms() // whose connections the daemon would wait for
		l.Zero = time.Now().Add(config.Lead)
		for _, e := range l.emulators {
			if err := e.begin(l.Zero); err != nil {
				return fmt.Errorf("starting the link: %w", err)
			}
		}
		return play(ctx, l)
	}
	switch {
	case len(config.Daemon) == 0:
		return begin(ctx)
	case config.DaemonStart == 0:
		return l.underDaemon(ctx, config.Daemon, o, begin)
	}
	both, ctx := errgroup.WithContext(ctx)
	played := make(chan struct{})
	both.Go(func() error {
		defer close(played)
		return begin(ctx)
	})
	select {
	case <-played:
	case <-time.After(config.Lead + config.DaemonStart):
		both.Go(func() error {
			return l.underDaemon(ctx, config.Daemon, o, func(running context.Context) error {
				select {
				case <-played:
				case <-running.Done():
				}
				return nil
			})
		})
	}
	return both.Wait()
}

func (l *Lab) underDaemon(ctx context.Context, args []string, o *Outcome, play func(context.Context) error) (err error) {
	if l.daemon, err = startDaemon(ctx, l.Gateway, args); err != nil {
		return err
	}
	failure := play(l.daemon.whileRunning(ctx))
	if err := l.daemon.stop(); err != nil {
		return err // which explains any failure
	}
	o.Warnings, o.Path = l.daemon.warnings, l.daemon.path
	return failure
}

func (l *Lab) close() {
	l.endPrograms()
	for _, cleanup := range l.cleanups {
		cleanup()
	}
}
