package wire

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

const sysctls = "/proc/sys/net/"

// ownSysctls are those of our namespace that differ from the gateway's.
var ownSysctls = [][2]string{
	// A SYN that passes is forwarded, whatever its addresses.
	{"ipv4/ip_forward", "1"}, {"ipv6/conf/all/forwarding", "1"},
	{"ipv4/conf/all/rp_filter", "0"}, {"ipv4/conf/default/rp_filter", "0"}, {"ipv4/conf/all/accept_local", "1"},
	{"ipv6/conf/all/disable_ipv6", "0"}, {"ipv6/conf/default/addr_gen_mode", "1"},
	// A SYN must not attach to a socket in TIME_WAIT before it has been judged.
	{"ipv4/tcp_early_demux", "0"},
	// Answers leave by the device that the mark of the question names.
	{"ipv4/fwmark_reflect", "1"}, {"ipv6/fwmark_reflect", "1"}, {"ipv4/tcp_fwmark_accept", "1"},
	// Our segments may meet a black hole that the sender's own probing would have found.
	// An outage looks like one too, and must not leave them tiny.
	{"ipv4/tcp_mtu_probing", "1"}, {"ipv4/tcp_mtu_probe_floor", "1024"},
	// The listener's port is low, and so may be a host's source port. The daemon need not be root.
	{"ipv4/ip_unprivileged_port_start", "0"},
	// A dial asks for ECN only if its initiator has.
	{"ipv4/tcp_ecn", "2"},
	// The legs of many hosts share an address, so what one has learned misleads the next.
	{"ipv4/tcp_no_metrics_save", "1"},
	// A socket that we pace keeps to our pace alone, and sends two segments at a time however short its path is.
	{"ipv4/tcp_pacing_ss_ratio", "1000"}, {"ipv4/tcp_tso_rtt_log", "0"},
	{"core/somaxconn", "65535"},
}

// tune gives our namespace the gateway's settings of TCP, and then its own.
func (n *namespace) tune() error {
	names, _ := filepath.Glob(sysctls + "ipv4/tcp_*") // the pattern is sound
	gateways := map[string][]byte{}
	for _, name := range names {
		gateways[name], _ = os.ReadFile(name)
	}
	// In a takeover the namespace is at work, so its own must not change for a moment.
	for _, setting := range ownSysctls {
		delete(gateways, sysctls+setting[0])
	}
	return n.Do(func() error {
		for name, value := range gateways {
			if ours, err := os.ReadFile(name); err == nil && len(value) > 0 && string(ours) != string(value) {
				_ = os.WriteFile(name, value, 0) // some are the whole machine's
			}
		}
		for _, setting := range ownSysctls {
			if err := setSysctl(setting[0], setting[1]); err != nil {
				return err
			}
		}
		return nil
	})
}

// setSysctl skips a setting that the kernel does not have, as without IPv6.
func setSysctl(name, value string) error {
	file, err := os.OpenFile(sysctls+name, os.O_WRONLY, 0)
	if errors.Is(err, os.ErrNotExist) {
		return nil
	} else if err == nil {
		defer file.Close()
		_, err = file.WriteString(value)
	}
	if err != nil {
		return fmt.Errorf("cannot set up headgate's own namespace (%w): make %s writable", err, sysctls)
	}
	return nil
}
