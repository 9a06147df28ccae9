//go:build linux

package e2e

import (
	"fmt"
	"maps"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"headgate/internal/status"
)

var outboundPaths = []path{homePath, {family: ipv6, translation: masquerade}}

// steerClient sends the client's traffic to the second uplink in one of three ways.
func (r *rig) steerClient(by, priority string) {
	r.t.Helper()
	selector := map[string]string{"mark": "fwmark 0x100", "source": "from " + r.path.source().String(), "interface": "iif lan0"}[by]
	r.gateway.ip(r.ipRule() + priority + " " + selector + " lookup 100")
	if by == "mark" {
		r.addRule("prerouting", "iifname lan0 meta mark set 0x100")
	}
}

func TestHostOnASecondUplinkNeverLeaksOntoTheFirst(t *testing.T) {
	t.Parallel()
	for _, p := range outboundPaths {
		for _, by := range []string{"mark", "source", "interface"} {
			t.Run(p.String()+"/"+by, func(t *testing.T) {
				t.Parallel()
				r := newRig(t, p)
				r.addSecondUplink()
				r.steerClient(by, "priority 100")
				leaks := r.server.count("leaks", "iifname eth0 meta l4proto tcp")
				for _, link := range []string{"", wan.device, secondWAN.device} {
					if link != "" {
						r.startDaemon("--link", link, "--grace", "0s")
					}
					c := r.open(net.Dialer{Timeout: dialAllowance - time.Second})
					c.exchange(t)
					if from := addrPort(c.responder.RemoteAddr()).Addr(); from != secondWAN.gateway(p.family) || leaks.packets() > 0 {
						t.Fatalf("with the link %q it came from %v, and %d packets leaked", link, from, leaks.packets())
					}
					if link == secondWAN.device {
						r.expectSplit(c.source())
					}
					if c.close(); link != "" {
						r.daemon.stop()
					}
				}
			})
		}
	}
}

// Masquerade ends such a connection, as its address changes.
func TestOpenConnectionIsCutWhenItsHostMovesToASecondUplink(t *testing.T) {
	inBothModesAfter(t, outboundPaths, (*rig).addSecondUplink, func(t *testing.T, r *rig) {
		moved, spared := r.connect(), r.neighbor.connectTo(r.server, wan.host(r.path.family))
		r.steerClient("mark", "priority 100")
		send(t, moved.initiator, "lost")
		expectEnd(t, moved.initiator, unix.ECONNRESET)
		spared.exchange(t)
	})
}

// A rule that is added with no priority goes ahead of all others.
func TestNewRoutingRulesDisturbNoConnection(t *testing.T) {
	inBothModes(t, outboundPaths, func(t *testing.T, r *rig) {
		open := r.connect()
		r.gateway.ip("route add table 100 default via " + wan.host(r.path.family).String())
		for _, rule := range []string{"iif lan0 lookup 100", "lookup main suppress_prefixlength 0"} {
			r.gateway.ip(r.ipRule() + rule)
			open.exchange(t)
			r.connect().exchange(t)
		}
	})
}

func TestMarksLikeMwan3sLeaveConnectionsSplit(t *testing.T) {
	const marking = `meta mark set ct mark & 0x3f00
		meta mark & 0x3f00 == 0 meta mark set meta mark | 0x100
		ct mark set meta mark & 0x3f00`
	inBothModesAfter(t, outboundPaths, func(r *rig) {
		f := r.path.family
		r.gateway.run("nft", fmt.Sprintf("table inet mwan3 {\nchain out {\ntype route hook output priority mangle\n%s\n}\n}", marking))
		r.addRule("prerouting", marking)
		r.gateway.ip("route add table 1 default via "+wan.host(f).String(),
			r.ipRule()+"priority 1000 lookup main suppress_prefixlength 0",
			r.ipRule()+"priority 2001 fwmark 0x100/0x3f00 lookup 1",
			r.ipRule()+"priority 3001 fwmark 0x100/0x3f00 unreachable")
	}, func(t *testing.T, r *rig) { r.connect().exchange(t) })
}

func TestAnotherProgramMayUseOurMarks(t *testing.T) {
	inBothModes(t, outboundPaths, func(t *testing.T, r *rig) {
		listener := r.listen()
		for _, mark := range []int{0x20000000, 0x40000000, 0x60000000} {
			marked := net.Dialer{Control: setting(func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_MARK, mark) })}
			own, err := r.gateway.dial(marked, r.path.target())
			must(t, err)
			connection{own, accept(t, listener)}.exchange(t)

			r.addRule("forward", fmt.Sprint("meta mark set ", mark))
			r.expectSplitIfRunning(r.client.connectOnce(r.path.target(), listener).source())
		}
	})
}

func TestAnotherRouterOnTheSameLinkIsKept(t *testing.T) {
	inBothModes(t, outboundPaths, func(t *testing.T, r *rig) {
		far, f := r.addFarHost(), r.path.family
		r.gateway.ip("route replace default via "+wan.address(f, "99").String(), // nobody
			"route add table 100 default via "+wan.host(f).String(), r.ipRule()+"priority 100 iif lan0 lookup 100")
		far.listen(serviceAt(beyond.host(f)))
		_, err := r.client.dial(net.Dialer{Timeout: 2 * time.Second}, serviceAt(beyond.host(f)))
		must(t, err)
	})
}

func TestPortForwardOnASecondUplinkIsAnsweredThere(t *testing.T) {
	t.Parallel()
	r := newRig(t, path{family: ipv4, translation: masquerade, inbound: true})
	r.addSecondUplink()
	r.gateway.run("nft", fmt.Sprintf("add rule inet firewall prerouting iifname wan1 tcp dport %d dnat ip to %s", servicePort, r.path.service()))
	r.addRule("prerouting", "iifname wan1 ct mark set 0x100\niifname lan0 meta mark set ct mark")
	r.gateway.ip("rule add priority 100 fwmark 0x100 lookup 100")
	r.startDaemon("--link", secondWAN.device)
	leaks := r.server.count("leaks", "iifname eth0 meta l4proto tcp")

	listener := r.listen()
	caller := net.Dialer{LocalAddr: &net.TCPAddr{IP: wan.host(ipv4).AsSlice()}}
	initiator, err := r.server.dial(caller, serviceAt(secondWAN.gateway(ipv4)))
	must(t, err)
	connection{initiator, accept(t, listener)}.exchange(t)
	if n := leaks.packets(); n > 0 {
		t.Errorf("%d packets left by the first uplink", n)
	}
}

func TestRepliesOfAMarkedHostNeverLeak(t *testing.T) {
	inBothModes(t, []path{{family: ipv4, translation: masquerade, inbound: true}}, func(t *testing.T, r *rig) {
		r.addSecondUplink()
		r.steerClient("mark", "priority 100")
		leaks := r.server.count("leaks", "iifname eth0 meta l4proto tcp")
		r.listen()
		_, err := r.dial(net.Dialer{})
		must(t, err)
		if n := leaks.packets(); n > 0 {
			t.Errorf("%d packets left by the first uplink", n)
		}
	})
}

func TestHairpinIsLeftAlone(t *testing.T) {
	inBothModes(t, []path{homePath}, func(t *testing.T, r *rig) {
		public := serviceAt(wan.gateway(ipv4))
		r.gateway.run("nft", fmt.Sprintf("add rule inet firewall prerouting ip daddr %s dnat ip to %s\n", public.Addr(), lan.host(ipv4))+
			"add rule inet firewall postrouting iifname lan0 oifname lan0 masquerade")
		listener := r.client.listen(serviceAt(lan.host(ipv4)))
		initiator, err := r.client.dial(net.Dialer{}, public)
		must(t, err)
		c := connection{initiator, accept(t, listener)}
		c.exchange(t)
		r.expectNotSplit(c.source())
	})
}

func TestMarksCanBeMoved(t *testing.T) {
	t.Parallel()
	r := newSplittingRig(t, homePath)
	marked := r.gateway.count("marked", "meta mark != 0")
	before := r.connect()
	r.takeOver("--marks", "0x80000001")
	before.exchange(t)
	r.connect().exchange(t)
	marked.expect(0)
}

func (r *rig) expectLog(text string) {
	r.t.Helper()
	waitUntil(r.t, "the log mentions "+text, func() bool { return strings.Contains(r.daemon.log(), text) })
}

func TestDeletingTheConntrackEntryCutsAConnection(t *testing.T) {
	requirePrograms(t, "conntrack")
	inBothModes(t, contrastingPaths, func(t *testing.T, r *rig) {
		// Otherwise the next packet would be taken for a new connection.
		r.gateway.setSysctl("net.netfilter.nf_conntrack_tcp_loose", "0")
		cut, spared := r.connect(), r.connect()
		r.gateway.run("conntrack", "-D", "-p", "tcp", "-s", r.path.source().String(), "--sport", fmt.Sprint(cut.source().Port()))
		send(t, cut.initiator, "up")
		send(t, cut.responder, "down")
		for _, end := range cut.ends() {
			must(t, end.SetReadDeadline(time.Now().Add(300*time.Millisecond)))
			if n, _ := end.Read(make([]byte, 1)); n > 0 {
				t.Errorf("%v still receives", end.LocalAddr())
			}
		}
		spared.exchange(t)
	})
}

func TestFlushedConnectionIsPickedUpAgain(t *testing.T) {
	requirePrograms(t, "conntrack")
	inBothModes(t, outboundPaths, func(t *testing.T, r *rig) {
		c := r.connect()
		r.gateway.run("conntrack", "-F")
		c.exchange(t)
		r.expectSplitIfRunning(c.source())
	})
}

func TestExcludeAndOnlyChooseWhatIsSplit(t *testing.T) {
	t.Parallel()
	for flags, split := range map[string]bool{
		"--exclude 22,5201":                       false,
		"--exclude 22 --exclude 198.51.100.0/24":  false,
		"--exclude 22,203.0.113.2":                true,
		"--only 203.0.113.0/24":                   false,
		"--only 192.0.2.2,2001:db8::/32":          true,
		"--only 192.0.2.0/24 --exclude 192.0.2.2": false,
	} {
		t.Run(flags, func(t *testing.T) {
			t.Parallel()
			if r := newSplittingRig(t, homePath, strings.Fields(flags)...); split {
				r.connect().exchange(t)
			} else {
				r.expectPassthrough(waitLimit)
			}
		})
	}
}

func TestHostBehindAPortForwardIsKnownByItsOwnAddress(t *testing.T) {
	t.Parallel()
	for flags, split := range map[string]bool{
		"--only 192.0.2.2": true, "--only 198.51.100.1": false, "--exclude 192.0.2.2": false, "--exclude 203.0.113.2": true, "--pass-ports 5201": false,
	} {
		t.Run(flags, func(t *testing.T) {
			t.Parallel()
			r := newSplittingRig(t, path{family: ipv4, translation: masquerade, inbound: true, changedPort: true}, strings.Fields(flags)...)
			if c := r.server.connectOnce(r.path.target(), r.listen()); split {
				r.expectSplit(c.source())
			} else {
				r.expectNotSplit(c.source())
			}
		})
	}
}

func TestStatusKnowsHostsByTheirAddressesBeforeNAT(t *testing.T) {
	t.Parallel()
	for _, f := range []family{ipv4, ipv6} {
		t.Run(string(f), func(t *testing.T) {
			t.Parallel()
			r := newSplittingRig(t, path{family: f, translation: masquerade, inbound: true, changedPort: true})
			r.connect().exchange(t)
			r.neighbor.connectTo(r.server, wan.host(f))
			r.waitForStatus("each host has its connection", func(s status.Snapshot) bool {
				held := map[netip.Addr]int64{}
				for _, host := range s.Links[0].Hosts {
					held[host.Address] = host.Connections
				}
				return maps.Equal(held, map[netip.Addr]int64{lan.host(f): 1, otherLAN.host(f): 1})
			})
		})
	}
}
