package proxy

import (
	"net/netip"

	"go.uber.org/zap"

	"headgate/internal/governor"
	"headgate/internal/sensor"
	"headgate/internal/status"
	"headgate/nfq"
)

// setPolicies tells the governors whose each flow is, and what may hold it back.
func (p *Proxy) setPolicies(config *Config) {
	choices := *config
	for i, l := range p.links {
		running, own := l.governor, config.Links[i]
		// One address cannot be behind each subscriber's modem.
		probe := choices.Probe
		if l.hasSubscribers {
			probe.reflector = netip.Addr{}
		}
		running.SetPolicy(governor.Policy{
			Weight: choices.Weights.of, Slot: p.site.Wire.SlotOf(l.name), NoProbes: probe.off, Reflector: probe.reflector,
			Identify: func(ends sensor.Ends) (netip.Addr, governor.Treatment) {
				var route nfq.Route
				var isKnown bool
				route.Sent, route.Leaving, route.Outbound, isKnown = p.path.Trace(ends.Local, ends.Remote, ends.Protocol)
				return l.userOf(&route), choices.treatment(&own, l.userOf(&route), &route, isKnown)
			},
		})
	}
}

// treatment applies the user's choices to a flow that is not split. Unless its initiator
// isKnown, either end's port may be the service.
func (c *Config) treatment(link *Link, user netip.Addr, route *nfq.Route, isKnown bool) governor.Treatment {
	switch {
	case len(c.Only.prefixes) > 0 && !c.Only.hasAddress(user), link.Subscribers == nil && route.Outbound && c.ReservedPorts.Has(route.Sent.Initiator.Port()):
		return governor.Untouched
	case c.excludes(route), !isKnown && c.Exclude.hasService(route.Sent.Initiator):
		return governor.Capped
	}
	return governor.Shaped
}

func (p *Proxy) followCarriers() {
	for _, l := range p.links {
		l.governor.SetCarrier(p.site.Wire.CarrierOf(l.name))
	}
}

func (p *Proxy) onShaperTrouble(err error) {
	if err == nil {
		p.config.Log.Info("traffic that is not split is shaped again", status.ShaperUnavailable.Gone())
	} else if !p.lacksShaper {
		p.config.Log.Warn("traffic that is not split cannot be shaped", status.ShaperUnavailable.Field(), zap.Error(err))
	}
	p.lacksShaper = err != nil
}
