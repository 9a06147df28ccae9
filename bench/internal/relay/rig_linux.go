package relay

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"headgate/bench/internal/emulator"
	"headgate/bench/internal/lab"
	"headgate/bench/internal/link"
)

const (
	// Each caller has a port of its own on the server, so it can play both ends.
	firstPort, mostPorts = 7000, 16
	hosts                = 8
)

// rig is a fresh lab with one arm on its gateway.
type rig struct {
	carrier
	lab       *lab.Lab
	listeners [mostPorts]socket
	// open are the connections that stay until the rig is taken down.
	open []connection
	// opened counts all connections.
	opened atomic.Int64
}

var errPassed = errors.New("connections passed through")

// withRig calls play in a new lab, across the given link or with no bottleneck.
// It returns what the arm warned of.
func withRig(ctx context.Context, arm Arm, bottleneck *link.Config, connections int, play func(*rig) error) (warnings []string, err error) {
	r := &rig{}
	if r.lab, err = lab.Build(lab.Config{Hosts: hosts, Servers: 1, Direct: bottleneck == nil}); err != nil {
		return nil, err
	}
	defer r.lab.Close()
	// Reno is the one controller that every kernel lets a namespace choose. Closed
	// connections would fill conntrack's table, which is the whole machine's.
	if err := r.lab.Gateway.SetSysctls(map[string]string{
		"net.ipv4.tcp_congestion_control": "reno", "net.netfilter.nf_conntrack_tcp_timeout_time_wait": "1",
	}); err != nil {
		return nil, err
	}
	if bottleneck != nil {
		wire, startErr := emulator.Start(r.lab.Wire, emulator.Config{Link: *bottleneck})
		if startErr != nil {
			return nil, startErr
		}
		defer func() {
			_, stopErr := wire.Stop()
			err = errors.Join(err, stopErr)
		}()
		if err := wire.Begin(time.Now()); err != nil {
			return nil, err
		}
	}
	for i := range r.listeners {
		if err := r.lab.Server.Do(func() (err error) {
			r.listeners[i], err = listen(netip.AddrPortFrom(lab.ServerAddress(0), uint16(firstPort+i)))
			return err
		}); err != nil {
			return nil, err
		}
		defer r.listeners[i].close()
	}
	if r.carrier, err = startCarrier(ctx, r.lab, arm, connections); err != nil {
		return nil, err
	}
	failure := r.allRelayed(play)
	for _, c := range r.open {
		c.client.reset()
		c.server.reset()
	}
	warnings, err = r.stop()
	return warnings, errors.Join(err, failure)
}

// allRelayed fails a run in which connections went past the relay, as its figures
// would be partly those of forwarding.
func (r *rig) allRelayed(play func(*rig) error) error {
	if r.relay == nil {
		return play(r)
	}
	before, err := r.relay.Accepted()
	if err := errors.Join(err, play(r)); err != nil {
		return err
	}
	after, err := r.relay.Accepted()
	if opened := int(r.opened.Load()); err == nil && after-before < opened {
		return fmt.Errorf("%w: %d of %d", errPassed, opened-(after-before), opened)
	}
	return err
}

// connect opens a connection to one of the ports. It runs in the client's namespace.
func (r *rig) connect(port int) (c connection, err error) {
	if c.client, err = dial(lab.HostAddress(port%hosts), netip.AddrPortFrom(r.address, uint16(firstPort+port))); err != nil {
		return c, err
	}
	if c.server, err = r.listeners[port].accept(); err != nil {
		c.client.reset()
		return c, err
	}
	r.opened.Add(1)
	return c, nil
}

// grow opens connections until count are open. Each carries one message each way.
func (r *rig) grow(ctx context.Context, count int) error {
	return r.lab.Client.Do(func() error {
		for len(r.open) < count && ctx.Err() == nil {
			c, err := r.connect(len(r.open) % mostPorts)
			if err != nil {
				return err
			}
			r.open = append(r.open, c)
			if err := c.exchange(); err != nil {
				return err
			}
		}
		return ctx.Err()
	})
}

// cut wakes whoever is blocked on a connection.
func (c connection) cut() {
	_ = unix.Shutdown(int(c.client), unix.SHUT_RDWR) // it fails only if the connection is over
	_ = unix.Shutdown(int(c.server), unix.SHUT_RDWR)
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}
