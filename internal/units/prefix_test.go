package units

import (
	"strings"
	"testing"
)

func TestParsePrefix(t *testing.T) {
	for text, want := range map[string]string{
		"10.0.0.1":            "10.0.0.1/32",
		"10.0.0.9/24":         "10.0.0.9/24",
		"2001:DB8::1":         "2001:db8::1/128",
		"::ffff:10.0.0.1":     "10.0.0.1/32",
		"::ffff:10.0.0.1/120": "10.0.0.1/24",
	} {
		if got, err := ParsePrefix(text); err != nil || got.String() != want {
			t.Errorf("%q: got %v, %v; want %s", text, got, err, want)
		}
	}
	for text, cause := range map[string]string{
		"":                   "not an address",
		"010.0.0.1":          "not an address",
		"10.0.0.0/33":        "from 0 to 32",
		"::ffff:10.0.0.0/24": "mixes IPv4",
	} {
		if got, err := ParsePrefix(text); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q: got %v, %v; want %q", text, got, err, cause)
		}
	}
}
