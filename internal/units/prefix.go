package units

import (
	"fmt"
	"net/netip"
	"strings"
)

// mappedBits is the length of ::ffff:0:0/96, which holds IPv4 in IPv6.
const mappedBits = 96

// ParsePrefix reads an address or a prefix, and does not mask it. IPv4 comes back as IPv4
// however it was written, as packets never carry its IPv6 spelling.
func ParsePrefix(text string) (netip.Prefix, error) {
	written, length, hasLength := strings.Cut(text, "/")
	written = strings.TrimSpace(written)
	address, err := netip.ParseAddr(written)
	if err != nil {
		return netip.Prefix{}, fmt.Errorf("%.60q is not an address or a prefix: write it like 100.64.0.7, 100.64.0.0/24 or 2001:db8::/56", text)
	}
	prefix := netip.PrefixFrom(address, address.BitLen())
	if hasLength {
		if prefix, err = netip.ParsePrefix(written + "/" + strings.TrimSpace(length)); err != nil {
			return netip.Prefix{}, fmt.Errorf("%.60q has no valid length: put a number from 0 to %d after the slash", text, address.BitLen())
		}
	}
	if address.Is4In6() {
		if prefix.Bits() < mappedBits {
			return netip.Prefix{}, fmt.Errorf("%.60q mixes IPv4 with an IPv6 length: write it like %s/24", text, address.Unmap())
		}
		prefix = netip.PrefixFrom(address.Unmap(), prefix.Bits()-mappedBits)
	}
	return prefix, nil
}
