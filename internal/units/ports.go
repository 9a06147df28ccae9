package units

import (
	"fmt"
	"strconv"
	"strings"
)

// ReservedPorts is the usual range of source ports that the daemon never splits. No
// program gets one by chance: Linux draws its ephemeral ports from 32768 up,
// Windows and macOS from 49152, and FreeBSD from 10000.
const ReservedPorts = "9810-9873"

// PortRange includes both of its ends. The zero value is empty.
type PortRange struct{ First, Last uint16 }

// ParsePortRange reads "22" or "6881-6889".
func ParsePortRange(text string) (PortRange, error) {
	first, last, isRange := strings.Cut(strings.TrimSpace(text), "-")
	if !isRange {
		last = first
	}
	low, lowErr := strconv.ParseUint(first, 10, 16)
	high, highErr := strconv.ParseUint(last, 10, 16)
	if lowErr != nil || highErr != nil || low == 0 || low > high {
		return PortRange{}, fmt.Errorf("%q is no range of ports: write it like %s", text, ReservedPorts)
	}
	return PortRange{uint16(low), uint16(high)}, nil
}

// ParsePortRangeOrOff also reads "off", as the empty range.
func ParsePortRangeOrOff(text string) (PortRange, error) {
	if strings.EqualFold(strings.TrimSpace(text), "off") {
		return PortRange{}, nil
	}
	r, err := ParsePortRange(text)
	if err != nil {
		return r, fmt.Errorf("%w, or off", err)
	}
	return r, nil
}

// Has says whether the port is in the range.
func (r PortRange) Has(port uint16) bool { return r.First != 0 && r.First <= port && port <= r.Last }

// Len is the number of ports.
func (r PortRange) Len() int {
	if r.First == 0 {
		return 0
	}
	return int(r.Last-r.First) + 1
}

func (r PortRange) String() string {
	if r.First == 0 {
		return "off"
	}
	return fmt.Sprintf("%d-%d", r.First, r.Last)
}
