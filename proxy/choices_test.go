package proxy

import (
	"net/netip"
	"strings"
	"testing"
)

func TestNarrowestWeightWins(t *testing.T) {
	weights, err := ParseWeights([]string{"192.0.2.0/24=0.5", " 192.0.2.7 = 3 ", "2001:DB8::/32=10", "::ffff:198.51.100.1=2"})
	if err != nil {
		t.Fatal(err)
	}
	for host, want := range map[string]float64{"192.0.2.7": 3, "192.0.2.8": 0.5, "2001:db8::1": 10, "198.51.100.1": 2, "203.0.113.1": 1} {
		if got := weights.of(netip.MustParseAddr(host)); got != want {
			t.Errorf("%s weighs %v, want %v", host, got, want)
		}
	}
}

func TestBadWeightsAndProbesNameTheirCause(t *testing.T) {
	for items, want := range map[string]string{
		"192.0.2.7": "write it like", "laptop=2": "write it like", "192.0.2.7=NaN": "write it like", "192.0.2.7=0": "from 0.1 to 10", "192.0.2.7=11": "from 0.1 to 10",
		"192.0.2.7=2 192.0.2.7/32=3": "two weights",
	} {
		if _, err := ParseWeights(strings.Fields(items)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v, want %q", items, err, want)
		}
	}
	for _, text := range []string{"example.org", "127.0.0.1", "224.0.0.1", "fe80::1", "0.0.0.0"} {
		if _, err := ParseProbe(text); err == nil {
			t.Errorf("%s is taken as a reflector", text)
		}
	}
	if probe, err := ParseProbe(" OFF "); err != nil || !probe.off {
		t.Errorf("OFF gives %+v, %v", probe, err)
	}
}
