//go:build linux

package e2e

import (
	"context"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/florianl/go-nfqueue/v2"
)

// requirePrograms skips the test unless all the programs are installed.
func requirePrograms(t *testing.T, names ...string) {
	t.Helper()
	for _, name := range names {
		if _, err := exec.LookPath(name); err != nil {
			t.Skipf("needs the program %s", name)
		}
	}
}

// requireRealRoot skips a test that needs BPF or a second user. The lab's steering carries
// no labels over, and takes only Ethernet with one neighbour.
func requireRealRoot(t *testing.T) {
	t.Helper()
	if isRootless() {
		t.Skip("needs root, outside any user namespace")
	}
}

// requireKernelController skips the test unless a user namespace may select
// the named congestion control.
func requireKernelController(t *testing.T, name string) {
	t.Helper()
	available, err := os.ReadFile("/proc/sys/net/ipv4/tcp_available_congestion_control")
	if err != nil || !slices.Contains(strings.Fields(string(available)), name) {
		t.Skipf("needs the kernel's %s congestion control: sudo modprobe tcp_%[1]s", name)
	}
}

const featureProbe = `table inet probe {
	chain translate {
		type nat hook postrouting priority srcnat
		masquerade
	}
	chain divert {
		type filter hook prerouting priority 0
		meta l4proto tcp tproxy ip6 to [::1]:1
	}
}`

// requireRig skips the test unless this machine can be a gateway. It asks the
// kernel and not the daemon, so that a broken daemon fails and never skips.
func requireRig(t *testing.T) {
	t.Helper()
	if errIsolation != nil {
		t.Skipf("needs user namespaces (see docs/testing.md): %v", errIsolation)
	}
	requirePrograms(t, "ip", "ss", "nft")

	scratch := newNamespace(t)
	if out, err := scratch.try("ip", "link", "add", "probe", "type", "veth"); err != nil {
		t.Skipf("needs veth devices: %s", out)
	}
	if out, err := scratch.try("ip", "address", "add", "2001:db8::1/64", "dev", "probe"); err != nil {
		t.Skipf("needs IPv6: %s", out)
	}
	if out, err := scratch.try("nft", featureProbe); err != nil {
		t.Skipf("needs nftables with NAT and tproxy: %s", out)
	}
	if err := scratch.Do(bindQueue); err != nil {
		t.Skipf("needs the kernel module nfnetlink_queue: %v", err)
	}
}

func bindQueue() error {
	queue, err := nfqueue.Open(&nfqueue.Config{Copymode: nfqueue.NfQnlCopyMeta})
	if err != nil {
		return err
	}
	defer queue.Close()
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	return queue.RegisterWithErrorFunc(ctx, func(nfqueue.Attribute) int { return 0 }, func(error) int { return 1 })
}
