//go:build linux

package e2e

import (
	"os"
	"testing"
	"time"

	"headgate/bench/netns"
)

func (r *rig) requireBridgeNetfilter() {
	if _, err := os.Stat(netns.SysctlPath("net.bridge.bridge-nf-call-iptables")); err != nil {
		r.t.Skip("needs bridge netfilter: sudo modprobe br_netfilter")
	}
}

// bridgeLAN puts the client's interface into a bridge that takes over its name.
func (r *rig) bridgeLAN() {
	r.t.Helper()
	r.requireBridgeNetfilter()
	r.gateway.setSysctl("net.bridge.bridge-nf-call-iptables", "0")
	r.gateway.setSysctl("net.bridge.bridge-nf-call-ip6tables", "0")
	r.gateway.ip("link set lan0 down", "address flush dev lan0", "link set lan0 name port0", "link add lan0 type bridge", "link set port0 master lan0 up")
	r.gateway.bringUp(lan.device, lan, "1")
}

func (r *rig) filterReversePaths(setting string) {
	for _, device := range []string{"all", "lo", lan.device, wan.device} {
		r.gateway.setSysctl("net.ipv4.conf."+device+".rp_filter", setting)
	}
}

// disturbances are what other programs do to a gateway while it runs.
var disturbances = map[string]func(r *rig){
	"flush ruleset": (*rig).reloadFirewall,
	"drop input and output": func(r *rig) {
		r.addRule("input", "meta l4proto tcp drop")
		r.addRule("output", "meta l4proto tcp drop")
	},
	"rp_filter":      func(r *rig) { r.filterReversePaths("1") },
	"src_valid_mark": func(r *rig) { r.gateway.setSysctl("net.ipv4.conf.all.src_valid_mark", "1") },
	"bridge netfilter": func(r *rig) {
		r.gateway.setSysctl("net.bridge.bridge-nf-call-iptables", "1")
		r.gateway.setSysctl("net.bridge.bridge-nf-call-ip6tables", "1")
	},
}

func TestDisturbancesBreakNoConnection(t *testing.T) {
	t.Parallel()
	for _, p := range contrastingPaths {
		for name, disturb := range disturbances {
			t.Run(p.String()+"/"+name, func(t *testing.T) {
				t.Parallel()
				r := newRig(t, p)
				if name == "bridge netfilter" {
					r.bridgeLAN()
				}
				if name == "rp_filter" {
					r.filterReversePaths("0")
				}
				r.startDaemon("--grace", "0s")
				busy := r.connect()
				defer startPacedFlood(t, busy.initiator, busy.responder, 10*time.Millisecond).stop()
				defer startPacedFlood(t, busy.responder, busy.initiator, 10*time.Millisecond).stop()
				stopCalling := r.keepCalling()
				defer stopCalling()
				time.Sleep(100 * time.Millisecond)
				disturb(r)
				time.Sleep(300 * time.Millisecond)
				stopCalling()
				r.connect().exchange(t)
			})
		}
	}
}

func TestVethThatIsSetDownOrDeletedIsPutBack(t *testing.T) {
	requireRealRoot(t)
	t.Parallel()
	for _, command := range []string{"link set headgate0-in down", "link set headgate0-out down", "link delete headgate0-in", "link delete headgate0-out"} {
		t.Run(command, func(t *testing.T) {
			t.Parallel()
			r := newSplittingRig(t, homePath)
			r.gateway.ip(command)
			r.waitUntilSplitting()
			r.expectSplitTransfers()
			// The first veth's address is how a successor finds the keeper.
			c, old := r.connect(), r.daemon
			r.startDaemon("--takeover")
			old.wait()
			c.exchange(t)
			c.close()
		})
	}
}
