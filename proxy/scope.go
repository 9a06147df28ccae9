package proxy

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"headgate/internal/units"
)

// PortRange runs from its First port to its Last. The zero value is empty.
type PortRange = units.PortRange

// Selector is a list of addresses, prefixes and ports. The zero value is empty.
type Selector struct {
	prefixes []netip.Prefix
	ports    []PortRange
}

// ParseSelector reads items such as "192.0.2.7", "2001:db8::/32", "22" and
// "6881-6889".
func ParseSelector(items []string) (Selector, error) {
	var s Selector
	for _, item := range items {
		text := strings.TrimSpace(item)
		if prefix, err := units.ParsePrefix(text); err == nil {
			s.prefixes = append(s.prefixes, prefix)
		} else if span, err := units.ParsePortRange(text); err == nil {
			s.ports = append(s.ports, span)
		} else {
			return Selector{}, fmt.Errorf("%q is no address, prefix or port: write it like 192.0.2.7, 2001:db8::/32, 22 or 6881-6889", item)
		}
	}
	return s, nil
}

// ParsePorts reads items such as "22" and "5060-5061". "off" stands for none.
func ParsePorts(items []string) (s Selector, _ error) {
	for _, item := range items {
		span, err := units.ParsePortRangeOrOff(item)
		if err != nil {
			return Selector{}, err
		}
		s.ports = append(s.ports, span)
	}
	return s, nil
}

// HasPorts says whether any item is a port.
func (s Selector) HasPorts() bool { return len(s.ports) > 0 }

func (s Selector) hasAddress(address netip.Addr) bool {
	return slices.ContainsFunc(s.prefixes, func(p netip.Prefix) bool { return p.Contains(address) })
}

func (s Selector) hasService(service netip.AddrPort) bool {
	return s.hasAddress(service.Addr()) ||
		slices.ContainsFunc(s.ports, func(r PortRange) bool { return r.Has(service.Port()) })
}
