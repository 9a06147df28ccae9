package nfq

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"

	"headgate/internal/iface"
	"headgate/internal/status"
)

func (p *Path) readAddresses() error {
	listed, err := net.InterfaceAddrs()
	if err != nil {
		return fmt.Errorf("cannot list the gateway's addresses: %w", err)
	}
	addresses := map[netip.Addr]bool{}
	for _, a := range listed {
		if prefix, err := netip.ParsePrefix(a.String()); err == nil {
			addresses[prefix.Addr()] = true
		}
	}
	if before := p.addresses.Swap(&addresses); before != nil && !maps.Equal(*before, addresses) {
		p.version.Add(1)
	}
	return nil
}

// refresh follows a change to the gateway's network, and says why a link that is there
// cannot be steered. It needs the heartbeat's lock.
func (p *Path) refresh() error {
	_ = p.readAddresses() // the next change brings another try
	unbound := p.queue.bind(p.receive)
	absent, blocked := p.wire.Refresh(p.offloads.Load())
	blocked = errors.Join(unbound, blocked)
	p.heartbeat.working.Store(blocked == nil && len(absent) < len(p.config.Links))
	var missing, misplaced error
	if len(absent) > 0 {
		missing = fmt.Errorf("there is no interface %q", absent)
	}
	if !slices.ContainsFunc(p.config.Links, func(l Link) bool { return l.HasSubscribers }) {
		for _, link := range p.config.Links {
			if err := iface.CheckUplink(link.Name); err != nil {
				misplaced = err
			}
		}
	}
	p.heartbeat.conditions.Report(p.config.Log, status.LinkMissing, missing, "every link is there")
	p.heartbeat.conditions.Report(p.config.Log, status.PathBlocked, blocked, "new connections are split again")
	p.heartbeat.conditions.Report(p.config.Log, status.WrongLink, misplaced, "the link leads to the modem")
	return blocked
}
