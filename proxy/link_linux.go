package proxy

import (
	"net/netip"
	"slices"
	"sync/atomic"

	"headgate/cc"
	"headgate/internal/governor"
	"headgate/internal/iface"
	"headgate/internal/shim"
	"headgate/internal/subscriber"
	"headgate/nfq"
)

// Link is an interface with a bottleneck beyond it, and says how to govern that.
type Link struct {
	Name      string
	Algorithm cc.Algorithm
	// Up and Down are the user's optional limits. With Subscribers they apply to each,
	// and Down is toward it.
	Up, Down cc.Limits
	// RefuseQUIC turns away new UDP flows to port 443 across the link.
	RefuseQUIC bool
	// Subscribers, unless it is nil, has those who are each behind a bottleneck of their
	// own. The connections of others beyond the link pass through.
	Subscribers *subscriber.Directory
}

// directions gives the governor's directions for what the user calls down and up.
func (l *Link) directions() (down, up cc.Direction) {
	if l.Subscribers != nil {
		return cc.Up, cc.Down
	}
	return cc.Down, cc.Up
}

func (l *Link) limits() (limits [2]cc.Limits) {
	down, up := l.directions()
	limits[down], limits[up] = l.Down, l.Up
	return limits
}

func (l *Link) checkSubscribers() error {
	if l.Subscribers == nil {
		return nil
	}
	return iface.CheckSubscribers(l.Name, l.Subscribers.Sample())
}

// link is a Link at work.
type link struct {
	name           string
	hasSubscribers bool
	// config changes under both of the proxy's locks, and may be read under either.
	config Link
	shim   *shim.Shim
	// governor also measures a link that the kernel controls. It is nil only during Prepare.
	governor *governor.Governor
	control  atomic.Pointer[control]
	// onShim says that uploads get the shim, and lacksShim that they should but cannot.
	onShim    atomic.Bool
	lacksShim bool
	joined    atomic.Int64
	meter     linkMeter
	// sides belongs to reviewLinks.
	sides sides

	// These belong to the proxy's lock.
	load   Caps
	passed map[passReason]int64
}

// find gives nil for a name that is no link's.
func (p *Proxy) find(name string) *link {
	if i := slices.IndexFunc(p.links, func(l *link) bool { return l.name == name }); i >= 0 {
		return p.links[i]
	}
	return nil
}

func (p *Proxy) eachGovernor(visit func(*governor.Governor)) {
	for _, l := range p.links {
		if l.governor != nil {
			visit(l.governor)
		}
	}
}

// owner says where a connection is counted.
type owner struct {
	link *link
	// host is the end on the near side, or the first address of the subscriber.
	host netip.Addr
	// unmanaged says that it is not the link's to govern, as an earlier daemon had others.
	unmanaged bool
	// unsolicited says that it was opened toward a subscriber, or toward a home from outside.
	unsolicited bool
}

// ownerOf needs the lock. A connection is elsewhere if it has no subscriber on a link that has them.
func (p *Proxy) ownerOf(route *nfq.Route) owner {
	l := p.find(route.Link)
	if l == nil {
		return owner{link: p.links[0], host: nearEnd(route), unmanaged: true}
	}
	if !l.hasSubscribers {
		return owner{link: l, host: nearEnd(route), unsolicited: !route.Outbound}
	}
	key, found := l.config.Subscribers.Find(farEnd(route))
	return owner{link: l, host: key.Addr(), unmanaged: !found, unsolicited: route.Outbound}
}

func nearEnd(route *nfq.Route) netip.Addr {
	if route.Outbound {
		return route.Sent.Initiator.Addr()
	}
	return route.Leaving.Responder.Addr()
}

func farEnd(route *nfq.Route) netip.Addr {
	if route.Outbound {
		return route.Leaving.Responder.Addr()
	}
	return route.Sent.Initiator.Addr()
}

// userOf is the machine of the people whose line it is.
func (l *link) userOf(route *nfq.Route) netip.Addr {
	if l.hasSubscribers {
		return farEnd(route)
	}
	return nearEnd(route)
}

// refusingQUIC names the links that do.
func refusingQUIC(links []Link, paused bool) (names []string) {
	for _, l := range links {
		if l.RefuseQUIC && !paused {
			names = append(names, l.Name)
		}
	}
	return names
}

// Links names those that the proxy governs.
func (p *Proxy) Links() (names []string) {
	for _, l := range p.links {
		names = append(names, l.name)
	}
	return names
}
