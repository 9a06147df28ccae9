package history

import (
	"net"
	"net/netip"
	"strings"

	"headgate/internal/input"
)

// longestName is in bytes. It bounds the history, which repeats names.
const longestName = 40

// naming is what one line of a file says. mac may be empty.
type naming struct {
	address   netip.Addr
	mac, name string
}

// parseNames reads a hosts file, and the leases of dnsmasq and odhcpd, which it tells apart line by line:
//
//	ADDRESS NAME ...
//	EXPIRY MAC-OR-IAID ADDRESS NAME CLIENT-ID
//	# INTERFACE MAC-OR-DUID IAID NAME EXPIRY ID LENGTH ADDRESS/LENGTH ...
func parseNames(text string) (all []naming) {
	const odhcpdFields = 8
	for line := range strings.Lines(text) {
		fields := strings.Fields(line)
		add := func(address, mac, name string) {
			address, _, _ = strings.Cut(address, "/")
			// A blocklist in a hosts file has thousands of names for addresses that are nobody's.
			if parsed, err := netip.ParseAddr(address); err == nil && parsed.IsGlobalUnicast() {
				all = append(all, naming{parsed.Unmap(), macOf(mac), shortName(name)})
			}
		}
		switch {
		case len(fields) > odhcpdFields && fields[0] == "#" && strings.Contains(fields[odhcpdFields], "/"):
			for _, address := range fields[odhcpdFields:] {
				add(address, fields[2], strings.TrimPrefix(fields[4], `broken\x20`))
			}
		case len(fields) >= 4 && strings.Trim(fields[0], "0123456789") == "":
			add(fields[2], fields[1], fields[3])
		case len(fields) >= 2 && !strings.HasPrefix(fields[1], "#"):
			add(fields[0], "", fields[1])
		}
	}
	return all
}

// macOf also takes odhcpd's, which may have no colons.
func macOf(text string) string {
	const digits = 12
	if len(text) == digits {
		text = text[:4] + "." + text[4:8] + "." + text[8:]
	}
	mac, _ := net.ParseMAC(text) // it may be an IAID or a DUID
	return mac.String()
}

// shortName drops the local domain, which some files have and others do not.
func shortName(name string) string {
	if name == "*" || name == "-" {
		return ""
	}
	if host, _, _ := strings.Cut(name, "."); host != "" {
		name = host
	}
	name = input.Printable(name)
	return strings.Clone(strings.ToValidUTF8(name[:min(len(name), longestName)], ""))
}
