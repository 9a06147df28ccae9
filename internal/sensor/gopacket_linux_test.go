package sensor

import (
	"testing"

	"github.com/google/gopacket/layers"
)

func TestOnlyUnknownPPPTypesAreGivenBack(t *testing.T) {
	if got := layers.PPPTypeMPLSMulticast.String(); got != "MPLSMulticast" {
		t.Errorf("the last known type is now %q", got)
	}
	if got := layers.PPPType(0x8000).String(); got != "" {
		t.Errorf("an unknown type still holds %q", got)
	}
}
