//go:build linux

package e2e

import "testing"

// These firewalls forward a connection, and would keep it from a socket of the gateway's.
func TestInputAndOutputRulesLeaveSplitConnectionsAlone(t *testing.T) {
	t.Parallel()
	for name, rule := range map[string][2]string{
		"guest zone": {"input", "iifname lan0 meta l4proto tcp reject with tcp reset"},
		"not local":  {"input", "meta l4proto tcp ip daddr != { 192.0.2.1, 198.51.100.1 } drop\nmeta l4proto tcp ip6 daddr != { 2001:db8:1::1, 2001:db8:2::1 } drop"},
		"no output":  {"output", "meta l4proto != icmpv6 drop"},
	} {
		t.Run(name, func(t *testing.T) {
			inBothModesAfter(t, contrastingPaths, func(r *rig) { r.addRule(rule[0], rule[1]) }, func(t *testing.T, r *rig) {
				r.connect().exchange(t)
				if r.daemon != nil {
					r.expectWarnings()
				}
			})
		})
	}
}
