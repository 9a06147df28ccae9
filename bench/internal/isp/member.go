package isp

import (
	"fmt"
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/scenario"
)

// Traffic is what a busy subscriber runs.
type Traffic string

// The kinds of traffic. A VPN has the flows inside, and QUIC has one connection.
const (
	TCP  Traffic = "TCP"
	QUIC Traffic = "QUIC"
	VPN  Traffic = "VPN"
	// UDP ignores loss, and sends overFactor times the plan.
	UDP Traffic = "UDP"
	// Mixed is split beside unsplit. Dual is that over both IPv4 and IPv6.
	Mixed Traffic = "TCP+QUIC"
	Dual  Traffic = "IPv4+IPv6"
)

const (
	overFactor    = 1.5
	planTolerance = 5 // percent
)

var planTraffic = []Traffic{TCP, QUIC, VPN, UDP, Mixed, Dual}

// usualTraffic gives a fifth of the busy subscribers QUIC, and a fifth a VPN.
func usualTraffic(place int) Traffic { return [...]Traffic{TCP, TCP, QUIC, TCP, VPN}[place%5] }

// member is a subscriber, and what it does when it is busy.
type member struct {
	line
	traffic Traffic
	flows   int
	plan    float64 // listed for both directions, or zero
	parent  string
}

func (m member) String() string {
	if m.traffic == TCP || m.traffic == VPN {
		return fmt.Sprintf("%s ×%d", m.traffic, m.flows)
	}
	return string(m.traffic)
}

// loaded is the member as an ordinary case, whose link is the modem and the path in one.
func (m member) loaded(d link.Direction, duration time.Duration, seed uint64) *scenario.Case {
	c := &scenario.Case{Link: m.modem(seed), Duration: duration}
	c.Link.Phases[0].RTT += m.internet
	add := func(kind scenario.Kind, flows int, rate float64) {
		c.Loads = append(c.Loads, scenario.Load{Kind: kind, Direction: d, Flows: flows, Rate: rate, Stop: duration})
	}
	switch m.traffic {
	case TCP:
		add(scenario.Bulk, m.flows, 0)
	case VPN:
		add(scenario.VPN, m.flows, 0)
	case UDP:
		add(scenario.UDP, 1, overFactor*m.plan)
	case QUIC:
		add(scenario.QUIC, 1, 0)
	case Mixed, Dual:
		add(scenario.Bulk, m.flows, 0)
		add(scenario.QUIC, 1, 0)
	}
	return c
}
