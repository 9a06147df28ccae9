package isp

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"headgate/bench/internal/lab"
	"headgate/bench/internal/link"
	"headgate/bench/internal/load"
)

// rig is a fresh lab.
type rig struct {
	lines   []line
	sectors []link.Sector
	// With offloads, the lines are not emulated.
	bridge, ipv6, offloads bool
	fixed                  *lab.FixedRates
	flags                  []string // the daemon's, beyond the arm's

	lab    *lab.Lab
	daemon *lab.Relay // nil in passthrough
	// validity is shared with the arm's other runs, so each note begins with the label.
	validity *Validity
	label    string
}

// lineSeed keeps the subscribers' probes and losses out of step.
func lineSeed(seed uint64, n int) uint64 { return seed<<16 + uint64(n) }

// run is start, after which every subscriber has a connection before play.
func (r *rig) run(ctx context.Context, args []string, seed uint64, play func(context.Context) error) error {
	return r.start(ctx, args, seed, func(ctx context.Context) error {
		if err := r.connectEach(ctx); err != nil {
			return err
		}
		return play(ctx)
	})
}

// start calls play in the lab. With no arguments there is no daemon.
func (r *rig) start(ctx context.Context, args []string, seed uint64, play func(context.Context) error) error {
	provider := &lab.Provider{Sectors: r.sectors, Bridge: r.bridge, IPv6: r.ipv6, Fixed: r.fixed}
	if !r.offloads {
		for n, l := range r.lines {
			provider.Modems, provider.Paths = append(provider.Modems, l.modem(lineSeed(seed, n))), append(provider.Paths, l.path())
		}
	}
	config := lab.Config{Provider: provider, Lead: lead}
	if len(args) > 0 {
		// A connection that was shaped for want of CPU would measure another path.
		config.Daemon = slices.Concat(args, r.flags, []string{
			"--link", lab.AccessInterface, "--subscribers", lab.SubscriberPrefix().String(), "--subscribers", lab.SubscriberPrefix6().String(), "--starved", "split", "--grace", "0s",
		})
	}
	outcome, err := lab.Run(ctx, config, func(ctx context.Context, l *lab.Lab) (err error) {
		r.lab = l
		if r.daemon, err = l.DaemonRelay(); err != nil {
			return err
		}
		if err := play(ctx); err != nil {
			return err
		}
		now, err := r.status()
		for _, reason := range slices.Sorted(maps.Keys(now.Passed)) {
			if count := now.Passed[reason]; count > 0 {
				r.note(false, fmt.Sprintf("%d connections passed through: %s", count, reason))
			}
		}
		return err
	})
	for _, warning := range outcome.Warnings {
		r.note(false, warning)
	}
	for i, health := range outcome.Emulators {
		if problem := health.Problem(); problem != "" {
			r.note(health.Void(), [2]string{"the modems: ", "the internet: "}[i]+problem)
		}
	}
	r.validity.Emulators, r.validity.Path = append(r.validity.Emulators, outcome.Emulators...), outcome.Path
	return err
}

func (r *rig) note(void bool, text string) {
	r.validity.Void = r.validity.Void || void
	if text = r.label + ": " + text; !slices.Contains(r.validity.Notes, text) {
		r.validity.Notes = append(r.validity.Notes, text)
	}
}

// connectEach has each subscriber open a connection, move bytes both ways, and close it.
func (r *rig) connectEach(ctx context.Context) error {
	// The size includes a full segment, as the daemon times no others.
	const size, atOnce = 2000, 200
	ask := func(conn *net.TCPConn) error {
		if _, err := conn.Write(make([]byte, size)); err != nil {
			return err
		}
		if echo, err := io.ReadAll(conn); err != nil || len(echo) != size {
			return errors.Join(fmt.Errorf("%d of %d bytes came back", len(echo), size), err)
		}
		return nil
	}
	echo := func(conn *net.TCPConn) error {
		_, err := io.CopyN(struct{ io.Writer }{conn}, conn, size) // with no pipe to splice through
		return err
	}
	all, ctx := errgroup.WithContext(ctx)
	all.SetLimit(atOnce)
	for n := 0; n < len(r.lines) && ctx.Err() == nil; n++ {
		all.Go(func() error {
			ctx, cancel := context.WithTimeout(ctx, time.Minute)
			defer cancel()
			own := r.lab.Subscriber(n)
			err := load.Connect(ctx, load.End{In: own.Client, Address: own.HostAddress(0), Job: ask}, load.End{In: own.Server, Address: own.ServerAddress(0), Job: echo})
			if err != nil {
				return fmt.Errorf("the first connection of subscriber %d: %w", n, err)
			}
			return nil
		})
	}
	return all.Wait()
}
