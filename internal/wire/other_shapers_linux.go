package wire

import (
	"encoding/binary"
	"net"

	"golang.org/x/sys/unix"

	"headgate/internal/units"
)

// OtherShapers describes what the owner has set up to limit a device's rate, as sqm does.
// A text is empty if nothing limits that direction.
func OtherShapers(device uint32) (up, down string, _ error) {
	err := withTC(func(tc trafficControl) error {
		qdiscs, err := tc.list(unix.RTM_GETQDISC, tcHeader{})
		if err != nil {
			return err
		}
		filters, err := tc.filters(hook{device, ingress})
		up, down = shaperOn(device, qdiscs), ingressShaper(filters, qdiscs)
		return err
	})
	return up, down, err
}

func shaperOn(device uint32, qdiscs []tcObject) string {
	const cakeRate = 2 // TCA_CAKE_BASE_RATE64
	for _, q := range qdiscs {
		switch rate := q.options.bytes(cakeRate); {
		case q.Device != device:
		case q.kind == "htb", q.kind == "tbf", q.kind == "hfsc", q.kind == "cbq":
			return q.kind
		case q.kind == "cake" && len(rate) == 8 && binary.NativeEndian.Uint64(rate) > 0:
			return "cake at " + units.FormatRate(8*float64(binary.NativeEndian.Uint64(rate)))
		}
	}
	return ""
}

func ingressShaper(filters, qdiscs []tcObject) string {
	for _, filter := range filters {
		for _, action := range filter.actions() {
			if action.kind == "police" {
				return "a policer"
			}
			if ifb, err := net.InterfaceByIndex(int(action.target)); err == nil && shaperOn(action.target, qdiscs) != "" {
				return shaperOn(action.target, qdiscs) + " on " + ifb.Name
			}
		}
	}
	return ""
}
