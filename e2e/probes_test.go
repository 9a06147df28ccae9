//go:build linux

package e2e

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"headgate/internal/status"
)

const probeMatch = "icmp type { echo-request, timestamp-request }"

func (f family) probes() string {
	if f == ipv6 {
		return "icmpv6 type echo-request"
	}
	return probeMatch
}

func TestProbesGoOnlyToABusyFlowsRemoteEndAndStayUnderOnePercent(t *testing.T) {
	t.Parallel()
	for _, f := range []family{ipv4, ipv6} {
		t.Run(string(f), func(t *testing.T) {
			t.Parallel()
			r := newRig(t, path{family: f, translation: masquerade})
			far := r.addFarHost()
			all, elsewhere := r.server.count("probes", f.probes()), r.server.count("elsewhere", fmt.Sprintf("%s daddr != %s %s", f.nft(), beyond.host(f), f.probes()))
			r.startDaemon("--link", wan.device)

			// Sparse traffic is not probed for, and neither is a split transfer, further down.
			game := r.udpTo(7000, false, 50e3)
			game.size = 100
			game.start()
			time.Sleep(time.Second)
			all.expect(0)

			load := r.udpTo(7001, false, 2e6)
			load.server, load.to = far, netip.AddrPortFrom(beyond.host(f), 7001)
			busy := load.start()
			r.waitForStatus("the upload's delay is known", func(s status.Snapshot) bool { return s.Links[0].Up.Delay != nil })
			time.Sleep(2 * time.Second)
			busy.stop()
			time.Sleep(time.Second)
			packets, bytes := all.read()
			// The link has shown that it can carry this rate, also in the half second that probes go on for.
			if carried := busy.received.Load(); packets < 10 || float64(bytes) > 0.01*(float64(carried)+load.rate/8/2) {
				t.Errorf("%d probes of %d bytes in all went with %d bytes", packets, bytes, carried)
			}
			r.expectSplitTransfers()
			time.Sleep(time.Second)
			all.expect(packets)
			elsewhere.expect(0)
		})
	}
}

func TestProbeOffSendsNoneAndAReflectorGetsThemAll(t *testing.T) {
	t.Parallel()
	for flag, wanted := range map[string]bool{"off": false, beyond.host(ipv4).String(): true} {
		t.Run(flag, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, homePath)
			toReflector := r.addFarHost().count("reflected", probeMatch)
			toServer := r.server.count("direct", "ip daddr "+wan.host(ipv4).String()+" "+probeMatch)
			r.startDaemon("--link", wan.device, "--probe", flag)
			r.udpTo(7000, true, 4e6).start()
			r.waitForStatus("the download is governed", func(s status.Snapshot) bool { return s.Links[0].Down.ShapedBytes > megabyte })
			if toServer.expect(0); toReflector.packets() > 0 != wanted {
				t.Errorf("the reflector got %d probes", toReflector.packets())
			}
		})
	}
}

func TestPassedTCPShowsItsOwnDelayAndIsNotProbedFor(t *testing.T) {
	t.Parallel()
	r := newSplittingRig(t, homePath, "--pass-ports", fmt.Sprint(servicePort))
	r.shapeTo20Mbit()
	c := r.connectUnsplit()
	startFlood(t, c.responder, c.initiator)
	r.waitForStatus("the download's delay is known", func(s status.Snapshot) bool { return s.Links[0].Down.Delay != nil })
	probes := r.server.count("probes", probeMatch)
	time.Sleep(time.Second)
	// A sender that was held up shows nothing for a moment.
	if probes.packets() > 5 {
		t.Errorf("%d probes were sent", probes.packets())
	}
}

func TestProbesThatAreFilteredOrLimitedThrottleNothing(t *testing.T) {
	t.Parallel()
	for name, rule := range map[string]string{"filtered": probeMatch + " drop", "limited": probeMatch + " limit rate over 1/second burst 2 packets drop"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newSplittingRig(t, homePath)
			r.server.addRule("input", rule)
			f := r.udpTo(7000, false, 4e6).start()
			if name == "filtered" {
				time.Sleep(5 * time.Second)
				r.expectWarnings("no-delay-signal")
			} else {
				time.Sleep(4 * time.Second)
			}
			// Those that wait for a receiver that is held up are not lost.
			so := f.sent.Load()
			waitUntil(t, "the receiver has caught up", func() bool { return f.latest.Load() >= so })
			if sent, got := f.latest.Load(), f.received.Load()/datagramSize; got < sent*98/100 {
				t.Errorf("%d of %d datagrams arrived", got, sent)
			}
			f.stop()
			r.expectWarnings()
		})
	}
}
