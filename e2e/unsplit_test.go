//go:build linux

package e2e

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"headgate/bench/netns"
	"headgate/internal/status"
)

// connectTo makes a connection off the rig's path.
func (ns *namespace) connectTo(responder *namespace, address netip.Addr) connection {
	ns.t.Helper()
	service := netip.AddrPortFrom(address, servicePort)
	listener := responder.listen(service)
	defer listener.Close()
	initiator, err := ns.dial(net.Dialer{}, service)
	must(ns.t, err)
	c := connection{initiator, accept(ns.t, listener)}
	c.exchange(ns.t)
	return c
}

func TestTrafficBetweenLANsIsNotSplit(t *testing.T) {
	t.Parallel()
	r := newSplittingRig(t, homePath)
	for _, f := range []family{ipv4, ipv6} {
		r.expectNotSplit(r.client.connectTo(r.neighbor, otherLAN.host(f)).source())
	}
}

func TestGatewaysOwnTrafficIsNotSplit(t *testing.T) {
	inBothModes(t, outboundPaths, func(t *testing.T, r *rig) {
		f := r.path.family
		r.gateway.run("nft", fmt.Sprintf(`add rule inet firewall input meta l4proto tcp accept
			add rule inet firewall prerouting tcp dport 8001 redirect to :%d
			add rule inet firewall prerouting tcp dport 8002 dnat %s to %s`, servicePort, f.nft(), serviceAt(lan.gateway(f))))
		r.expectNotSplit(r.gateway.connectOnce(r.path.target(), r.listen()).source())
		service := r.gateway.listen(serviceAt(netip.IPv6Unspecified()))
		r.expectNotSplit(r.client.connectOnce(serviceAt(wan.gateway(f)), service).source())
		for _, address := range []netip.AddrPort{
			serviceAt(wan.gateway(f)), netip.AddrPortFrom(wan.gateway(f), 8001), netip.AddrPortFrom(lan.host(f), 8001), netip.AddrPortFrom(wan.gateway(f), 8002),
		} {
			t.Log("to", address)
			r.expectNotSplit(r.server.connectOnce(address, service).source())
		}
	})
}

func TestListedPortsPassAndAreCounted(t *testing.T) {
	t.Parallel()
	for flags, test := range map[string]struct{ passed, split []uint16 }{
		"":                          {[]uint16{22, 179, 3389, 5060, 5061}, []uint16{443, 5062}},
		"--pass-ports 80,8000-8001": {[]uint16{80, 8001}, []uint16{22}},
		"--pass-ports off":          {nil, []uint16{22}},
	} {
		t.Run(cmp.Or(flags, "default"), func(t *testing.T) {
			t.Parallel()
			r := newSplittingRig(t, homePath, strings.Fields(flags)...)
			to := func(port uint16) netip.AddrPort {
				service := netip.AddrPortFrom(wan.host(ipv4), port)
				return r.client.connectOnce(service, r.server.listen(service)).source()
			}
			for _, port := range test.passed {
				r.expectNotSplit(to(port))
			}
			for _, port := range test.split {
				r.expectSplit(to(port))
			}
			r.waitForStatus("they are counted", func(s status.Snapshot) bool { return s.Links[0].Passed["listed port"] == int64(len(test.passed)) })
		})
	}
}

func TestMultipathPassesUnsplit(t *testing.T) {
	if _, err := os.Stat(netns.SysctlPath("net.mptcp.enabled")); err != nil {
		t.Skip("needs a kernel with MPTCP")
	}
	inBothModes(t, contrastingPaths, func(t *testing.T, r *rig) {
		r.client.setSysctl("net.mptcp.enabled", "1")
		r.server.setSysctl("net.mptcp.enabled", "1")
		var config net.ListenConfig
		var dialer net.Dialer
		config.SetMultipathTCP(true)
		dialer.SetMultipathTCP(true)

		listener := r.responder().listenWith(config, r.path.service())
		initiator, err := r.dial(dialer)
		must(t, err)
		c := connection{initiator, accept(t, listener)}
		c.exchange(t)
		r.expectNotSplit(c.source())
		if multipath, err := c.responder.MultipathTCP(); !multipath {
			t.Fatalf("the connection fell back to plain TCP (error: %v)", err)
		}
	})
}

func TestFastOpenPassesUnsplit(t *testing.T) {
	const (
		// Client and server on, both without cookies, on every listener.
		fastOpenEverywhere = "0x607"
		// TCPI_OPT_SYN_DATA: the data in the SYN was acknowledged.
		synDataAcknowledged = 32
	)
	inBothModes(t, contrastingPaths, func(t *testing.T, r *rig) {
		r.client.setSysctl("net.ipv4.tcp_fastopen", fastOpenEverywhere)
		r.server.setSysctl("net.ipv4.tcp_fastopen", fastOpenEverywhere)
		listener := r.listen()
		initiator, err := r.dial(net.Dialer{Control: enabling(unix.IPPROTO_TCP, unix.TCP_FASTOPEN_CONNECT)})
		must(t, err)
		send(t, initiator, "early")
		c := connection{initiator, accept(t, listener)}
		expectText(t, c.responder, "early")
		c.exchange(t)
		r.expectNotSplit(c.source())

		var info *unix.TCPInfo
		must(t, withDescriptor(initiator, func(fd int) (err error) {
			info, err = unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO)
			return err
		}))
		if info.Options&synDataAcknowledged == 0 {
			t.Fatal("the data in the SYN was not accepted")
		}
	})
}
