//go:build linux

package e2e

import (
	"fmt"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
)

// A fault is something that happens to the soak's gateway.
type fault struct {
	name   string
	effect effect
	cause  func(*rig)
}

type effect int

const (
	// No connection may fail.
	harmless effect = iota
	// One may: that which a keeper has accepted, and has not yet passed to its daemon.
	ofKeeper
	// Those that are open, or open during the fault, may.
	harmful
	// The same, and the daemon is a new one afterwards.
	restarting
	// No connection may fail, and the daemon is a new one afterwards.
	replacing
)

// faultLength is how long the faults last that have an end.
const faultLength = 700 * time.Millisecond

var soakFaults = []fault{
	{"reload the firewall", harmless, (*rig).reloadFirewall},
	{"rp_filter", harmless, func(r *rig) { r.filterReversePaths(r.toggled("net.ipv4.conf.all.rp_filter")) }},
	{"src_valid_mark", harmless, toggling("net.ipv4.conf.all.src_valid_mark")},
	{"bridge netfilter", harmless, toggling("net.bridge.bridge-nf-call-iptables", "net.bridge.bridge-nf-call-ip6tables")},
	{"drop output", harmless, dropping("output", "meta l4proto tcp")},
	{"drop input", harmless, dropping("input", "iifname wan0 meta l4proto tcp")},
	{"flush conntrack", harmful, func(r *rig) { r.gateway.run("conntrack", "-F") }},

	{"link down", harmful, func(r *rig) {
		r.gateway.ip("link set wan0 down")
		time.Sleep(faultLength)
		r.restoreWAN()
	}},
	{"link created anew", harmful, func(r *rig) {
		r.gateway.ip("link delete wan0")
		time.Sleep(faultLength)
		r.replugWAN()
	}},
	{"new address", harmful, func(r *rig) {
		r.gateway.ip("address flush dev wan0")
		r.gateway.bringUp(wan.device, wan, "7")
		time.Sleep(faultLength)
		r.restoreWAN()
	}},
	{"vanished peer", harmful, func(r *rig) {
		silence := r.client.tapTCP("drop")
		time.Sleep(faultLength)
		silence.remove()
	}},

	{"SYNs to dead hosts", harmless, (*rig).callDeadHosts},
	{"SYN flood", harmless, func(r *rig) {
		r.server.sendSYNBurst(beyond.host(ipv4), netip.AddrPortFrom(wan.gateway(ipv4), floodedPort), 1500)
	}},
	{"second instance", harmless, func(r *rig) {
		second := r.newDaemon(soakFlags...)
		if second.launch(r.gateway); second.wait() == 0 {
			r.t.Error("a second daemon was not refused")
		}
	}},
	{"freeze", harmless, func(r *rig) { r.whileFrozen(func() { time.Sleep(4 * faultLength) }) }},
	{"overflow the queue", harmless, func(r *rig) {
		r.whileFrozen(func() { r.client.sendSYNBurst(lan.host(ipv4), serviceAt(beyond.host(ipv4)), 5000) })
	}},

	{"takeover", replacing, func(r *rig) { r.takeOver(soakFlags...) }},
	{"kill", replacing, func(r *rig) { r.restart(unix.SIGKILL) }},
	{"kill, and a fallback daemon", replacing, func(r *rig) {
		r.crash(unix.SIGKILL)
		time.Sleep(faultLength)
		r.startDaemon(soakFlags...)
	}},
	{"restart", replacing, func(r *rig) { r.restart(unix.SIGTERM) }},
	{"kill the keeper", ofKeeper, func(r *rig) { r.loseKeeper(unix.SIGKILL) }},
	{"freeze the keeper", ofKeeper, func(r *rig) { r.loseKeeper(unix.SIGSTOP) }},
	{"kill everything", restarting, func(r *rig) {
		r.killEverything()
		r.startDaemon(soakFlags...)
	}},
	{"boot without the link", restarting, func(r *rig) {
		r.daemon.finish()
		r.gateway.ip("link delete wan0")
		r.daemon = r.newDaemon(soakFlags...)
		r.daemon.launch(r.gateway)
		r.expectLog("waiting")
		r.replugWAN()
		r.expectLog("ready")
	}},
}

func (r *rig) callDeadHosts() {
	r.client.sendSYNBurst(lan.host(ipv4), serviceAt(beyond.host(ipv4)), 1500)
}

func (r *rig) toggled(sysctl string) string {
	if r.gateway.sysctl(sysctl) == "0" {
		return "1"
	}
	return "0"
}

func toggling(sysctls ...string) func(*rig) {
	return func(r *rig) {
		for _, name := range sysctls {
			r.gateway.setSysctl(name, r.toggled(name))
		}
	}
}

func dropping(hook, match string) func(*rig) {
	return func(r *rig) {
		r.addRule(hook, match+" drop")
		time.Sleep(faultLength)
		r.gateway.run("nft", "delete table inet extra")
	}
}

func (r *rig) whileFrozen(do func()) {
	r.daemon.signal(unix.SIGSTOP)
	time.Sleep(100 * time.Millisecond) // for the signal to land
	do()
	r.daemon.signal(unix.SIGCONT)
}

func (r *rig) restart(signal unix.Signal) {
	r.daemon.signal(signal)
	r.daemon.wait()
	r.startDaemon(soakFlags...)
}

func (r *rig) restoreWAN() {
	r.gateway.ip("link set wan0 down", "address flush dev wan0")
	r.gateway.bringUp(wan.device, wan, "1")
	r.routeBothFamiliesByWAN()
}

func (r *rig) replugWAN() {
	r.gateway.plug(wan, r.server, "eth0")
	r.routeBothFamiliesByWAN()
}

func (r *rig) routeBothFamiliesByWAN() {
	r.routeByWAN()
	r.gateway.ip(fmt.Sprint("route replace default via ", wan.host(ipv6)))
	r.server.ip(fmt.Sprint("route replace default via ", wan.gateway(ipv6)))
}
