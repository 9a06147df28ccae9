//go:build linux

package e2e

import (
	"errors"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"headgate/cc"
)

var shimInLog = regexp.MustCompile(`uploads run on the shim.*\b(headgate[0-9a-z]+)`)

// startOnShim starts a daemon, and returns the name of its congestion control.
func (r *rig) startOnShim(flags ...string) string {
	r.t.Helper()
	found := shimInLog.FindStringSubmatch(r.startDaemon(flags...).log())
	if found == nil {
		r.t.Fatal("the log does not say that uploads run on the shim")
	}
	return found[1]
}

func (r *rig) hasKernelController(name string) bool {
	return slices.Contains(strings.Fields(r.gateway.sysctl("net.ipv4.tcp_available_congestion_control")), name)
}

func (r *rig) linkLegInfo() []string {
	return strings.Fields(r.ss("-Htni", "state", "established", "dst", "["+wan.host(r.path.family).String()+"]"))
}

// loseUploads drops one in so many of the large packets that reach the server.
func (r *rig) loseUploads(oneIn string) {
	r.gateway.ip("link set " + wan.device + " gso_max_segs 1")
	r.server.run("nft", `table inet lossy {
		chain input {
			type filter hook input priority filter
			meta length > 1000 numgen inc mod `+oneIn+` == 7 drop
		}
	}`)
}

func TestShim(t *testing.T) {
	requireRealRoot(t)
	if _, err := os.Stat("/sys/kernel/btf/vmlinux"); err != nil {
		t.Skip("needs a kernel with BTF")
	}
	for name, test := range map[string]func(*testing.T){
		"every controller carries both ways": shimCarriesEveryController,
		"losses cut nothing by themselves":   shimOverrulesTheKernel,
		"a frozen daemon's window lapses":    shimWindowLapses,
		"the tail outlives the connection":   shimDeliversTheTail,
		"nothing stays registered":           shimLeavesNothing,
		"it is used only when wanted":        shimIsOptional,
		"a pause takes sockets off it":       shimIsLeftDuringAPause,
		"it follows a reload":                shimFollowsAReload,
		"it follows a takeover":              shimFollowsATakeover,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t)
		})
	}
}

func shimCarriesEveryController(t *testing.T) {
	for i, p := range contrastingPaths {
		t.Run(p.String(), func(t *testing.T) {
			t.Parallel()
			r, controllers := newRig(t, p), cc.Names()
			// The paths take the controllers in turn.
			for n := i; n < len(controllers); n += len(contrastingPaths) {
				name := r.startOnShim("--cc", controllers[n], "--shim", "on")
				c := r.connect()
				transfer(t, c.initiator, c.responder, megabyte)
				transfer(t, c.responder, c.initiator, megabyte)
				r.expectLinkLegController(name)
				c.close()
				r.daemon.stop()
			}
		})
	}
}

// Free-Drop forgives a loss in every 50 segments if it remembers only 2. The
// kernel's Reno would be held to about 10 segments.
func shimOverrulesTheKernel(t *testing.T) {
	r := newRig(t, homePath)
	r.startOnShim("--cc", "freedrop:w=2,first=60,max=60")
	r.loseUploads("50")
	c := r.connect()
	var info []string
	waitUntil(t, "the kernel has the whole window after losses", func() bool {
		transfer(t, c.initiator, c.responder, 300*kilobyte)
		info = r.linkLegInfo()
		return slices.Contains(info, "cwnd:60")
	})
	if !strings.Contains(strings.Join(info, " "), " retrans:") {
		t.Errorf("nothing was lost: %v", info)
	}
}

func shimWindowLapses(t *testing.T) {
	r := newRig(t, homePath)
	r.startOnShim("--cc", "reno:first=900,max=900")
	c := r.connect()
	// The reader stalls, so the gateway's socket is left with bytes to send.
	written := writeUntilBlocked(t, c.initiator)
	r.daemon.signal(unix.SIGSTOP)
	time.Sleep(1500 * time.Millisecond)
	var got checksum
	must(t, c.responder.SetReadDeadline(time.Now().Add(500*time.Millisecond)))
	if _, err := io.Copy(&got, c.responder); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("reading what the sockets hold: %v", err)
	}
	if info := r.linkLegInfo(); !slices.Contains(info, "cwnd:10") {
		t.Errorf("the window has not fallen to 10: %v", info)
	}

	r.daemon.signal(unix.SIGCONT)
	later := time.Now().Add(transferLimit)
	must(t, errors.Join(c.initiator.SetDeadline(later), c.responder.SetDeadline(later)))
	_, err := io.CopyN(&got, c.responder, written-got.size)
	must(t, err)
	got.expectPayload(t, written)
	waitUntil(t, "the window is back above 10", func() bool {
		transfer(t, c.initiator, c.responder, 100*kilobyte)
		return !slices.Contains(r.linkLegInfo(), "cwnd:10")
	})
}

func shimDeliversTheTail(t *testing.T) {
	const size = 200 * kilobyte
	r := newRig(t, homePath)
	r.startOnShim("--cc", "reno")
	r.loseUploads("20")
	c := r.connect()
	go func() {
		_, _ = io.Copy(c.initiator, payload(size)) // a failure shows at the other end
		c.initiator.Close()
	}()
	receivePayload(t, c.responder, size)
	expectEnd(t, c.responder, io.EOF)
}

func shimLeavesNothing(t *testing.T) {
	stopped, killed := newRig(t, homePath), newRig(t, homePath)
	stoppedName, killedName := stopped.startOnShim("--cc", "reno"), killed.startOnShim("--cc", "reno")
	stopped.connect().exchange(t)
	stopped.daemon.stop()
	if stopped.hasKernelController(stoppedName) {
		t.Errorf("%s outlived its daemon", stoppedName)
	}

	killed.connect().exchange(t)
	killed.expectLinkLegController(killedName)
	killed.daemon.signal(unix.SIGKILL)
	killed.daemon.wait()
	killed.startDaemon()
	waitUntil(t, killedName+" is gone", func() bool { return !killed.hasKernelController(killedName) })
}

func shimIsOptional(t *testing.T) {
	r := newRig(t, homePath)
	for _, flags := range [][]string{{"--cc", "knee"}, {"--cc", "africa", "--shim", "off"}} {
		d := r.startDaemon(flags...)
		c := r.connect()
		c.exchange(t)
		r.expectLinkLegController("reno")
		c.close()
		d.stop()
		if said := strings.Contains(d.log(), "turned off"); said != slices.Contains(flags, "off") {
			t.Errorf("with %v the log is:\n%s", flags, d.log())
		}
	}
}

func TestPortablePathServesWhereBPFIsRefused(t *testing.T) {
	t.Parallel()
	r := newRig(t, homePath)
	r.start(r.newDaemon("--cc", "freedrop", "--shim", "on").without("bpf"))
	for _, text := range []string{"portable path", "reason", "not raised"} {
		r.expectLog(text)
	}
	r.loseUploads("50")
	c := r.connect()
	transfer(t, c.initiator, c.responder, megabyte)
}
