package check

import (
	"fmt"
	"net"

	"headgate/internal/wire"
)

func shapers(link net.Interface) (findings []Finding) {
	if link.Index == 0 {
		return []Finding{{Level: Skipped, Message: "There is no link to look at."}}
	}
	up, down, err := wire.OtherShapers(uint32(link.Index))
	for _, found := range []struct{ traffic, shaper, qdisc string }{{"Uploads", up, "root"}, {"Downloads", down, "ingress"}} {
		if found.shaper != "" {
			findings = append(findings, Finding{
				Level:   Warning,
				Message: fmt.Sprintf("%s on %s are already shaped, by %s. That caps the rate, and headgate cannot see its queue.", found.traffic, quoted(link.Name), found.shaper),
				Fix:     fmt.Sprintf("Turn off sqm, cake-autorate or whatever sets it up, or run: tc qdisc del dev %s %s", shellWord(link.Name), found.qdisc),
			})
		}
	}
	return append(findings, unless(err, "the link's qdiscs and filters", nil)...)
}
