//go:build linux

package e2e

import (
	"bufio"
	"net"
	"os"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sys/unix"
)

func (r *rig) reloadFirewall() {
	r.t.Helper()
	script := []string{"flush ruleset", firewall}
	for _, rule := range r.rules {
		script = append(script, "add rule inet firewall "+rule)
	}
	r.gateway.run("nft", strings.Join(script, "\n"))
}

// waitUntilSplitting also checks that the connections until then work.
func (r *rig) waitUntilSplitting() {
	r.t.Helper()
	waitUntil(r.t, "connections are split", func() bool {
		c := r.open(net.Dialer{})
		defer c.close()
		c.exchange(r.t)
		return r.isSplit(c.source())
	})
}

// SYNs are still steered for a crashed daemon while its successor starts.
func TestRestartAfterACrashCopesWithArrivingSYNs(t *testing.T) {
	t.Parallel()
	r := newSplittingRig(t, homePath)
	var callers sync.WaitGroup
	defer callers.Wait()
	stop := make(chan struct{})
	defer close(stop)
	callers.Go(func() { _ = r.client.Do(func() error { return sendSYNs(r.path, stop) }) })
	for range 8 {
		r.restart(unix.SIGKILL)
	}
}

// sendSYNs calls the path's closed port without waiting for answers.
func sendSYNs(p path, stop <-chan struct{}) error {
	target := &unix.SockaddrInet4{Addr: p.target().Addr().As4(), Port: int(p.target().Port())}
	for range 20_000 {
		select {
		case <-stop:
			return nil
		default:
		}
		fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return err
		}
		_ = unix.Connect(fd, target) // in progress
		_ = unix.Nanosleep(&unix.Timespec{Nsec: 20_000}, nil)
		_ = unix.Close(fd)
	}
	return nil
}

// Ctrl-C on `headgate run 2>&1 | tee log` ends the reader first.
func TestDaemonOutlivesTheReaderOfItsLog(t *testing.T) {
	t.Parallel()
	r := newRig(t, homePath)
	before := r.systemState()
	daemon := r.newDaemon("--link", wan.device).cmd
	log, err := daemon.StderrPipe()
	must(t, err)
	must(t, r.gateway.Do(daemon.Start))
	for lines := bufio.NewScanner(log); lines.Scan(); {
		if readyLine.MatchString(lines.Text() + "\n") {
			break
		}
	}
	must(t, log.Close())
	must(t, daemon.Process.Signal(unix.SIGINT))
	must(t, daemon.Wait())
	r.expectSystemState(before)
}

// A paused terminal, or a logger that has hung, stops reading.
func TestStalledReaderOfTheLogHoldsUpNothing(t *testing.T) {
	t.Parallel()
	r := newRig(t, homePath)
	reader, writer, err := os.Pipe()
	must(t, err)
	defer reader.Close()
	defer writer.Close()
	must(t, withDescriptor(writer, func(fd int) error {
		size, err := unix.FcntlInt(uintptr(fd), unix.F_SETPIPE_SZ, 1)
		if err == nil {
			_, err = unix.Write(fd, make([]byte, size))
		}
		return err
	}))
	daemon := r.newDaemon("-v", "--link", wan.device).cmd
	daemon.Stderr = writer
	must(t, r.gateway.Do(daemon.Start))
	for range 10 {
		r.waitUntilSplitting()
	}
	must(t, daemon.Process.Signal(unix.SIGTERM))
	must(t, daemon.Wait())
}
