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
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"headgate/bench/internal/gauge"
	"headgate/bench/internal/lab"
)

// HAProxyPath finds the program, which Debian keeps off an ordinary user's PATH.
func HAProxyPath() (string, error) {
	for _, name := range []string{"haproxy", "/usr/sbin/haproxy"} {
		if path, err := exec.LookPath(name); err == nil {
			return path, nil
		}
	}
	return "", errors.New("HAProxy is not installed: install the package haproxy")
}

// carrier is an arm at work on a gateway.
type carrier struct {
	// address is where clients connect to reach the server.
	address netip.Addr
	// relay is nil for forwarding.
	relay *gauge.Relay
	stop  func() (warnings []string, err error)
}

func startCarrier(ctx context.Context, l *lab.Lab, arm Arm, connections int) (carrier, error) {
	switch arm {
	case HAProxy:
		return startHAProxy(l, connections)
	case Headgate:
		// With the CPU saturated, it would otherwise leave connections to forwarding.
		daemon, err := l.StartDaemon(ctx, []string{"--grace", "0s", "--starved", "split"})
		if err != nil {
			return carrier{}, err
		}
		relay, err := gauge.Headgate(daemon)
		if err != nil {
			_, stopErr := daemon.Stop()
			return carrier{}, errors.Join(stopErr, err)
		}
		return carrier{lab.ServerAddress(0), relay, daemon.Stop}, nil
	}
	return carrier{address: lab.ServerAddress(0), stop: func() ([]string, error) { return nil, nil }}, nil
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

func startHAProxy(l *lab.Lab, connections int) (carrier, error) {
	path, err := HAProxyPath()
	if err != nil {
		return carrier{}, err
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
		return carrier{}, fmt.Errorf("starting HAProxy: %w", err)
	}
	stop := func() ([]string, error) {
		_ = cmd.Process.Kill() // it fails only if HAProxy has ended
		if err := cmd.Wait(); cmd.ProcessState.Exited() {
			return nil, errors.Join(fmt.Errorf("HAProxy ended by itself: %s", bytes.TrimSpace(said.Bytes())), err)
		}
		return nil, nil
	}
	err = l.Client.Do(func() error {
		for began := time.Now(); ; time.Sleep(10 * time.Millisecond) {
			probe, err := dial(lab.HostAddress(0), netip.AddrPortFrom(lab.GatewayAddress(), sparePort))
			if err == nil {
				probe.reset()
			}
			if !errors.Is(err, unix.ECONNREFUSED) || time.Since(began) > patience {
				return err
			}
		}
	})
	if err != nil {
		_, stopErr := stop()
		return carrier{}, errors.Join(stopErr, fmt.Errorf("reaching HAProxy: %w", err))
	}
	return carrier{lab.GatewayAddress(), gauge.Single(gauge.Process(cmd.Process.Pid), l.Gateway), stop}, nil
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
