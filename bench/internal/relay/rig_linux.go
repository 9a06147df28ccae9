package relay

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"headgate/bench/internal/lab"
)

const (
	// Each caller has a port of its own on the server, so it can play both ends.
	firstPort, mostPorts = 7000, 16
	hosts                = 8
)

// rig is a fresh lab with one arm on its gateway.
type rig struct {
	lab *lab.Lab
	// address is where clients connect to reach the server.
	address   netip.Addr
	relay     *lab.Relay // nil for forwarding
	listeners [mostPorts]socket
	// open are the connections that stay until the rig is taken down.
	open []connection
	// opened counts all connections.
	opened atomic.Int64
}

var errPassed = errors.New("connections passed through")

// run plays an experiment in a new lab. It returns what the arm warned of.
func (e experiment) run(ctx context.Context, arm Arm, s Settings, got figures) (warnings []string, err error) {
	config := lab.Config{Link: e.bottleneck, Hosts: hosts, Prepare: func(l *lab.Lab) error {
		// Reno is the one controller that every kernel lets a namespace choose. Closed
		// connections would fill conntrack's table, which is the whole machine's.
		return errors.Join(l.Gateway.SetSysctl("net.ipv4.tcp_congestion_control", "reno"), l.Gateway.SetSysctl("net.netfilter.nf_conntrack_tcp_timeout_time_wait", "1"))
	}}
	if arm == Headgate {
		// With the CPU saturated, it would otherwise leave connections to forwarding.
		config.Daemon = []string{"--grace", "0s", "--starved", "split"}
	}
	outcome, err := lab.Run(ctx, config, func(ctx context.Context, l *lab.Lab) (err error) {
		r := &rig{lab: l, address: lab.ServerAddress(0)}
		for i := range r.listeners {
			if err := l.Server.Do(func() (err error) {
				r.listeners[i], err = listen(netip.AddrPortFrom(r.address, uint16(firstPort+i)))
				return err
			}); err != nil {
				return err
			}
			defer r.listeners[i].close()
		}
		if r.relay, err = l.DaemonRelay(); arm == HAProxy {
			pid, stop, startErr := startHAProxy(l, e.connections)
			if startErr != nil {
				return startErr
			}
			defer func() { err = errors.Join(stop(), err) }()
			r.address = lab.GatewayAddress()
			r.relay, err = l.GatewayRelay(pid)
		}
		if err == nil {
			err = r.allRelayed(func(r *rig) error { return errors.Join(e.play(ctx, r, s, got), ctx.Err()) })
		}
		for _, c := range r.open {
			c.client.reset()
			c.server.reset()
		}
		return err
	})
	return outcome.Warnings, err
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

// HAProxyPath finds the program, which Debian keeps off an ordinary user's PATH.
func HAProxyPath() (string, error) {
	for _, name := range []string{"haproxy", "/usr/sbin/haproxy"} {
		if path, err := exec.LookPath(name); err == nil {
			return path, nil
		}
	}
	return "", errors.New("HAProxy is not installed: install the package haproxy")
}

// haproxyConfig relays each port to the same port of the server. The pipes are
// bounded only because HAProxy refuses to start if they might not fit in the
// descriptor limit.
const haproxyConfig = `global
	maxconn %d
	maxpipes 256
defaults
	mode tcp
	option splice-request
	option splice-response
	timeout connect 10s
	timeout client 1h
	timeout server 1h
listen relay
	bind %s:%d-%d
	server server %s
`

// startHAProxy returns when it is listening.
func startHAProxy(l *lab.Lab, connections int) (pid int, stop func() error, err error) {
	path, err := HAProxyPath()
	if err != nil {
		return 0, nil, err
	}
	// The last port has no server behind it, and shows when HAProxy is listening.
	const sparePort, spareConnections = firstPort + mostPorts, 200
	cmd := exec.Command(path, "-db", "-f", "/dev/stdin")
	cmd.Stdin = strings.NewReader(fmt.Sprintf(haproxyConfig,
		connections+spareConnections, lab.GatewayAddress(), firstPort, sparePort, lab.ServerAddress(0)))
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}
	var said bytes.Buffer
	cmd.Stderr = &said
	if err := l.Gateway.Do(cmd.Start); err != nil {
		return 0, nil, fmt.Errorf("starting HAProxy: %w", err)
	}
	stop = func() error {
		_ = cmd.Process.Kill() // it fails only if HAProxy has ended
		if err := cmd.Wait(); cmd.ProcessState.Exited() {
			return errors.Join(fmt.Errorf("HAProxy ended by itself: %s", bytes.TrimSpace(said.Bytes())), err)
		}
		return nil
	}
	err = l.Client.Do(func() error {
		for began := time.Now(); ; time.Sleep(10 * time.Millisecond) {
			probe, err := dial(lab.HostAddress(0), netip.AddrPortFrom(lab.GatewayAddress(), sparePort))
			if err == nil {
				probe.reset()
			}
			if !errors.Is(err, unix.ECONNREFUSED) || time.Since(began) > callTimeout {
				return err
			}
		}
	})
	if err != nil {
		return 0, nil, errors.Join(stop(), fmt.Errorf("reaching HAProxy: %w", err))
	}
	return cmd.Process.Pid, stop, nil
}

// RaiseDescriptorLimit lets this process and HAProxy use the hard limit, and
// returns the most connections that it has room for.
func RaiseDescriptorLimit() (connections int, err error) {
	// Both ends of a connection are in this process, and HAProxy has two legs.
	const reserved = 1500
	var limit unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_NOFILE, &limit); err != nil {
		return 0, os.NewSyscallError("getrlimit", err)
	}
	limit.Cur = limit.Max
	return (int(min(limit.Max, 1<<30)) - reserved) / 2, os.NewSyscallError("setrlimit", unix.Setrlimit(unix.RLIMIT_NOFILE, &limit))
}
