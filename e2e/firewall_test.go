//go:build linux

package e2e

import (
	"bytes"
	"errors"
	"io"
	"net"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"headgate/internal/status"
)

func TestIPv4IsSplitWithoutIPv6(t *testing.T) {
	t.Parallel()
	for name, turnOff := range map[string]func(*rig){
		"disabled": func(r *rig) { r.gateway.setSysctl("net.ipv6.conf.all.disable_ipv6", "1") },
		"dropped":  func(r *rig) { r.addRule("output", "meta nfproto ipv6 drop") },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, homePath)
			turnOff(r)
			r.startDaemon()
			r.connect().exchange(t)
		})
	}
}

// nft starts a listing over whenever the firewall changes under it.
func TestHeartbeatLeavesTheFirewallUnchanged(t *testing.T) {
	t.Parallel()
	r := newSplittingRig(t, homePath)
	var changes bytes.Buffer
	monitor := r.gateway.command("nft", "monitor")
	monitor.Stdout = &changes
	must(t, r.gateway.Do(monitor.Start))
	time.Sleep(time.Second) // several beats
	r.connect().exchange(t)
	must(t, monitor.Process.Kill())
	_ = monitor.Wait() // it was killed
	if changes.Len() > 0 {
		t.Errorf("the daemon keeps changing the firewall:\n%s", &changes)
	}
}

func TestForwardRulesStopADownloadUnderWay(t *testing.T) {
	t.Parallel()
	const size, allowed = 16 * megabyte, 8 * megabyte
	for name, rule := range map[string]string{
		"MAC address": "ether saddr 02:00:00:00:00:07 drop",
		"quota":       "oifname lan0 quota over 1 mbytes drop",
		"limit":       "oifname lan0 limit rate over 1 kbytes/second burst 1 mbytes drop",
	} {
		t.Run(name, func(t *testing.T) {
			inBothModes(t, contrastingPaths, func(t *testing.T, r *rig) {
				r.client.ip("link set eth0 address 02:00:00:00:00:07")
				near, far := r.nearAndFar(r.connect())
				transfer(t, far, near, 100*kilobyte)
				r.addRule("forward", "meta l4proto tcp "+rule)
				sent := make(chan error, 1)
				go func() {
					_, err := io.Copy(far, payload(size))
					sent <- err
				}()
				var got checksum
				for err := error(nil); err == nil; {
					must(t, near.SetReadDeadline(time.Now().Add(500*time.Millisecond)))
					_, err = io.CopyN(&got, near, 100*kilobyte)
				}
				if got.size > allowed {
					t.Fatalf("%d bytes got past the rule", got.size)
				}
				r.gateway.run("nft", "delete table inet extra")
				must(t, near.SetReadDeadline(time.Now().Add(transferLimit)))
				_, err := io.CopyN(&got, near, size-got.size)
				must(t, errors.Join(err, <-sent))
				got.expectPayload(t, size)
			})
		})
	}
}

func TestForwardRuleResetsAnOpenConnection(t *testing.T) {
	inBothModes(t, contrastingPaths, func(t *testing.T, r *rig) {
		near, _ := r.nearAndFar(r.connect())
		r.addRule("forward", "iifname lan0 meta l4proto tcp reject with tcp reset")
		send(t, near, "refused")
		expectEnd(t, near, unix.ECONNRESET)
	})
}

func TestForwardCountersSeeEachOfAHostsPacketsOnce(t *testing.T) {
	inBothModes(t, contrastingPaths, func(t *testing.T, r *rig) {
		const size, tcp = 4 * megabyte, " meta l4proto tcp"
		down, up := r.gateway.countAt("forward", "down", "oifname lan0"+tcp), r.gateway.countAt("forward", "up", "iifname lan0"+tcp)
		received, sent := r.client.count("received", tcp), r.client.countAt("postrouting", "sent", tcp)
		syns, local := r.gateway.countAt("forward", "syns", "tcp flags == syn"), r.gateway.countAt("input", "own", tcp)
		near, far := r.nearAndFar(r.connect())
		transfer(t, far, near, size)
		transfer(t, near, far, size)
		waitUntil(t, "the gateway has counted what the host has", func() bool { return down.packets() == received.packets() && up.packets() == sent.packets() })
		for _, way := range []counter{down, up} {
			if _, bytes := way.read(); bytes < size || bytes >= 2*size {
				t.Errorf("%s: %d bytes are counted of %d", way.name, bytes, size)
			}
		}
		syns.expect(1)
		local.expect(0)
	})
}

func TestLimitOnNewConnectionsCountsEachOnce(t *testing.T) {
	inBothModes(t, contrastingPaths, func(_ *testing.T, r *rig) {
		r.addRule("forward", "meta l4proto tcp ct state new limit rate over 1/hour burst 3 packets reject with tcp reset")
		for range 3 {
			r.connect()
		}
		r.listen()
		r.expectDialError(unix.ECONNREFUSED)
	})
}

func TestSavedRulesetLoadsOnAFreshMachine(t *testing.T) {
	inBothModes(t, []path{homePath}, func(t *testing.T, r *rig) {
		r.connect()
		saved, fresh := r.gateway.run("nft", "list ruleset"), newNamespace(t)
		fresh.run("nft", saved)
		if loaded := fresh.run("nft", "list ruleset"); loaded != saved || strings.Count(saved, "table ") != 1 {
			t.Errorf("saved\n%s\nand loaded\n%s", saved, loaded)
		}
	})
}

// The size of the table is the whole machine's, so the entries are counted instead.
func TestConnectionTakesOneConntrackEntry(t *testing.T) {
	inBothModes(t, []path{homePath}, func(t *testing.T, r *rig) {
		const connections, entries = 500, "net.netfilter.nf_conntrack_count"
		listener := r.listen()
		for range connections {
			initiator, err := r.dial(net.Dialer{})
			must(t, err)
			connection{initiator, accept(t, listener)}.exchange(t)
		}
		if got := r.gateway.sysctl(entries); got != strconv.Itoa(connections) {
			t.Errorf("the gateway has %s entries", got)
		}
		r.inWire(func(ns *namespace) {
			if got := ns.sysctl(entries); got != "0" {
				t.Errorf("headgate's namespace has %s entries", got)
			}
		})
		if r.daemon != nil {
			r.waitForStatus("nearly all are split", func(s status.Snapshot) bool { return s.Links[0].Connections.Open > connections*9/10 })
		}
	})
}
