//go:build linux

package e2e

import (
	"fmt"
	"net/netip"
	"testing"
)

// addHome puts a host on the client's switch. It reaches all others by the gateway, and ignores redirects.
func (p provider) addHome(host string) *namespace {
	p.t.Helper()
	home := newNamespace(p.t)
	p.client.addPort("port"+host, home, "02:00:00:00:00:0"+host)
	for _, name := range []string{"net.ipv4.conf.all", "net.ipv4.conf.eth0", "net.ipv6.conf.eth0"} {
		home.setSysctl(name+".accept_redirects", "0")
	}
	for _, f := range []family{ipv4, ipv6} {
		home.ip(fmt.Sprintf("address add %s dev eth0 nodad", lan.address(f, host)), fmt.Sprintf("route add default via %s dev eth0 onlink", lan.gateway(f)))
	}
	return home
}

func alone(address netip.Addr) netip.Prefix { return netip.PrefixFrom(address, address.BitLen()) }

func TestConnectionThatLeavesByTheLinkItCameByPasses(t *testing.T) {
	requireRealRoot(t)
	t.Parallel()
	for name, link := range map[string]string{"home": lan.device, "provider": lan.device + ":subscribers=192.0.2.0/24", "provider over IPv6": lan.device + ":subscribers=2001:db8:1::/48"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p, f := newProvider(t), ipv4
			if name == "provider over IPv6" {
				f = ipv6
			}
			p.client.becomeSwitch()
			first, second := p.addHome("5"), p.addHome("6")
			p.startDaemon("--link", link)
			c := first.connectTo(second, lan.address(f, "6"))
			p.expectNotSplit(c.source())
			c.transferBothWays(t)
			// The gateway's redirect may do this at any time.
			second.ip("route add " + lan.address(f, "5").String() + " dev eth0")
			c.transferBothWays(t)
		})
	}
}

func TestPlansBindBetweenSubscribers(t *testing.T) {
	const plan, header = 3e6, "name,prefixes,down,up\n"
	requireRealRoot(t)
	t.Parallel()
	sender := func(address netip.Addr) string { return fmt.Sprintf("sender,%s,8Mbit,8Mbit\n", alone(address)) }
	receiver := func(address netip.Addr) string { return fmt.Sprintf("receiver,%s,3Mbit,8Mbit\n", alone(address)) }
	t.Run("of one link", func(t *testing.T) {
		t.Parallel()
		p, from, to := newProvider(t), lan.address(ipv4, "5"), lan.address(ipv4, "6")
		p.client.becomeSwitch()
		first, second := p.addHome("5"), p.addHome("6")
		p.startDaemon("--link", lan.device, "--subscriber-list", writeList(t, header+sender(from)+receiver(to)), "--grace", "0s")
		expectPlan(t, "the receiver", plan, startCutFlood(t, first.connectTo(second, to), false))
	})
	t.Run("of two links", func(t *testing.T) {
		t.Parallel()
		p, from, to := newProvider(t), lan.host(ipv4), otherLAN.host(ipv4)
		p.startDaemon("--grace", "0s", "--link", lan.device+":subscriber-list="+writeList(t, header+sender(from)),
			"--link", otherLAN.device+":subscriber-list="+writeList(t, header+receiver(to)))
		c := p.client.connectTo(p.neighbor, to)
		p.expectSplit(c.source())
		expectPlan(t, "the receiver", plan, startCutFlood(t, c, false))
	})
}
