package subscriber

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"headgate/internal/units"
)

// pointToPointBits are the host bits of a /30 or a /126, which has room for one subscriber only.
const pointToPointBits = 2

// parsePrefixes reads a cell of any number of addresses and prefixes.
func parsePrefixes(text string) ([]netip.Prefix, error) {
	if isBlank(text) {
		return nil, nil
	}
	var prefixes []netip.Prefix
	for _, word := range addressesIn(text) {
		prefix, err := units.ParsePrefix(word)
		if err != nil {
			return nil, err
		}
		if strings.HasPrefix(word, "255.") {
			return nil, fmt.Errorf("%q is a netmask: give a length instead, like 100.64.0.0/24", word)
		}
		if address := prefix.Addr(); prefix != prefix.Masked() && address.BitLen()-prefix.Bits() > pointToPointBits {
			return nil, fmt.Errorf("%q could be one address or its whole network: write %s or %s", word, address, prefix.Masked())
		}
		prefixes = append(prefixes, prefix.Masked())
	}
	return prefixes, nil
}

// isAddresses reports whether a cell has addresses or prefixes, and nothing else.
func isAddresses(text string) bool {
	words := addressesIn(text)
	return len(words) > 0 && !slices.ContainsFunc(words, func(word string) bool {
		_, err := units.ParsePrefix(word)
		return err != nil
	})
}

func addressesIn(text string) []string {
	text = strings.ReplaceAll(strings.ReplaceAll(text, " /", "/"), "/ ", "/")
	return strings.FieldsFunc(text, func(r rune) bool { return strings.ContainsRune(",;| \t\n", r) })
}

// mentionsAddress also knows one that is slightly mistyped, but not a street or a time of day.
func mentionsAddress(text string) bool {
	return slices.ContainsFunc(addressesIn(text), func(word string) bool {
		if !strings.ContainsAny(word, ".:") {
			return false
		}
		_, err := units.ParsePrefix(word)
		return err == nil || strings.Contains(word, "::") || strings.Count(word, ".") >= 3 && isDigits(word[:1])
	})
}
