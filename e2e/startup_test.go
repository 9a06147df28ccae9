//go:build linux

package e2e

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	controlsocket "headgate/internal/control"

	"golang.org/x/sys/unix"
)

func TestBadFlagsAreRefusedWithTheFix(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct{ flags, mentions []string }{
		"interface":         {[]string{"--link", "nosuch0"}, []string{"nosuch0", "--link|wan0"}},
		"controller":        {[]string{"--cc", "nosuch"}, []string{"nosuch", "knee"}},
		"kernel controller": {[]string{"--cc", "kernel:nosuch"}, []string{"nosuch", "modprobe|reno"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, homePath)
			r.expectRefusal(r.newDaemon(test.flags...), test.mentions...)
		})
	}
}

func TestMissingPrivilegesAreRefusedWithTheFix(t *testing.T) {
	t.Parallel()
	r := newRig(t, homePath)
	d := r.newDaemon("--link", wan.device)
	// A user namespace of its own leaves it no power over the gateway's network.
	d.cmd.SysProcAttr.Cloneflags = unix.CLONE_NEWUSER
	r.expectRefusal(d, "root|sudo", "CAP_NET_ADMIN")
}

func TestStartThatLacksACapabilityNamesIt(t *testing.T) {
	t.Parallel()
	r := newRig(t, homePath)
	for _, capability := range []string{"net_admin", "net_raw", "sys_admin"} {
		r.expectRefusal(r.newDaemon().without(capability), `lacks CAP_`+strings.ToUpper(capability)+`\)`)
		r.expectNothingLeft()
	}
}

func TestNoProcessHoldsAdminOnceReady(t *testing.T) {
	t.Parallel()
	r := newSplittingRig(t, homePath)
	expectNone := func() {
		t.Helper()
		waitUntil(t, "a daemon and its keeper are alone", func() bool { return len(r.gateway.processes()) == 2 })
		for _, pid := range r.gateway.processes() {
			threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", pid))
			for _, thread := range threads {
				text, _ := os.ReadFile(thread) // it may have ended
				for _, set := range regexp.MustCompile(`Cap(?:Inh|Prm|Eff|Amb):\s+(\w+)`).FindAllStringSubmatch(string(text), -1) {
					if bits, err := strconv.ParseUint(set[1], 16, 64); err != nil || bits&(1<<unix.CAP_SYS_ADMIN) != 0 {
						t.Fatalf("%s has %s", thread, set[0])
					}
				}
			}
		}
	}
	expectNone()
	r.crash(unix.SIGKILL)
	expectNone()
}

func TestNoDefaultRouteIsRefusedWithTheFix(t *testing.T) {
	t.Parallel()
	r := newRig(t, homePath)
	r.gateway.ip("-4 route delete default", "-6 route delete default")
	r.expectRefusal(r.newDaemon(), "default route", "--link")
}

func TestSecondInstanceIsRefusedAndTheFirstGoesOn(t *testing.T) {
	t.Parallel()
	r := newSplittingRig(t, homePath)
	open := r.connect()
	r.expectRefusal(r.newDaemon("--link", wan.device), "another", "--takeover")
	open.exchange(t)
	r.connect().exchange(t)
}

func TestDaemonWithoutAKeeperIsNotTakenOver(t *testing.T) {
	t.Parallel()
	r := newRig(t, homePath)
	var stranger *controlsocket.Server
	must(t, r.gateway.Do(func() (err error) {
		stranger, err = controlsocket.Listen()
		return err
	}))
	defer stranger.Close()
	stranger.Handle("status", controlsocket.Anyone, func(*net.UnixConn, controlsocket.Peer) {})
	stranger.Serve()
	r.expectRefusal(r.newDaemon("--takeover"), "another", "stop it first")
}

// expectRefusal runs d, which must fail with one line that matches every
// pattern, and change nothing.
func (r *rig) expectRefusal(d *daemon, patterns ...string) {
	r.t.Helper()
	before := r.systemState()
	d.launch(r.gateway)
	if code := d.wait(); code <= 0 {
		r.t.Errorf("headgate exited with %d, want a failure", code)
	}
	message := d.log()
	if !strings.HasPrefix(message, "headgate: ") || strings.Count(message, "\n") != 1 {
		r.t.Error(`want exactly one line, beginning with "headgate: "`)
	}
	for _, pattern := range patterns {
		if !regexp.MustCompile(pattern).MatchString(message) {
			r.t.Errorf("the message does not mention %s", pattern)
		}
	}
	r.expectSystemState(before)
}
