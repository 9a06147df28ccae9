//go:build linux

package e2e

import (
	"net"
	"os"
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"
)

// cleanUp runs `headgate cleanup`, and returns what it said.
func (r *rig) cleanUp() string {
	r.t.Helper()
	return r.gateway.expectOutput(r.gateway.headgate("cleanup"), 0)
}

// leftovers names headgate's processes, devices, filters and tcx programs on the gateway.
func (r *rig) leftovers() (found []string) {
	r.t.Helper()
	if len(r.gateway.processes()) > 0 {
		found = append(found, "a process")
	}
	for _, command := range []string{"ip -brief link", "nft list tables", "tc filter show dev wan0 ingress", "tc filter show dev wan0 egress"} {
		words := strings.Fields(command)
		if out := r.gateway.run(words[0], words[1:]...); strings.Contains(out, "headgate") {
			found = append(found, out)
		}
	}
	must(r.t, r.gateway.Do(func() error {
		device, err := net.InterfaceByName(wan.device)
		if err != nil {
			return err
		}
		for _, hook := range []ebpf.AttachType{ebpf.AttachTCXIngress, ebpf.AttachTCXEgress} {
			// An older kernel, or a user namespace, refuses the question.
			if attached, err := link.QueryPrograms(link.QueryOptions{Target: device.Index, Attach: hook}); err == nil && len(attached.Programs) > 0 {
				found = append(found, hook.String())
			}
		}
		return nil
	}))
	return found
}

func (r *rig) expectNothingLeft() {
	r.t.Helper()
	if found := r.leftovers(); found != nil {
		r.t.Fatalf("headgate has left %q", found)
	}
}

func TestCleanupAfterAKillLeavesTheSystemAsItWas(t *testing.T) {
	t.Parallel()
	for name, kill := range map[string]func(*rig){
		"nothing runs":           func(r *rig) { r.killEverything() },
		"a fallback daemon runs": func(r *rig) { r.crash(unix.SIGKILL) },
		"a keeper waits":         func(r *rig) { r.daemon.stop() },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, homePath)
			r.gateway.ip("rule add dport 22 table 100")
			before := r.systemState()
			r.startDaemon("--marks", "0x3", "--grace", "0s")
			open := r.connect()
			open.exchange(t)
			kill(r)
			if said := r.cleanUp(); !strings.Contains(said, "Removed") {
				t.Errorf("cleanup said %q", said)
			}
			r.expectNothingLeft()
			r.expectSystemState(before)
			open.expectResetAtBothEnds(t)
			r.expectPassthrough(failOpenTime)
			if said := r.cleanUp(); said != "" {
				t.Errorf("with nothing left, cleanup said %q", said)
			}
		})
	}
}

func TestCleanupThatCannotWorkSaysSo(t *testing.T) {
	requirePrograms(t, "setpriv")
	t.Parallel()
	r := newSplittingRig(t, homePath)
	r.killEverything()
	weak := r.gateway.command("setpriv", "--bounding-set", "-net_admin", "--inh-caps", "-all", os.Getenv(binaryVariable), "cleanup")
	if said := r.gateway.expectOutput(weak, 1, "lacks CAP_NET_ADMIN"); strings.Contains(said, "Removed") || r.leftovers() == nil {
		t.Errorf("cleanup said %q, and left %q", said, r.leftovers())
	}
}

func TestCleanupLeavesARunningDaemonAlone(t *testing.T) {
	t.Parallel()
	r := newSplittingRig(t, homePath)
	open := r.connect()
	if said := r.cleanUp(); !strings.Contains(said, "running") {
		t.Errorf("cleanup said %q", said)
	}
	open.exchange(t)
	r.connect().exchange(t)
}
