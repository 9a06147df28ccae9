//go:build linux

package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"headgate/internal/status"
)

// A provider is a rig seen from the other side: lan0 leads to subscribers, whose
// addresses the client has.
type provider struct{ *rig }

const (
	subscriberPool6 = "2001:db8:100::/40"
	subscriberPools = "192.0.2.0/25," + subscriberPool6
)

func newProvider(t *testing.T, addresses ...string) provider {
	r := newRig(t, path{family: ipv4, translation: routed})
	r.rules = append(r.rules, "forward accept")
	r.reloadFirewall()
	r.gateway.ip("route add " + subscriberPool6 + " via " + lan.host(ipv6).String())
	for _, address := range addresses {
		if strings.Contains(address, ":") {
			r.client.ip("address add " + address + "/128 dev eth0 nodad")
		} else {
			r.client.ip("address add " + address + "/24 dev eth0")
		}
	}
	return provider{r}
}

// connectFrom opens a connection of a subscriber. Port zero is any.
func (p provider) connectFrom(address string, port int) connection {
	p.t.Helper()
	if p.path.family = ipv4; strings.Contains(address, ":") {
		p.path.family = ipv6
	}
	c := p.open(net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(address), Port: port}})
	c.exchange(p.t)
	must(p.t, errors.Join(c.initiator.SetKeepAlive(false), c.responder.SetKeepAlive(false)))
	return c
}

func (p provider) subscribers(flags ...string) (found status.Subscribers) {
	p.t.Helper()
	var s status.Snapshot
	must(p.t, json.Unmarshal([]byte(p.gateway.expectOutput(p.gateway.headgate(append([]string{"status", "--json"}, flags...)...), 0)), &s))
	return *s.Links[0].Subscribers
}

// expectLines waits until the subscribers are these, each as its name, prefixes and connections.
func (p provider) expectLines(want ...string) {
	p.t.Helper()
	var got []string
	if !eventually(func() bool {
		got = nil
		for _, s := range p.subscribers().List {
			got = append(got, strings.TrimSpace(fmt.Sprint(s.Name, " ", s.Prefixes, " ", s.Connections)))
		}
		slices.Sort(got)
		return slices.Equal(got, want)
	}) {
		p.t.Fatalf("the subscribers are %q, want %q", got, want)
	}
}

func writeList(t *testing.T, text string) (file string) {
	t.Helper()
	file = filepath.Join(t.TempDir(), "subscribers.csv")
	must(t, os.WriteFile(file, []byte(text), 0o600))
	return file
}

func TestSubscribersAreFoundByTheirTrafficAndForgottenWhenIdle(t *testing.T) {
	t.Parallel()
	const reservedPort = 9810
	p := newProvider(t, "192.0.2.3", "192.0.2.200", "2001:db8:100:1::1", "2001:db8:100:ff::2", "2001:db8:100:100::1")
	file := writeSettings(t, "")
	p.startDaemon("--subscribers", subscriberPools, "--config", file, "--grace", "0s")
	p.expectLog(`"link": "lan0"`)
	p.expectLines()

	var open []connection
	for _, address := range []string{"192.0.2.2", "192.0.2.3", "2001:db8:100:1::1", "2001:db8:100:ff::2", "2001:db8:100:100::1"} {
		open = append(open, p.connectFrom(address, reservedPort))
		waitUntil(t, "the connection is split", func() bool { return len(p.gatewaySockets(involving(open[0].source()))) == 2*len(open) })
	}
	p.expectNotSplit(p.connectFrom("192.0.2.200", 0).source())
	visit := p.server.connectTo(p.client, netip.MustParseAddr("192.0.2.3"))
	p.expectLines("[192.0.2.2/32] 1", "[192.0.2.3/32] 2", "[2001:db8:100:100::/56] 1", "[2001:db8:100::/56] 2")
	if link := p.status().Links[0]; link.Subscribers.Active != 4 || link.Passed["not a subscriber"] != 1 {
		t.Errorf("the link has %+v, and has passed %v", link.Subscribers, link.Passed)
	}

	for _, c := range append(open[1:], visit) {
		c.close()
	}
	p.reloadWith(file, "subscriber-idle = '1s'")
	p.waitForStatus("no subscriber has a controller", func(s status.Snapshot) bool { return s.Links[0].Subscribers.Active == 0 })
	p.expectLines("[192.0.2.2/32] 1")
	startFlood(t, open[0].responder, open[0].initiator)
	p.waitForStatus("the idle connection has a controller again", func(s status.Snapshot) bool {
		link := s.Links[0]
		return link.Subscribers.Active == 1 && link.Subscribers.Busy == 1 && link.Down.GovernedThroughput > link.Up.Throughput
	})
}

func TestListJoinsAndLimitsSubscribersAndOutlastsABadOne(t *testing.T) {
	t.Parallel()
	p := newProvider(t, "192.0.2.3", "2001:db8:100::1")
	const header = "name,prefixes,down\n"
	list := writeList(t, header+"north,192.0.2.2,"+ceiling+"\nsilent,192.0.2.9,\n")
	flags := []string{"--link", lan.device, "--subscribers", subscriberPools, "--subscriber-list", list, "--grace", "0s"}
	p.startDaemon(flags...)
	p.expectWarnings()
	requirePrograms(t, "tc")
	p.gateway.run("tc", strings.Fields("qdisc add dev lan0 root tbf rate 30mbit burst 8kb latency 20ms")...)
	download := func(address string) []*flood {
		c := p.connectFrom(address, 0)
		return []*flood{startFlood(t, c.responder, c.initiator)}
	}
	north, north6 := download("192.0.2.2"), download("2001:db8:100::1")
	expectHeldBack(t, north, true)
	expectHeldBack(t, north6, false)
	p.expectLines("[2001:db8:100::/56] 1", "north [192.0.2.2/32] 1", "silent [192.0.2.9/32] 0")

	p.reloadWith(list, header+"north,192.0.2.2 2001:db8:100::/56,"+ceiling+"\n")
	const joined = "north [192.0.2.2/32 2001:db8:100::/56] 2"
	p.expectLines(joined)
	expectHeldBack(t, north6, true)

	p.reloadWith(list, header+"north,192.0.2.2,\nsouth,192.0.2.300,\n")
	if s := p.expectWarnings("config-invalid"); !strings.Contains(s.Warnings[0].Detail, "line 3") {
		t.Errorf("the warning is %+v", s.Warnings[1])
	}
	p.gateway.expectOutput(p.gateway.headgate(append([]string{"run", "--takeover"}, flags...)...), 1, "line 3")
	p.expectLines(joined)

	must(t, os.WriteFile(list, []byte(header+"north,192.0.2.2 2001:db8:100::/56,"+ceiling+"\n"), 0o600))
	p.takeOver(flags...)
	p.expectLines(joined)
	other := download("192.0.2.3")
	expectHeldBack(t, other, false)
	expectHeldBack(t, north6, true)
	waitUntil(t, "the faster subscriber comes first", func() bool {
		found := p.subscribers("--sort", "rate")
		return found.Found == 2 && found.List[1].Name == "north" && found.List[1].Down.Throughput > 0 && found.List[1].Down.Loss != nil
	})
	if found := p.subscribers("--find", "2001:db8:100:7::9"); found.Found != 1 || found.List[0].Name != "north" || *found.List[0].Down.Ceiling != 2e6 {
		t.Errorf("a search by address finds %+v", found)
	}
	north[0].stop()
	north6[0].stop()
}

func TestAHomesOwnHostsAreRefusedAsSubscribers(t *testing.T) {
	t.Parallel()
	r := newRig(t, homePath)
	flags := []string{"--link", wan.device, "--subscriber-list", writeList(t, "name,prefixes\nlaptop,192.0.2.2\nguests,203.0.113.0/24\n")}
	r.gateway.expectOutput(r.gateway.headgate(append([]string{"run"}, flags...)...), 1, "nothing would be governed", "--weight")
	// At boot the default route comes later.
	r.gateway.ip("route del default")
	r.gateway.run("ip", "-6", "route", "del", "default")
	r.startDaemon(flags...)
	r.gateway.ip("route add default via " + wan.host(ipv4).String())
	if s := r.expectWarnings("wrong-link"); s.State != status.Passing {
		t.Errorf("the state is %s", s.State)
	}
}
