//go:build linux

package e2e

import (
	"bufio"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"headgate/internal/status"
)

// shortGain has one run of each arm.
func (r *rig) shortGain(flags ...string) *exec.Cmd {
	return r.gateway.headgate(append(strings.Fields("gain --runs 1 --duration 4s --wait 2s"), flags...)...)
}

// newDownloadingRig governs a full link.
func newDownloadingRig(t *testing.T) *rig {
	r, far := newBloatedRig(t)
	r.startDaemon("--grace", "0s")
	c := r.client.connectTo(far, beyond.host(ipv4))
	must(t, withDescriptor(c.responder, func(fd int) error { return unix.SetsockoptString(fd, unix.SOL_TCP, unix.TCP_CONGESTION, "cubic") }))
	startFlood(t, c.responder, c.initiator)
	return r
}

func TestGainSavesAResultThatRenders(t *testing.T) {
	t.Parallel()
	r := newDownloadingRig(t)
	var saved, said strings.Builder
	cmd := r.shortGain("--json")
	cmd.Stdout, cmd.Stderr = &saved, &said
	if err := r.gateway.Do(cmd.Run); err != nil || !strings.Contains(said.String(), "of delay (p95) instead of") {
		t.Fatalf("%v: %s", err, &said)
	}
	result, page := filepath.Join(t.TempDir(), "gain.json"), filepath.Join(t.TempDir(), "gain.html")
	must(t, os.WriteFile(result, []byte(saved.String()), 0o600))
	r.gateway.expectOutput(r.gateway.headgate("report", result, "--report", page), 0,
		"throughput down", "against passthrough: less delay", "means of each second, from the daemon's own measurement")
	if html, err := os.ReadFile(page); err != nil || !strings.Contains(string(html), "Throughput down over time") {
		t.Errorf("%v: the page has no plot of the throughput", err)
	}
}

func TestGainEndedInPassthroughLeavesTheDaemonGoverning(t *testing.T) {
	t.Parallel()
	for signal, want := range map[unix.Signal]string{unix.SIGKILL: "[1/2] headgate", unix.SIGINT: "Only one arm had finished"} {
		t.Run(signal.String(), func(t *testing.T) {
			t.Parallel()
			r := newDownloadingRig(t)
			cmd := r.shortGain()
			output, err := cmd.StdoutPipe()
			must(t, err)
			cmd.Stderr = cmd.Stdout
			must(t, r.gateway.Do(cmd.Start))
			var said strings.Builder
			// Its seconds until then would use up most of the wait for the status.
			for lines := bufio.NewScanner(io.TeeReader(output, &said)); lines.Scan() && !strings.HasPrefix(lines.Text(), "[1/2]"); {
				continue
			}
			r.waitForStatus("it lets traffic through", func(s status.Snapshot) bool { return s.State == status.Paused })
			must(t, cmd.Process.Signal(signal))
			_, _ = io.Copy(&said, output) // what it lacks shows below
			if err := cmd.Wait(); err == nil || !strings.Contains(said.String(), want) {
				t.Errorf("%v: %s", err, &said)
			}
			if signal == unix.SIGKILL {
				r.waitForStatus("it governs", func(s status.Snapshot) bool { return s.State == status.Governing })
			} else if state := r.status().State; state != status.Governing {
				t.Errorf("the command has ended, and the state is %s", state)
			}
		})
	}
}

func TestGainClaimsNothingOnALinkThatWasNeverFull(t *testing.T) {
	t.Parallel()
	r, far := newBloatedRig(t)
	r.startDaemon("--grace", "0s")
	r.gateway.expectOutput(r.shortGain("--wait", "1s"), 1, "Load the link", "never full")
	udpLoad{client: r.client, server: far, to: netip.AddrPortFrom(beyond.host(ipv4), 7001), down: true, rate: 2e6, size: datagramSize}.start()
	if text := r.gateway.expectOutput(r.shortGain(), 0, "passthrough  1", "The link was never full"); strings.Contains(text, "With headgate") {
		t.Error(text)
	}
}

func TestGainRefuses(t *testing.T) {
	t.Parallel()
	t.Run("with no daemon, no such link, or a pause", func(t *testing.T) {
		t.Parallel()
		r := newRig(t, homePath)
		r.gateway.expectOutput(r.shortGain(), 1, "no headgate daemon")
		r.startDaemon()
		r.gateway.expectOutput(r.shortGain("--link", "lte"), 1, `no link "lte"`, wan.device)
		r.order("pause")
		r.gateway.expectOutput(r.shortGain(), 1, "headgate resume")
		if state := r.status().State; state != status.Paused {
			t.Errorf("the state is %s", state)
		}
	})
	t.Run("while observing", func(t *testing.T) {
		t.Parallel()
		r := newRig(t, homePath)
		r.startDaemon("--observe")
		r.gateway.expectOutput(r.shortGain(), 1, "only observes")
	})
	t.Run("with subscribers", func(t *testing.T) {
		t.Parallel()
		p := newProvider(t)
		p.startDaemon("--subscribers", subscriberPools)
		p.gateway.expectOutput(p.shortGain(), 1, "has subscribers")
	})
}
