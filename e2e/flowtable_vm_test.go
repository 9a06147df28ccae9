//go:build linux && vm

package e2e

import (
	"fmt"
	"net"
	"strings"
	"testing"
	"time"
)

// addFlowtable offloads at the device beneath the link, as OpenWrt's firewall does.
func (r *rig) addFlowtable() {
	r.t.Helper()
	r.gateway.run("nft", `table inet shortcut {
		flowtable fast { hook ingress priority filter; devices = { lan0, lan1, cable }; }
		chain forward {
			type filter hook forward priority filter - 1
			meta l4proto { tcp, udp } flow add @fast
		}
	}`)
}

func (r *rig) isOffloaded(c connection) bool {
	r.t.Helper()
	return strings.Contains(r.gateway.run("conntrack", "-L", "-f", string(r.path.family), "-p", "tcp", "--sport", fmt.Sprint(c.source().Port())), "[OFFLOAD]")
}

// expectOffloadOfUnsplit proves that the flowtable takes what it may.
func (r *rig) expectOffloadOfUnsplit() {
	r.t.Helper()
	r.order("pause")
	c := r.open(net.Dialer{})
	defer c.close()
	r.order("resume")
	c.exchange(r.t)
	if transfer(r.t, c.responder, c.initiator, 100*kilobyte); !r.isOffloaded(c) {
		r.t.Fatal("the flowtable has not taken a connection that passes")
	}
}

func (r *rig) expectOutsideTheFlowtable(c connection) {
	r.t.Helper()
	transfer(r.t, c.initiator, c.responder, 300*kilobyte)
	transfer(r.t, c.responder, c.initiator, 300*kilobyte)
	r.expectSplit(c.source())
	waitUntil(r.t, "the split connection is not offloaded", func() bool { return !r.isOffloaded(c) })
}

func overCarriers(t *testing.T, paths []path, scenario func(*testing.T, *rig)) {
	requirePrograms(t, "conntrack")
	for _, kind := range []string{"vlan", "pppoe"} {
		for _, p := range paths {
			t.Run(kind+"/"+p.String(), func(t *testing.T) {
				r, _ := newRigOver(t, p, carried(kind))
				scenario(t, r)
			})
		}
	}
}

func TestFlowtableNeverTakesASplitConnection(t *testing.T) {
	overCarriers(t, append(contrastingPaths, portForward), func(t *testing.T, r *rig) {
		r.addFlowtable()
		r.startDaemon("--link", wan.device)
		c := r.connect()
		if c.exchange(t); r.isOffloaded(c) {
			t.Error("the split connection is offloaded")
		}
		r.expectOutsideTheFlowtable(c)
		c.close()
		r.expectOffloadOfUnsplit()
	})
}

func TestFlowtableThatIsAddedLaterBreaksNoConnection(t *testing.T) {
	overCarriers(t, []path{portForward, {family: ipv6, translation: masquerade}}, func(t *testing.T, r *rig) {
		r.startDaemon("--link", wan.device)
		busy, idle := r.connect(), r.connect()
		busy.exchange(t)
		r.addFlowtable()
		for _, c := range []connection{busy, idle} {
			r.expectOutsideTheFlowtable(c)
			c.close()
		}
		r.expectOffloadOfUnsplit()
	})
}

// As in passthrough, a connection outlasts the flush if its host is the next to send.
func TestFlowtableBreaksNoConnectionAfterAConntrackFlush(t *testing.T) {
	overCarriers(t, []path{homePath, {family: ipv6, translation: routed}}, func(t *testing.T, r *rig) {
		r.addFlowtable()
		r.startDaemon("--link", wan.device)
		c := r.connect()
		c.exchange(t)
		r.gateway.run("conntrack", "-F")
		r.gateway.run("conntrack", "-F", "-f", "ipv6")
		r.expectOutsideTheFlowtable(c)
		c.close()
	})
}

func TestFlowtableHidesNothingFromTheShaper(t *testing.T) {
	overCarriers(t, []path{homePath, {family: ipv6, translation: routed}}, func(t *testing.T, r *rig) {
		r.addFlowtable()
		r.startDaemon(append([]string{"--link", wan.device}, bothCeilings...)...)
		_, floods := r.udpBothWays()
		time.Sleep(500 * time.Millisecond)
		expectHeldBack(t, floods, true)
		if entries := r.gateway.run("conntrack", "-L", "-f", string(r.path.family), "-p", "udp"); strings.Count(entries, "[OFFLOAD]") != len(floods) {
			t.Errorf("the flows are not offloaded:\n%s", entries)
		}
	})
}
