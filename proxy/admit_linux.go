package proxy

import (
	"cmp"
	"errors"
	"slices"

	"headgate/internal/wire"
	"headgate/nfq"
)

// passReason says why a connection is not split. Empty means that it is.
type passReason string

const (
	split               passReason = ""
	passStopping        passReason = "stopping"
	passPaused          passReason = "paused"
	passExcluded        passReason = "excluded"
	passNotSubscriber   passReason = "not a subscriber"
	passSubscriberDials passReason = "too many dials to subscribers"
	passAsymmetric      passReason = "asymmetric route"
	passReserved        passReason = "reserved port"
	passConnections     passReason = "too many connections"
	passDials           passReason = "too many dials"
	passBuffered        passReason = "too much buffered"
	passStarved         passReason = "short of CPU"
	passFaulty          passReason = "controller failed"
	passCrashing        passReason = "daemon keeps crashing"
	passListed          passReason = "listed port"
	passInboundDials    passReason = "too many dials from outside"
	passOwn             passReason = "the gateway's own"
	passOffload         passReason = "flow offload"
	passData            passReason = "data in the SYN"
	passIPOptions       passReason = "IP options"
	passSigned          passReason = "TCP-MD5 or TCP-AO"
	passMultipath       passReason = "MPTCP"
	passFastOpen        passReason = "Fast Open"
	passAccurateECN     passReason = "accurate ECN"
	passTTLSecurity     passReason = "TTL security"
	passDialFailed      passReason = "dial failed"
	passNotAnswered     passReason = "handshake failed"
	passMalformed       passReason = "SYN does not parse"
	passLate            passReason = "SYN waited too long"
	passOverflow        passReason = "queue overflow"
)

var pathReasons = map[error]passReason{
	nfq.ErrMalformed: passMalformed, nfq.ErrOverflow: passOverflow, nfq.ErrAsymmetric: passAsymmetric, nfq.ErrOwn: passOwn, nfq.ErrOffload: passOffload,
	wire.ErrLate: passLate, errYielding: passStopping,
}

// reasonFor names an error of the packet path.
func reasonFor(err error, otherwise passReason) passReason {
	for cause, reason := range pathReasons {
		if errors.Is(err, cause) {
			return reason
		}
	}
	return otherwise
}

// optionReasons has the kinds of TCP option that need a connection's two real ends. Older
// systems ask for Fast Open by the kind for experiments.
var optionReasons = map[uint8]passReason{19: passSigned, 29: passSigned, 30: passMultipath, 34: passFastOpen, 254: passFastOpen}

// securedHops is the least TTL on the link that began as 255 nearby, as under RFC 5082.
const securedHops = 240

func (c *Config) excludes(route *nfq.Route) bool {
	return c.Exclude.hasAddress(route.Sent.Initiator.Addr()) || c.Exclude.hasService(route.Sent.Responder) || c.Exclude.hasService(route.Leaving.Responder)
}

// rulesOut applies the user's choices to the ends that are known so far.
func (c *Config) rulesOut(route *nfq.Route, at owner, dialled bool) passReason {
	// Only a dial shows where a port forward leads.
	knowsUser := dialled || route.Outbound || !route.OnGateway || at.link.hasSubscribers
	switch {
	case c.excludes(route), knowsUser && len(c.Only.prefixes) > 0 && !c.Only.hasAddress(at.link.userOf(route)):
		return passExcluded
	case c.PassPorts.hasService(route.Sent.Responder), c.PassPorts.hasService(route.Leaving.Responder):
		return passListed
	case !at.link.hasSubscribers && c.ReservedPorts.Has(route.Sent.Initiator.Port()):
		return passReserved
	}
	return split
}

// needsRealEnds names what a SYN asks for that two legs could not give.
func needsRealEnds(syn nfq.Features) passReason {
	switch {
	case syn.Payload > 0:
		return passData
	case syn.HasIPOptions:
		return passIPOptions
	case syn.AsksForAccurateECN:
		return passAccurateECN
	case syn.Hops >= securedHops:
		return passTTLSecurity
	}
	for _, kind := range syn.Options {
		if reason, found := optionReasons[kind]; found {
			return reason
		}
	}
	return split
}

// reserve counts a SYN against the caps if it is admitted. The caller must then end its handshake.
func (p *Proxy) reserve(syn *nfq.SYN) (opening, passReason) {
	p.syns.Add(1)
	p.mu.Lock()
	defer p.mu.Unlock()
	at := p.ownerOf(&syn.Route)
	reason := p.admit(syn, at)
	if reason == split {
		p.load.add(at, Caps{Connections: 1, Dials: 1})
		p.handshakes.Add(1)
	}
	return opening{syn, at}, reason
}

// admit is the one place that decides whether a SYN is to be split. The caller
// holds the lock.
func (p *Proxy) admit(syn *nfq.SYN, at owner) passReason {
	switch {
	case p.stopping:
		return passStopping
	case p.isLifted():
		return passPaused
	case p.faulty.Load():
		return passFaulty
	case p.crashing.Load():
		return passCrashing
	case at.unmanaged || p.isAnotherLinks(&syn.Route, at):
		return passNotSubscriber
	}
	if reason := cmp.Or(p.config.rulesOut(&syn.Route, at, false), needsRealEnds(syn.Features)); reason != split {
		return reason
	}
	if p.isStarved() {
		return passStarved
	}
	return p.load.refuses(at, p.config.Caps)
}

// isStarved needs the lock. A reload does not wait for the monitor to notice it.
func (p *Proxy) isStarved() bool { return p.starved.Load() && !p.config.SplitWhenStarved }

// isAnotherLinks leaves a connection that comes in by a link of the home's kind to the
// link of the subscriber that it is for.
func (p *Proxy) isAnotherLinks(route *nfq.Route, at owner) bool {
	return !route.Outbound && !at.link.hasSubscribers && slices.ContainsFunc(p.links, func(l *link) bool {
		if !l.hasSubscribers {
			return false
		}
		_, found := l.config.Subscribers.Find(route.Sent.Responder.Addr())
		return found
	})
}

// readmit follows a dial, which has shown the host behind a port forward.
func (p *Proxy) readmit(o *opening) passReason {
	if o.syn.Outbound {
		return split
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.load.add(o.owner, Caps{Connections: -1, Dials: -1})
	o.owner = p.ownerOf(&o.syn.Route)
	p.load.add(o.owner, Caps{Connections: 1, Dials: 1})
	return p.config.rulesOut(&o.syn.Route, o.owner, true)
}
