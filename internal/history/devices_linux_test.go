package history

import (
	"net/netip"
	"strings"
	"testing"
	"unicode"

	"pgregory.net/rapid"

	_ "headgate/internal/testkit/seeded"
)

const leases = `1767225600 02:00:00:00:00:01 192.168.1.20 laptop 01:02:00:00:00:00:01
1767225600 02:00:00:00:00:02 192.168.1.21 iPhone *
1767225600 02:00:00:00:00:03 192.168.1.22 iPhone *
1767225600 02:00:00:00:00:04 192.168.1.23 * *
duid 00:01:00:01:2c:00:00:00:02:00:00:00:00:ff
1767225600 1234 2001:db8::20 Laptop 00:04:aa
# br-lan 000100012c000000020000000005 5 printer 1767225600 3a 128 2001:db8::30/128 fd00::30/128
2001:db8::30	printer.lan	printer
# br-lan 020000000005 ipv4 printer 1767225600 1e 32 192.168.1.30/32
# 192.168.1.40 was the old server
192.168.1.41 nas.home.arpa nas # in the cellar
2001:db8::41 nas
0.0.0.0 ads.example
`

func TestADevicesAddressesHaveOneKeyAndItsName(t *testing.T) {
	temporary := naming{address: netip.MustParseAddr("2001:db8::abcd"), mac: "02:00:00:00:00:01"}
	unnamed := naming{address: netip.MustParseAddr("2001:db8::23"), mac: "02:00:00:00:00:04"}
	behindRepeater := naming{address: netip.MustParseAddr("192.168.1.99"), mac: "02:00:00:00:00:01"}
	known, groups := joinNames(append(parseNames(leases), temporary, unnamed, behindRepeater)), map[naming]bool{}
	want := [][]string{
		{"laptop", "192.168.1.20", "2001:db8::20", "2001:db8::abcd"}, {"iPhone", "192.168.1.21"}, {"iPhone", "192.168.1.22"}, {"", "192.168.1.23", "2001:db8::23"},
		{"printer", "192.168.1.30", "2001:db8::30", "fd00::30"}, {"nas", "192.168.1.41", "2001:db8::41"},
	}
	for _, device := range want {
		for _, address := range device[1:] {
			got := known[netip.MustParseAddr(address)]
			if groups[naming{mac: got.mac, name: got.name}] = true; got.name != device[0] {
				t.Errorf("%s is %+v, want %q", address, got, device[0])
			}
		}
	}
	if len(groups) != len(want) || len(known) != 12 {
		t.Errorf("%d addresses make the devices %v", len(known), groups)
	}
}

func TestAnyFileGivesShortPrintableNames(t *testing.T) {
	words := rapid.OneOf(rapid.String(), rapid.SampledFrom(append(strings.Fields(leases), "\n", "#")))
	rapid.Check(t, func(t *rapid.T) {
		for _, n := range joinNames(parseNames(strings.Join(rapid.SliceOf(words).Draw(t, "words"), " "))) {
			if len(n.name) > longestName || strings.ContainsFunc(n.name, unicode.IsControl) {
				t.Fatalf("a name is %q", n.name)
			}
		}
	})
}
