//go:build linux

package e2e

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// listeners returns the daemon's, which must all be on loopback.
func (r *rig) listeners() (addresses []netip.AddrPort) {
	r.t.Helper()
	for line := range strings.Lines(r.ss("-Htln")) {
		const localAddressColumn = 3
		address, err := netip.ParseAddrPort(strings.Fields(line)[localAddressColumn])
		if err != nil || !address.Addr().IsLoopback() {
			r.t.Fatalf("headgate listens beyond loopback: %s", line)
		}
		addresses = append(addresses, address)
	}
	if len(addresses) == 0 {
		r.t.Fatal("headgate has no listener")
	}
	return addresses
}

func (ns *namespace) expectResetFrom(address netip.AddrPort) {
	ns.t.Helper()
	// The reset may overtake the end of the dial.
	if conn, err := ns.dial(net.Dialer{}, address); !errors.Is(err, unix.ECONNRESET) {
		must(ns.t, err)
		expectEnd(ns.t, conn, unix.ECONNRESET)
	}
}

// ownSYNs counts the connections that the gateway opens.
func (r *rig) ownSYNs() counter {
	r.t.Helper()
	r.gateway.run("nft", "table inet tally { chain own { type filter hook output priority raw; tcp flags == syn tcp dport != 9 counter; }; }")
	return counter{r.gateway, "own"}
}

func TestListenerServesNobodyDirectly(t *testing.T) {
	t.Parallel()
	r := newSplittingRig(t, homePath)
	r.gateway.run("nft", "add rule inet firewall input meta l4proto tcp accept")
	r.gateway.setSysctl("net.ipv4.conf.all.route_localnet", "1")
	listeners := r.listeners()
	for _, listener := range listeners {
		r.gateway.expectResetFrom(listener)
	}
	dials := r.ownSYNs()
	for _, listener := range listeners {
		f := ipv6
		if listener.Addr().Is4() {
			f = ipv4
			// A careless port forward makes loopback reachable, which IPv6 never allows.
			r.gateway.run("nft", fmt.Sprintf("add rule inet firewall prerouting iifname != lo tcp dport %d dnat ip to %s", publicPort, listener))
		}
		for caller, n := range map[*namespace]network{r.client: lan, r.server: wan} {
			if _, err := caller.dial(net.Dialer{}, netip.AddrPortFrom(n.gateway(f), listener.Port())); !errors.Is(err, unix.ECONNREFUSED) {
				t.Errorf("a dial from %s to the listener's port: %v, want a refusal", n.device, err)
			}
			if conn, err := caller.dial(net.Dialer{Timeout: 300 * time.Millisecond}, netip.AddrPortFrom(n.gateway(f), publicPort)); err == nil {
				expectEnd(t, conn, unix.ECONNRESET)
			}
		}
	}
	if n := dials.packets(); n > 0 {
		t.Errorf("the gateway sent %d SYNs", n)
	}
	r.connect().exchange(t)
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
	dials, returned := r.ownSYNs(), r.gateway.count("returned", "iifname wan0 tcp flags == syn")
	r.client.sendSegments(synOf(netip.AddrPortFrom(r.path.source(), 30000), serviceAt(nowhere), 1))
	waitUntil(t, "the SYN has come back", func() bool { return returned.packets() > 0 })
	time.Sleep(300 * time.Millisecond)
	// One dial repeats its SYN each second at most.
	if n, sockets := dials.packets(), r.ss("-Htn"); n > 4 || strings.Count(sockets, "\n") > 1 {
		t.Errorf("the gateway sent %d SYNs, and has the sockets\n%s", n, sockets)
	}
	r.connect().exchange(t)
}
