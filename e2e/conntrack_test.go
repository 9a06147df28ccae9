//go:build linux

package e2e

import (
	"fmt"
	"regexp"
	"testing"

	"headgate/nfq"
)

// entryTimeout is all that may differ between an entry and its copy.
var entryTimeout = regexp.MustCompile(`(?m)^tcp +6 \d+| use=\d+`)

func TestEntryThatIsKeptFromFlowtablesKeepsItsNATMarkAndState(t *testing.T) {
	requirePrograms(t, "conntrack")
	t.Parallel()
	for _, p := range append(allPaths(), path{family: ipv4, translation: snatToPortRange}) {
		t.Run(p.String(), func(t *testing.T) {
			t.Parallel()
			r := newRig(t, p)
			r.addRule("forward", "ct state new ct mark set 0x2a")
			c := r.connect()
			c.exchange(t)
			var table *nfq.Conntrack
			must(t, r.gateway.Do(func() (err error) {
				table, err = nfq.OpenConntrack()
				return err
			}))
			defer table.Close()
			list := func(flags ...string) string {
				return entryTimeout.ReplaceAllString(r.gateway.run("conntrack", append(flags, "-G", "-p", "tcp", "-s", p.source().String(), "-d", p.target().Addr().String(),
					"--sport", fmt.Sprint(c.source().Port()), "--dport", fmt.Sprint(p.target().Port()))...), "")
			}
			forbid := func() { must(t, table.ForbidOffload(c.source(), p.target())) }
			before := list()
			forbid()
			if after := list(); after != before {
				t.Errorf("the entry is\n%s\nand was\n%s", after, before)
			}
			// Any packet would now be dropped, unless its entry has an adjustment.
			r.addRule("forward", "meta l4proto tcp ct status & 0x40 == 0 drop")
			transfer(t, c.responder, c.initiator, megabyte)
			transfer(t, c.initiator, c.responder, megabyte)
			first := list("-o", "id")
			if forbid(); list("-o", "id") != first {
				t.Error("the copy was copied again")
			}
		})
	}
}
