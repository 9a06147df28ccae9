package units

import "testing"

func TestRangesAreReadAndPrinted(t *testing.T) {
	for text, want := range map[string]PortRange{ReservedPorts: {9810, 9873}, "22": {22, 22}, "1-65535": {1, 65535}, "Off": {}} {
		got, err := ParsePortRangeOrOff(text)
		again, _ := ParsePortRangeOrOff(got.String())
		if err != nil || got != want || again != want {
			t.Errorf("%q is read as %v (%v), and then as %v", text, got, err, again)
		}
		held := 0
		for port := range 1 << 16 {
			if got.Has(uint16(port)) {
				held++
			}
		}
		if held != got.Len() {
			t.Errorf("%v has %d ports and the length %d", got, held, got.Len())
		}
	}
	for _, text := range []string{"", "0", "0-9", "9-1", "1-", "1-65536", "1-2-3", "none"} {
		if _, err := ParsePortRangeOrOff(text); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}
