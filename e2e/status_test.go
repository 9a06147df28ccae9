//go:build linux

package e2e

import (
	"bufio"
	"encoding/json"
	"io"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"headgate/internal/status"
)

// headgate prepares a command that ends by itself.
func (ns *namespace) headgate(args ...string) *exec.Cmd {
	cmd := ns.command(os.Getenv(binaryVariable), args...)
	cmd.Env = append(cmd.Env, "GORACE=atexit_sleep_ms=0")
	return cmd
}

func (ns *namespace) output(cmd *exec.Cmd) (text string, exitCode int) {
	ns.t.Helper()
	var out strings.Builder
	cmd.Stdout, cmd.Stderr = &out, &out
	if err := ns.Do(cmd.Run); cmd.ProcessState == nil {
		ns.t.Fatal(err)
	}
	return out.String(), cmd.ProcessState.ExitCode()
}

// expectOutput runs a command, and checks its exit code and what it mentions.
func (ns *namespace) expectOutput(cmd *exec.Cmd, exitCode int, mentions ...string) string {
	ns.t.Helper()
	text, got := ns.output(cmd)
	if got != exitCode || slices.ContainsFunc(mentions, func(want string) bool { return !strings.Contains(text, want) }) {
		ns.t.Fatalf("%v exits with %d, want %d and a mention of %q:\n%s", cmd.Args[1:], got, exitCode, mentions, text)
	}
	return text
}

func (r *rig) order(command string, mentions ...string) {
	r.t.Helper()
	r.gateway.expectOutput(r.gateway.headgate(command), 0, mentions...)
}

func (r *rig) status() (s status.Snapshot) {
	r.t.Helper()
	must(r.t, json.Unmarshal([]byte(r.gateway.expectOutput(r.gateway.headgate("status", "--json"), 0)), &s))
	return s
}

// waitForStatus returns the first status that is as wanted.
func (r *rig) waitForStatus(what string, wanted func(status.Snapshot) bool) (s status.Snapshot) {
	r.t.Helper()
	if !eventually(func() bool { s = r.status(); return wanted(s) }) {
		r.t.Fatalf("waited %v until %s:\n%s", waitLimit, what, s.Text())
	}
	return s
}

func codesOf(s status.Snapshot) (codes []string) {
	for _, w := range s.Warnings {
		codes = append(codes, w.Code)
	}
	return codes
}

// expectWarnings waits until just these are in force, and checks that the log has their codes.
func (r *rig) expectWarnings(codes ...string) status.Snapshot {
	r.t.Helper()
	s := r.waitForStatus("the warnings are "+strings.Join(codes, ", "), func(s status.Snapshot) bool { return slices.Equal(codesOf(s), codes) })
	for _, code := range codes {
		r.expectLog(`"code": "` + code + `"`)
	}
	return s
}

// A flood is an endless transfer, whose bytes are checked when it stops.
type flood struct {
	received atomic.Int64
	stop     func()
}

func (f *flood) Write(p []byte) (int, error) {
	f.received.Add(int64(len(p)))
	return len(p), nil
}

func startFlood(t *testing.T, from, to *net.TCPConn) *flood { return startPacedFlood(t, from, to, 0) }

// startPacedFlood pauses after each 16 kB.
func startPacedFlood(t *testing.T, from, to *net.TCPConn, pause time.Duration) *flood {
	f := new(flood)
	var stopping atomic.Bool
	var ends sync.WaitGroup
	var sent int64
	var sum checksum
	var sendErr, receiveErr error
	must(t, from.SetWriteBuffer(256*kilobyte))
	ends.Go(func() {
		defer func() { _ = from.CloseWrite() }() // the receiver would miss it
		for source := payload(1 << 50); !stopping.Load() && sendErr == nil; sent += 16 * kilobyte {
			_, sendErr = io.CopyN(from, source, 16*kilobyte)
			time.Sleep(pause)
		}
	})
	ends.Go(func() { _, receiveErr = io.Copy(io.MultiWriter(&sum, f), to) })
	f.stop = sync.OnceFunc(func() {
		stopping.Store(true)
		if ends.Wait(); sendErr != nil || receiveErr != nil {
			t.Errorf("the transfer broke: sending: %v, receiving: %v", sendErr, receiveErr)
		} else {
			sum.expectPayload(t, sent)
		}
	})
	t.Cleanup(f.stop)
	return f
}

func TestStatusDescribesALoadedLink(t *testing.T) {
	const linkRate = 8e6
	requirePrograms(t, "tc")
	t.Parallel()
	for _, p := range contrastingPaths {
		t.Run(p.String(), func(t *testing.T) {
			t.Parallel()
			r := newSplittingRig(t, p, "--grace", "0s", "--exclude", otherLAN.host(p.family).String())
			r.server.run("tc", strings.Fields("qdisc add dev eth0 root tbf rate 8mbit burst 4kb latency 500ms")...)
			r.neighbor.connectTo(r.server, wan.host(p.family)).exchange(t)
			c := r.connect()
			far, near := c.responder, c.initiator
			if p.inbound {
				far, near = near, far
			}
			download := startFlood(t, far, near)
			fits := func(rate float64) bool { return rate > linkRate/2 && rate < 2*linkRate }
			link := r.waitForStatus("the download shows", func(s status.Snapshot) bool {
				l := s.Links[0]
				return l.Down.Rate != nil && fits(*l.Down.Rate) && fits(l.Down.Throughput) && l.Down.Delay != nil &&
					len(l.Flows) == 1 && fits(l.Flows[0].Down) && fits(l.Hosts[0].Down)
			}).Links[0]
			if link.Name != wan.device || link.Controller != "knee" || *link.GovernedShare < 0.9 || link.Up.Throughput > linkRate/4 ||
				link.Connections.Open != 1 || link.Connections.Split != 1 || link.Passed["excluded"] != 1 {
				t.Errorf("the link is %+v", link)
			}
			if flow := link.Flows[0]; flow.Host.String() != near.LocalAddr().String() || flow.Remote.String() != far.LocalAddr().String() {
				t.Errorf("the flow is %+v, want from %v to %v", flow, near.LocalAddr(), far.LocalAddr())
			}
			r.order("status", "governing", wan.device, "knee", "Mbit/s", "excluded", near.LocalAddr().String())

			download.stop()
			must(t, near.Close())
			r.waitForStatus("the host has the download's bytes, with their headers", func(s status.Snapshot) bool {
				l, data := s.Links[0], uint64(download.received.Load())
				return l.Connections.Open == 0 && len(l.Flows) == 0 && l.Hosts[0].DownBytes > data && l.Hosts[0].DownBytes < data*12/10 && l.Hosts[0].UpBytes < data/10
			})
		})
	}
}

func TestUngovernedTrafficLowersTheShare(t *testing.T) {
	t.Parallel()
	for _, flags := range [][]string{{"--only", "203.0.113.2"}, {"--cc", "kernel"}} {
		r := newSplittingRig(t, homePath, append(flags, "--grace", "0s")...)
		c := r.open(net.Dialer{})
		transfer(t, c.responder, c.initiator, 200*kilobyte)
		r.waitForStatus("the bytes count, but not as governed", func(s status.Snapshot) bool {
			l := s.Links[0]
			return l.Down.Bytes > 100*kilobyte && l.Up.Bytes < 50*kilobyte && *l.GovernedShare == 0
		})
	}
}

func TestCommandsFindOnlyTheDaemonOfTheirNamespace(t *testing.T) {
	t.Parallel()
	first, second := newSplittingRig(t, homePath), newSplittingRig(t, homePath, "--cc", "kernel")
	for _, r := range []*rig{first, second} {
		if s := r.status(); s.PID != r.daemon.cmd.Process.Pid || s.State != status.Governing || len(s.Warnings) > 0 {
			t.Errorf("process %d has the status %+v", r.daemon.cmd.Process.Pid, s)
		}
	}
	first.killEverything()
	for _, command := range []string{"status", "pause", "resume"} {
		first.gateway.expectOutput(first.gateway.headgate(command), 1, "no headgate daemon is running")
	}
}

func TestWatchPrintsAnObjectOnEachLineUntilInterrupted(t *testing.T) {
	t.Parallel()
	r := newSplittingRig(t, homePath)
	watch := r.gateway.headgate("status", "--watch", "--json")
	out, err := watch.StdoutPipe()
	must(t, err)
	must(t, r.gateway.Do(watch.Start))
	for lines, s := bufio.NewScanner(out), (status.Snapshot{}); !s.Paused; {
		if !lines.Scan() {
			t.Fatalf("the watch ended: %v", watch.Wait())
		}
		must(t, json.Unmarshal(lines.Bytes(), &s))
		r.order("pause")
	}
	must(t, watch.Process.Signal(os.Interrupt))
	must(t, watch.Wait())
}

func TestWarningsComeAndGoWithTheirCauses(t *testing.T) {
	t.Parallel()
	for code, cause := range map[string]struct {
		state      status.State
		begin, end func(*rig)
	}{
		"forwarding-off": {status.Governing,
			func(r *rig) { r.gateway.setSysctl("net.ipv4.ip_forward", "0") },
			func(r *rig) { r.gateway.setSysctl("net.ipv4.ip_forward", "1") }},
		"link-missing": {status.Passing,
			func(r *rig) { r.gateway.ip("link set wan0 down", "link set wan0 name away") },
			func(r *rig) { r.gateway.ip("link set away name wan0", "link set wan0 up") }},
	} {
		t.Run(code, func(t *testing.T) {
			t.Parallel()
			r := newSplittingRig(t, homePath)
			cause.begin(r)
			if s := r.expectWarnings(code); s.State != cause.state || s.Warnings[0].Fix == "" {
				t.Errorf("the status is %+v", s)
			}
			cause.end(r)
			if s := r.expectWarnings(); s.State != status.Governing {
				t.Errorf("the state is %s", s.State)
			}
		})
	}
}
