//go:build linux

package e2e

import (
	"net"
	"testing"
	"time"
)

// These firewalls let forwarded traffic through, but not the daemon's own legs.
func TestConnectionPassesPromptlyWhereTheFirewallBlocksALeg(t *testing.T) {
	t.Parallel()
	for name, rule := range map[string]string{
		"output dropped":   "add chain inet firewall output { type filter hook output priority filter; policy drop; }",
		"loopback dropped": "insert rule inet firewall input iifname lo drop",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newSplittingRig(t, homePath)
			r.gateway.run("nft", rule)
			listener := r.listen()
			defer listener.Close()
			// Less than the daemon's patience with a dial, after which any SYN passes.
			initiator, err := r.dial(net.Dialer{Timeout: 3 * time.Second})
			must(t, err)
			// A leg that did reach the responder was reset, and is accepted first.
			responder := accept(t, listener)
			if name == "loopback dropped" {
				responder = accept(t, listener)
			}
			c := connection{initiator, responder}
			defer c.close()
			c.exchange(t)
			if r.isSplit(c.source()) {
				t.Error("the connection is split")
			}
		})
	}
}
