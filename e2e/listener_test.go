//go:build linux

package e2e

import (
	"errors"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestListenerServesNobodyDirectly(t *testing.T) {
	inBothModes(t, contrastingPaths, func(t *testing.T, r *rig) {
		const listenerPort = 1
		if listeners := r.gateway.run("ss", "-Htln"); listeners != "" {
			t.Errorf("the gateway listens: %s", listeners)
		}
		r.gateway.run("nft", "add rule inet firewall input meta l4proto tcp accept")
		f := r.path.family
		for _, address := range []netip.Addr{wan.gateway(f), r.path.target().Addr()} {
			if _, err := r.initiator().dial(net.Dialer{}, netip.AddrPortFrom(address, listenerPort)); !errors.Is(err, unix.ECONNREFUSED) {
				t.Errorf("a dial to the listener's port at %v: %v, want a refusal", address, err)
			}
		}
	})
}

// The provider and a router on the LAN each take the other for the way to an
// address, so the daemon's own SYN comes back across the link, again and again.
func TestDaemonNeverDialsItself(t *testing.T) {
	t.Parallel()
	r := newSplittingRig(t, path{family: ipv4, translation: routed}, "--grace", "0s")
	nowhere := beyond.host(ipv4)
	r.filterReversePaths("0")
	r.gateway.setSysctl("net.ipv4.conf.lan1.rp_filter", "0")
	for _, router := range []*namespace{r.server, r.neighbor} {
		router.setSysctl("net.ipv4.ip_forward", "1")
		for _, device := range []string{"all", "eth0"} {
			router.setSysctl("net.ipv4.conf."+device+".rp_filter", "0")
		}
	}
	r.gateway.run("nft", "add rule inet firewall forward accept")
	r.gateway.ip("route add table 100 default via "+otherLAN.host(ipv4).String(), "rule add priority 100 iif wan0 to "+nowhere.String()+" lookup 100")
	returned := r.gateway.count("returned", "iifname wan0 tcp flags == syn")
	r.client.sendSegments(synOf(netip.AddrPortFrom(r.path.source(), 30000), serviceAt(nowhere), 1))
	waitUntil(t, "the SYN has come back", func() bool { return returned.packets() > 0 })
	time.Sleep(300 * time.Millisecond)
	if sockets := r.ss("-Htn"); strings.Count(sockets, "\n") > 1 {
		t.Errorf("headgate has the sockets\n%s", sockets)
	}
	r.connect().exchange(t)
}
