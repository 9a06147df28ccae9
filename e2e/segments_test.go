//go:build linux

package e2e

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"headgate/bench/netns"
)

// How large a split connection's segments are, and the packets that the steering makes itself.

var farPaths = []path{homePath, {family: ipv6, translation: routed}}

// addBlackHole has the provider's router silently drop large packets to the machine beyond it.
func (r *rig) addBlackHole() (far *namespace, dropped counter) {
	r.t.Helper()
	const large = "iifname eth0 meta length > 1400"
	far = r.addFarHost()
	r.gateway.ip("link set wan0 gso_max_segs 1")
	r.server.addRule("forward", large+" drop")
	return far, r.server.count("large", large)
}

func (r *rig) clampAnswers() {
	r.addRule("forward", "tcp flags & (syn|ack) == syn|ack tcp option maxseg size set 1300")
}

// stopOffloading has a machine compute the checksums of what it sends by a device.
func (ns *namespace) stopOffloading(device string) {
	ns.t.Helper()
	must(ns.t, ns.Do(func() error { return netns.SetOffloads(device, 0, unix.ETHTOOL_STXCSUM) }))
}

func TestSegmentsAreNoLargerThanTheHostsOwn(t *testing.T) {
	requireRealRoot(t)
	t.Parallel()
	for name, shrink := range map[string]func(*rig){
		"only the SYN-ACK is clamped": (*rig).clampAnswers,
		"the host knows the MTU": func(r *rig) {
			f := r.path.family
			r.client.ip(fmt.Sprintf("route add %s via %s mtu lock 1300 advmss 1440", beyond.host(f), lan.gateway(f)))
		},
		// Our socket then checks the checksum of the error that tells it the size.
		"the socket has no offloads": func(r *rig) {
			r.clampAnswers()
			r.inWire(func(ns *namespace) { ns.stopOffloading("outer0") })
		},
		"the veth has no offloads": func(r *rig) {
			if r.clampAnswers(); r.daemon != nil {
				r.gateway.stopOffloading("headgate0-out")
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			inBothModes(t, farPaths, func(t *testing.T, r *rig) {
				far, dropped := r.addBlackHole()
				shrink(r)
				c := r.connectFar(far)
				transfer(t, c.initiator, c.responder, megabyte)
				dropped.expect(0)
				// Without the error, our socket's own probing would take seconds to fall back to 1024.
				if leg := r.ss("-Htin", "dst", fmt.Sprintf("[%s]", beyond.host(r.path.family))); r.daemon != nil && !strings.Contains(leg, "pmtu:13") {
					t.Errorf("the link leg has not been told: %s", leg)
				}
			})
		})
	}
}

func TestUploadFindsItsWayThroughABlackHole(t *testing.T) {
	inBothModes(t, farPaths, func(t *testing.T, r *rig) {
		far, dropped := r.addBlackHole()
		r.client.setSysctl("net.ipv4.tcp_mtu_probing", "1")
		c := r.connectFar(far)
		transfer(t, c.initiator, c.responder, megabyte)
		if dropped.packets() == 0 {
			t.Error("no packet was too big, so the test proves nothing")
		}
	})
}

// A veth's peer believes any checksum that was left to the hardware.
func TestResetsOfTheSteeringHaveRightChecksums(t *testing.T) {
	requireRealRoot(t)
	t.Parallel()
	for _, p := range contrastingPaths {
		for _, endsOffload := range []bool{true, false} {
			t.Run(fmt.Sprint(p, "/the ends offload: ", endsOffload), func(t *testing.T) {
				t.Parallel()
				r := newSplittingRig(t, p)
				r.gateway.stopOffloading(lan.device)
				r.gateway.stopOffloading(wan.device)
				if !endsOffload {
					r.client.stopOffloading("eth0")
					r.server.stopOffloading("eth0")
				}
				c := r.connect()
				c.exchange(t)
				// The resets of the dying sockets get lost.
				r.inWire(func(ns *namespace) { ns.addRule("postrouting", "tcp flags & rst == rst drop") })
				for _, signal := range []unix.Signal{unix.SIGSTOP, unix.SIGKILL} {
					for _, pid := range r.gateway.processes() {
						must(t, unix.Kill(pid, signal))
					}
				}
				r.daemon.wait()
				waitUntil(t, "the veths are gone", func() bool { return !strings.Contains(r.gateway.run("ip", "link"), "headgate") })
				c.expectResetOnSpeaking(t)
			})
		}
	}
}
