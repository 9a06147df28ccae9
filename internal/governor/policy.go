package governor

import (
	"net/netip"

	"headgate/internal/sensor"
)

// Treatment says what may hold back a flow that is not split.
type Treatment uint8

// The treatments.
const (
	// Untouched is never held back.
	Untouched Treatment = iota
	// Capped is held by a ceiling only.
	Capped
	// Shaped shares the link with the split connections.
	Shaped
)

// Policy has the user's choices. Its functions must take no lock that a caller of the governor holds.
type Policy struct {
	// Identify finds the host of a flow that is not split. If it is nil, nothing is shaped.
	Identify func(sensor.Ends) (host netip.Addr, _ Treatment)
	// Weight may be nil, and may give zero for 1.
	Weight func(host netip.Addr) float64
	// Slot is the link's on the wire.
	Slot     uint8
	NoProbes bool
	// Reflector, if it is valid, is probed in place of the flows' own remote ends.
	Reflector netip.Addr
}

func (p *Policy) weightOf(host netip.Addr) float64 {
	if p.Weight == nil {
		return 0
	}
	return p.Weight(host)
}
