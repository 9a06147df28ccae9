package nfq

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"

	"go.uber.org/zap"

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
// cannot be steered. It needs the heart's lock.
func (p *Path) refresh() error {
	_ = p.readAddresses() // the next change brings another try
	unbound := p.queue.bind(p.receive)
	absent, blocked := p.wire.Refresh(p.offloads.Load())
	blocked = errors.Join(unbound, blocked)
	p.heart.working.Store(blocked == nil && len(absent) < len(p.config.Links))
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
	p.report(status.LinkMissing, missing, "a link is missing, so its connections pass through", "every link is there")
	p.report(status.PathBlocked, blocked, "new connections pass through", "new connections are split again")
	p.report(status.WrongLink, misplaced, "the link does not lead to the modem", "the link leads to the modem")
	return blocked
}

// report logs a trouble when it begins, changes or ends.
func (p *Path) report(code status.Code, trouble error, raised, gone string) {
	switch detail, was := p.heart.raised[code]; {
	case trouble != nil && trouble.Error() != detail:
		p.heart.raised[code] = trouble.Error()
		p.config.Log.Warn(raised, code.Field(), zap.Error(trouble))
	case trouble == nil && was:
		delete(p.heart.raised, code)
		p.config.Log.Info(gone, code.Gone())
	}
}
