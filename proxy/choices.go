package proxy

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"headgate/internal/units"
)

const leastWeight, mostWeight = 0.1, 10.0

// Weights has the narrowest prefix first.
type Weights []weight

type weight struct {
	hosts  netip.Prefix
	factor float64
}

// ParseWeights reads items such as "192.0.2.7=3" and "2001:db8::/64=0.5".
func ParseWeights(items []string) (weights Weights, _ error) {
	factors := map[netip.Prefix]float64{}
	for _, item := range items {
		host, number, _ := strings.Cut(item, "=")
		hosts, hostErr := units.ParsePrefix(host)
		factor, err := units.ParseNumber(strings.TrimSpace(number))
		switch hosts = hosts.Masked(); {
		case hostErr != nil || err != nil:
			return nil, fmt.Errorf("%q is no address or prefix with a number: write it like 192.0.2.7=3 or 192.0.2.0/28=0.5", item)
		case factor < leastWeight || factor > mostWeight:
			return nil, fmt.Errorf("%q is out of range: give a weight from %v to %v", item, leastWeight, mostWeight)
		case cmp.Or(factors[hosts], factor) != factor:
			return nil, fmt.Errorf("%s has two weights: keep one", strings.TrimSpace(host))
		}
		weights, factors[hosts] = append(weights, weight{hosts, factor}), factor
	}
	slices.SortStableFunc(weights, func(a, b weight) int { return cmp.Compare(b.hosts.Bits(), a.hosts.Bits()) })
	return weights, nil
}

func (w Weights) of(host netip.Addr) float64 {
	if i := slices.IndexFunc(w, func(one weight) bool { return one.hosts.Contains(host) }); i >= 0 {
		return w[i].factor
	}
	return 1
}

// Probe says where probes go. The zero value has them go to the remote ends of busy flows.
type Probe struct {
	off       bool
	reflector netip.Addr
}

// ParseProbe reads "auto", "off" or an address.
func ParseProbe(text string) (Probe, error) {
	switch word := strings.ToLower(strings.TrimSpace(text)); word {
	case "auto", "on", "true", "":
		return Probe{}, nil
	case "off", "false":
		return Probe{off: true}, nil
	default:
		address, err := netip.ParseAddr(word)
		if err != nil || !address.Unmap().IsGlobalUnicast() || address.Zone() != "" {
			return Probe{}, fmt.Errorf("%q is no address beyond the link: give one such as 192.0.2.1, or auto or off", text)
		}
		return Probe{reflector: address.Unmap()}, nil
	}
}
