//go:build linux

package e2e

import (
	"bytes"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"headgate/bench/netns"
	"headgate/nfq"
)

// What the kernel says about the gateway, whatever the daemon claims.

// processes lists headgate's that run on a machine: its daemons and their keepers.
func (ns *namespace) processes() (pids []int) {
	own, _ := os.Readlink(ns.Path())
	binary, _ := os.Stat(os.Getenv(binaryVariable))
	entries, _ := os.ReadDir("/proc")
	for _, entry := range entries {
		pid, _ := strconv.Atoi(entry.Name())
		if in, _ := os.Readlink(fmt.Sprintf("/proc/%d/ns/net", pid)); in != own {
			continue
		}
		if program, err := os.Stat(fmt.Sprintf("/proc/%d/exe", pid)); err == nil && os.SameFile(program, binary) {
			pids = append(pids, pid)
		}
	}
	return pids
}

// inWire calls do with headgate's own namespace, if a process holds one. The test does not
// keep it, as the namespace must end with headgate.
func (r *rig) inWire(do func(*namespace)) {
	gateway, _ := os.Readlink(r.gateway.Path())
	for _, pid := range r.gateway.processes() {
		directory := fmt.Sprintf("/proc/%d/fd/", pid)
		entries, _ := os.ReadDir(directory)
		for _, entry := range entries {
			if target, _ := os.Readlink(directory + entry.Name()); !strings.HasPrefix(target, "net:") || target == gateway {
				continue
			}
			if own, err := netns.Open(directory + entry.Name()); err == nil {
				defer own.Close()
				do(&namespace{own, r.t})
				return
			}
		}
	}
}

// ss runs in headgate's namespace, and prints nothing if there is none.
func (r *rig) ss(args ...string) (out string) {
	r.t.Helper()
	r.inWire(func(ns *namespace) { out = ns.run("ss", args...) })
	return out
}

// gatewaySockets lists headgate's established sockets that match an ss filter.
func (r *rig) gatewaySockets(filter string) []string {
	r.t.Helper()
	return slices.Collect(strings.Lines(r.ss("-Htn", "state", "established", filter)))
}

// involving goes by the port, as both legs have the addresses of the link.
func involving(end netip.AddrPort) string {
	return fmt.Sprintf("sport = :%d or dport = :%[1]d", end.Port())
}

// socketsOf lists headgate's for the initiator at source, whose port NAT may have changed.
func (r *rig) socketsOf(source netip.AddrPort) []string {
	r.t.Helper()
	// A connection off the rig's path has no such entry, and keeps its port.
	_ = r.gateway.Do(func() error {
		table, err := nfq.OpenConntrack()
		if err != nil {
			return err
		}
		defer table.Close()
		if !r.path.inbound {
			source, err = table.Translate(source, r.path.target())
		}
		return err
	})
	return r.gatewaySockets(involving(source))
}

// isSplit says whether headgate has one socket that talks to the initiator at source,
// and another in that one's name. A forwarded connection has neither.
func (r *rig) isSplit(source netip.AddrPort) bool {
	r.t.Helper()
	return len(r.socketsOf(source)) == 2
}

func (r *rig) expectSplit(source netip.AddrPort) {
	r.t.Helper()
	// The initiator's last ACK may still be on its way to the gateway.
	if !eventually(func() bool { return r.isSplit(source) }) {
		r.t.Fatalf("the connection from %v is not split; its sockets on the gateway: %q", source, r.socketsOf(source))
	}
}

func (r *rig) expectNotSplit(source netip.AddrPort) {
	r.t.Helper()
	if sockets := r.socketsOf(source); len(sockets) != 0 {
		r.t.Fatalf("the connection from %v has sockets on the gateway: %q", source, sockets)
	}
}

func (r *rig) expectSplitIfRunning(source netip.AddrPort) {
	r.t.Helper()
	if r.daemon != nil {
		r.expectSplit(source)
	} else {
		r.expectNotSplit(source)
	}
}

// systemState is what the daemon must never change on the gateway: the ruleset, the
// routing rules, the routes, and the sysctls of all but its own devices.
func (r *rig) systemState() string {
	r.t.Helper()
	state := r.gateway.run("nft", "--stateless", "--terse", "list", "ruleset")
	if isRootless() {
		state = regexp.MustCompile(`(?ms)^table netdev headgate \{$.*?^\}\n`).ReplaceAllString(state, "") // the lab's steering
	}
	for _, version := range []string{"-4", "-6"} {
		state += r.gateway.run("ip", version, "rule")
		state += r.gateway.run("ip", version, "route", "show", "table", "all")
	}
	must(r.t, r.gateway.Do(func() error {
		return filepath.WalkDir("/proc/sys/net", func(path string, entry fs.DirEntry, err error) error {
			if strings.Contains(path, "/headgate") {
				return fs.SkipDir
			}
			// What cannot be written is a count, and a key is made on its first use.
			if info, _ := entry.Info(); err == nil && info != nil && info.Mode().IsRegular() && info.Mode()&0o200 != 0 && !strings.HasSuffix(path, "_key") {
				value, _ := os.ReadFile(path)
				state += fmt.Sprintf("%s=%s\n", path, bytes.TrimSpace(value))
			}
			return nil
		})
	}))
	return state
}

func (r *rig) expectSystemState(want string) {
	r.t.Helper()
	if got := r.systemState(); got != want {
		only := func(in, other string) []string {
			return slices.DeleteFunc(strings.Split(in, "\n"), func(line string) bool { return slices.Contains(strings.Split(other, "\n"), line) })
		}
		r.t.Fatalf("the gateway's state has gained %q, and lost %q", only(got, want), only(want, got))
	}
}

// A tap counts the TCP packets that arrive at a machine.
type tap struct{ ns *namespace }

// tapTCP starts counting, and applies an nft verdict to each packet.
func (ns *namespace) tapTCP(verdict string) tap {
	ns.t.Helper()
	ns.run("nft", fmt.Sprintf(`table inet tap {
		chain arrivals {
			type filter hook prerouting priority raw
			meta l4proto tcp counter
		}
		chain input {
			type filter hook input priority filter
			meta l4proto tcp %s
		}
	}`, verdict))
	return tap{ns}
}

func (t tap) sawPackets() bool {
	t.ns.t.Helper()
	return !strings.Contains(t.ns.run("nft", "list chain inet tap arrivals"), "packets 0 ")
}

func (t tap) remove() {
	t.ns.t.Helper()
	t.ns.run("nft", "delete table inet tap")
}
