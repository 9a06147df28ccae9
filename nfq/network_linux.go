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

func (p *Path) findInlineLinks() {
	var slots uint64
	for _, link := range p.config.Links {
		if _, isInline := iface.InlineBridge(link.Name); isInline {
			slots |= 1 << p.wire.SlotOf(link.Name)
		}
	}
	p.inline.Store(slots)
}

// refresh follows a change to the gateway's network, and says why a link that is there
// cannot be steered. It needs the heartbeat's lock.
func (p *Path) refresh() error {
	_ = p.readAddresses() // the next change brings another try
	p.findInlineLinks()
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
			// The proxy warns of a bridge, with a better fix.
			if err := iface.CheckUplink(link.Name); err != nil && iface.CheckNotBridge(link.Name) == nil {
				misplaced = err
			}
		}
	}
	p.heartbeat.conditions.Report(p.config.Log, status.LinkMissing, missing, "every link is there")
	p.heartbeat.conditions.Report(p.config.Log, status.PathBlocked, blocked, "new connections are split again")
	p.heartbeat.conditions.Report(p.config.Log, status.WrongLink, misplaced, "the link leads to the modem")
	return blocked
}
