package proxy

import (
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"

	"headgate/nfq"
)

var (
	testHost, otherHost = netip.MustParseAddr("192.0.2.2"), netip.MustParseAddr("192.0.2.3")
	home                = &link{}
	roomy               = Caps{Connections: 900, Dials: 90, Buffered: 9000}
)

func atHome(host netip.Addr) owner { return owner{link: home, host: host} }

func ends(initiator, responder string) nfq.Endpoints {
	return nfq.Endpoints{Initiator: netip.MustParseAddrPort(initiator), Responder: netip.MustParseAddrPort(responder)}
}

func TestAdmitPassesWhatCannotBeSplitFaithfully(t *testing.T) {
	p := Proxy{config: Config{Caps: roomy}}
	for name, test := range map[string]struct {
		syn  nfq.Features
		want passReason
	}{
		"usual options":            {nfq.Features{Options: []uint8{2, 4, 8, 1, 3}, Hops: 63}, split},
		"Windows' TTL":             {nfq.Features{Hops: 127}, split},
		"TTL security":             {nfq.Features{Hops: 254}, passTTLSecurity},
		"Fast Open cookie request": {nfq.Features{Options: []uint8{2, 34}}, passFastOpen},
		"experimental Fast Open":   {nfq.Features{Options: []uint8{2, 254}}, passFastOpen},
		"accurate ECN":             {nfq.Features{AsksForAccurateECN: true}, passAccurateECN},
		"data":                     {nfq.Features{Payload: 1}, passData},
		"IP options":               {nfq.Features{HasIPOptions: true}, passIPOptions},
		"MD5":                      {nfq.Features{Options: []uint8{2, 19}}, passSigned},
		"AO":                       {nfq.Features{Options: []uint8{29, 2}}, passSigned},
		"MPTCP":                    {nfq.Features{Options: []uint8{2, 4, 30}}, passMultipath},
	} {
		if got := p.admit(&nfq.SYN{Features: test.syn}, owner{link: home}); got != test.want {
			t.Errorf("%s: the reason to pass is %q, want %q", name, got, test.want)
		}
	}
	if p.stopping = true; p.admit(&nfq.SYN{}, owner{link: home}) != passStopping {
		t.Error("a SYN is admitted while stopping")
	}
}

func TestAReloadEndsThePassingOfAStarvedDaemonAtOnce(t *testing.T) {
	p := Proxy{config: Config{Caps: roomy}, watcher: &watcher{}}
	p.starved.Store(true)
	before := p.admit(&nfq.SYN{}, owner{link: home})
	p.apply(&Config{Caps: roomy, SplitWhenStarved: true})
	if after := p.admit(&nfq.SYN{}, owner{link: home}); before != passStarved || after != split {
		t.Errorf("the reason to pass was %q, and is %q", before, after)
	}
}

var (
	outbound  = &nfq.Route{Outbound: true, OnGateway: true, Sent: ends("192.0.2.2:4000", "198.51.100.2:443"), Leaving: ends("198.51.100.1:4000", "198.51.100.2:443")}
	forwarded = &nfq.Route{OnGateway: true, Sent: ends("198.51.100.2:4000", "198.51.100.1:2222"), Leaving: ends("198.51.100.2:4000", "192.0.2.2:22")}
)

func TestPassPortsAreTheRespondersOnEitherSideOfNAT(t *testing.T) {
	for list, want := range map[string][2]passReason{
		"22": {split, passListed}, "2000-2222": {split, passListed}, "179,443": {passListed, split}, "4000": {}, "off": {},
	} {
		listed, err := ParsePorts(strings.Split(list, ","))
		c := Config{PassPorts: listed}
		if got := [2]passReason{c.rulesOut(outbound, atHome(testHost), false), c.rulesOut(forwarded, atHome(testHost), true)}; err != nil || got != want {
			t.Errorf("with %s the reasons are %q (error: %v), want %q", list, got, err, want)
		}
	}
	if _, err := ParsePorts([]string{"192.0.2.2"}); err == nil {
		t.Error("an address is taken for a port")
	}
}

func TestOnlyWaitsForTheDialToShowWhereAPortForwardLeads(t *testing.T) {
	c, undialled := Config{Only: Selector{prefixes: []netip.Prefix{netip.PrefixFrom(testHost, 32)}}}, *forwarded
	if undialled.Leaving = undialled.Sent; c.rulesOut(&undialled, owner{link: home}, false) != split {
		t.Error("the gateway's own address is taken for the host's")
	}
}

func TestExcludeAndOnly(t *testing.T) {
	selector := func(item string) Selector {
		if item == "" {
			return Selector{}
		}
		s, err := ParseSelector([]string{item})
		if err != nil {
			t.Fatal(err)
		}
		return s
	}
	for _, test := range []struct {
		exclude, only       string
		outbound, forwarded bool
	}{
		{"192.0.2.2", "", true, true},
		{"::ffff:192.0.2.2", "", true, true},
		{" 192.0.2.9/24", "", true, true},
		{"198.51.100.2", "", true, true},
		{"::/0", "", false, false},
		{"443", "", true, false},
		{"22", "", false, true},
		{"2000-2222", "", false, true},
		{"4000", "", false, false},
		{"", "192.0.2.2", false, false},
		{"", "198.51.100.2", true, true},
		{"443", "192.0.2.2", true, false},
	} {
		c := Config{Exclude: selector(test.exclude), Only: selector(test.only)}
		excludes := func(route *nfq.Route) bool { return c.rulesOut(route, atHome(testHost), true) == passExcluded }
		if excludes(outbound) != test.outbound || excludes(forwarded) != test.forwarded {
			t.Errorf("%+v: the outbound one is excluded: %v, the forwarded one: %v", test, excludes(outbound), excludes(forwarded))
		}
	}
}

func TestSelectorRefusesWhatItCannotRead(t *testing.T) {
	for _, item := range []string{"", "0", "65536", "9-1", "1-", "-1", "+22", "192.0.2", "192.0.2.0/33", "192.0.2.1:22", "example.org"} {
		if _, err := ParseSelector([]string{"22", item}); err == nil {
			t.Errorf("%q was accepted", item)
		}
	}
}

func TestOneHostLeavesRoomForAnother(t *testing.T) {
	for want, unit := range map[passReason]Caps{passConnections: {Connections: 10}, passDials: {Dials: 1}, passBuffered: {Buffered: 100}} {
		var l load
		taken := 0
		for ; l.refuses(atHome(testHost), roomy) == split && taken < 1000; taken++ {
			l.add(atHome(testHost), unit)
		}
		if got := l.refuses(atHome(testHost), roomy); got != want || taken != 85 || l.refuses(atHome(otherHost), roomy) != split {
			t.Errorf("%s: refused with %q after %d of 90 parts, and another host with %q", want, got, taken, l.refuses(atHome(otherHost), roomy))
		}
	}
}

func TestLoadNeverExceedsItsCapAndReturnsToNothing(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	var l load
	var held []netip.Addr
	for range 5000 {
		if host := netip.AddrFrom4([4]byte{192, 0, 2, byte(random.IntN(200))}); l.refuses(atHome(host), roomy) == split {
			l.add(atHome(host), Caps{Connections: 1})
			held = append(held, host)
		}
	}
	if l.total.Connections != roomy.Connections {
		t.Errorf("many hosts hold %d connections, want the cap of %d", l.total.Connections, roomy.Connections)
	}
	for _, host := range held {
		l.add(atHome(host), Caps{Connections: -1})
	}
	if len(l.hosts) != 0 || l.total != (Caps{}) {
		t.Errorf("left over: %+v", l)
	}
}

func TestCapsFollowTheMachine(t *testing.T) {
	const router = 128 << 20
	for name, row := range map[string]struct {
		set  Caps
		on   limits
		want Caps
	}{
		"a small router":    {Caps{}, limits{router, 1 << 20, 0}, Caps{4096, 512, 4 << 20}},
		"more TCP memory":   {Caps{}, limits{router, 1 << 20, 40 << 20}, Caps{4096, 512, 20 << 20}},
		"absurd TCP memory": {Caps{}, limits{router, 1 << 20, 1 << 40}, Caps{4096, 512, 32 << 20}},
		"few descriptors":   {Caps{5000, 7, 9}, limits{router, 1024, 0}, Caps{440, 7, 9}},
	} {
		if got := row.set.within(row.on); got != row.want {
			t.Errorf("with %s the caps are %+v, want %+v", name, got, row.want)
		}
	}
}

func TestScansLeaveRoomForTheHostsOwnDials(t *testing.T) {
	for want, scanned := range map[passReason]*link{passSubscriberDials: {hasSubscribers: true}, passInboundDials: {}} {
		var l load
		var last passReason
		host := netip.MustParseAddr("10.0.0.0")
		for range 1000 {
			host = host.Next()
			at := owner{link: scanned, host: host, unsolicited: true}
			if last = l.refuses(at, roomy); last == split {
				l.add(at, Caps{Connections: 1, Dials: 1})
			}
		}
		if last != want || l.total.Dials > roomy.Dials/3 || l.refuses(owner{link: scanned, host: host}, roomy) != split {
			t.Errorf("a scan holds %d of %d dials, and passes with %q, want %q", l.total.Dials, roomy.Dials, last, want)
		}
	}
}
