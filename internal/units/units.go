// Package units reads and prints rates, durations, sizes and shares as people
// write them. What could mean two things is refused, with the spelling to use.
package units

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// PayloadShare is what a full IPv4 packet leaves for data. People give the rates
// of links, and controllers count data.
const PayloadShare = 1448.0 / 1500

// DataRate turns a link's bits per second into bytes of data.
func DataRate(bits float64) float64 { return bits / 8 * PayloadShare }

// WireRate is the reverse of DataRate.
func WireRate(bytes float64) float64 { return bytes * 8 / PayloadShare }

// largest keeps every accepted quantity exact in a float64 and safe in an int64.
const largest = 1e15

// longestCompound bounds the recursion through a duration's parts.
const longestCompound = 64

var (
	quantity = regexp.MustCompile(`^\+?((?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)[\s\p{Zs}]*(.*)$`)
	rateUnit = regexp.MustCompile(`^(?i)(ki|mi|gi|k|m|g|t|kilo|mega|giga|) ?(|b|bits?|bytes?)(|ps|p/s|(?: ?/ ?| per )(?:s|sec|second))$`)
	sizeUnit = regexp.MustCompile(`^(?i)(ki|mi|gi|k|m|g|kilo|mega|giga|) ?(|b|bits?|bytes?)$`)
	// compound parts "1 min 30 s" after its first unit.
	compound = regexp.MustCompile(`^([^\pL]+\pL+) ?(\d.*\pL)$`)

	prefixes = map[string]float64{
		"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12,
		"kilo": 1e3, "mega": 1e6, "giga": 1e9,
		"ki": 1 << 10, "mi": 1 << 20, "gi": 1 << 30,
	}
	timeUnits = map[string]time.Duration{
		"us": time.Microsecond, "µs": time.Microsecond, "μs": time.Microsecond, "usec": time.Microsecond, "microsecond": time.Microsecond,
		"ms": time.Millisecond, "msec": time.Millisecond, "milli": time.Millisecond, "millisec": time.Millisecond, "millisecond": time.Millisecond,
		"s": time.Second, "sec": time.Second, "second": time.Second,
		"m": time.Minute, "min": time.Minute, "minute": time.Minute,
		"h": time.Hour, "hr": time.Hour, "hour": time.Hour,
		"d": 24 * time.Hour, "day": 24 * time.Hour,
	}
)

// split separates a number that is not negative from its unit.
func split(text, kind, example string) (number float64, unit string, err error) {
	if strings.Contains(text, ",") {
		return 0, "", fmt.Errorf("the comma in %q could mark decimals or thousands: use a point for decimals, and nothing for thousands", text)
	}
	if parts := quantity.FindStringSubmatch(strings.TrimSpace(text)); parts != nil {
		if number, err = strconv.ParseFloat(strings.ReplaceAll(parts[1], "_", ""), 64); err == nil {
			return number, strings.Join(strings.Fields(parts[2]), " "), nil
		}
	}
	return 0, "", notA(text, kind, example)
}

func notA(text, kind, example string) error {
	return fmt.Errorf("%q is not a %s: write it like %s", text, kind, example)
}

// ParseRate reads a rate such as "56k", "50Mbit" or "50 Mbps", in bits per second.
func ParseRate(text string) (float64, error) {
	const example = "56k, 50Mbit or 1 Gbps"
	number, unit, err := split(text, "rate", example)
	if err != nil {
		return 0, err
	}
	parts := rateUnit.FindStringSubmatch(unit)
	if parts == nil {
		return 0, notA(text, "rate", example)
	}
	prefix, noun, per := parts[1], parts[2], parts[3]
	switch {
	case noun == "" && (prefix == "" || per != ""):
		return 0, fmt.Errorf("the rate %q needs a unit, such as %gkbit or %gMbit", text, number, number)
	case noun == "B" || strings.HasPrefix(strings.ToLower(noun), "byte"):
		return 0, fmt.Errorf("the rate %q must be given in bits: write %g%sbit, or %g%sbit if you mean bytes",
			text, number, prefix, number*8, prefix)
	}
	rate := number * prefixes[strings.ToLower(prefix)]
	if rate < 1 || rate > largest {
		return 0, fmt.Errorf("the rate %q is out of range: write it like %s", text, example)
	}
	return rate, nil
}

// ParseDuration reads a duration that is not negative, such as "20ms",
// "1.5 s", "10 min" or "1m30s".
func ParseDuration(text string) (time.Duration, error) {
	const example = "20ms, 1.5s or 10min"
	if d, err := time.ParseDuration(strings.TrimSpace(text)); err == nil && d >= 0 {
		return d, nil
	}
	number, unit, err := split(text, "duration", example)
	if err != nil {
		return 0, err
	}
	if parts := compound.FindStringSubmatch(text); parts != nil && strings.ContainsAny(unit, "0123456789") && len(text) < longestCompound {
		first, firstErr := ParseDuration(parts[1])
		rest, restErr := ParseDuration(parts[2])
		if firstErr == nil && restErr == nil && rest < first && first+rest > 0 {
			return first + rest, nil
		}
	}
	if unit == "" {
		return 0, fmt.Errorf("the duration %q needs a unit, such as %gms or %gs", text, number, number)
	}
	unit = strings.ToLower(unit)
	if len(unit) > len("ms") {
		unit = strings.TrimSuffix(unit, "s")
	}
	scale, known := timeUnits[unit]
	nanoseconds := math.Round(number * float64(scale))
	if !known || nanoseconds >= math.MaxInt64 {
		return 0, notA(text, "duration", example)
	}
	return time.Duration(nanoseconds), nil
}

// ParseSize reads a size such as "20kB", "4 MB" or "64KiB", in bytes.
func ParseSize(text string) (int64, error) {
	const example = "1500B, 20kB or 4MiB"
	number, unit, err := split(text, "size", example)
	if err != nil {
		return 0, err
	}
	parts := sizeUnit.FindStringSubmatch(unit)
	switch {
	case parts == nil:
		return 0, notA(text, "size", example)
	case unit == "":
		return 0, fmt.Errorf("the size %q needs a unit, such as %gB or %gkB", text, number, number)
	case strings.HasPrefix(strings.ToLower(parts[2]), "bit"):
		return 0, notA(text, "size in bytes", example)
	case parts[2] == "b":
		return 0, fmt.Errorf("the size %q could be bits or bytes: write %g%sB for bytes", text, number, parts[1])
	}
	size := math.Round(number * prefixes[strings.ToLower(parts[1])])
	if size > largest {
		return 0, fmt.Errorf("the size %q is out of range: write it like %s", text, example)
	}
	return int64(size), nil
}

// ParsePercent reads a share such as "0.5%", as a fraction of one.
func ParsePercent(text string) (float64, error) {
	const example = "0.5% or 95%"
	number, unit, err := split(text, "percentage", example)
	if err != nil {
		return 0, err
	}
	if unit = strings.ToLower(unit); unit != "%" && unit != "percent" && unit != "per cent" {
		return 0, notA(text, "percentage", example)
	}
	return number / 100, nil
}

// ParseNumber reads a number that has no unit and is not negative.
func ParseNumber(text string) (float64, error) {
	const example = "0.9 or 2000"
	number, unit, err := split(text, "plain number", example)
	if unit != "" {
		return 0, notA(text, "plain number", example)
	}
	return number, err
}

// FormatRate prints bits per second to three digits, in a form that ParseRate reads.
func FormatRate(bitsPerSecond float64) string {
	prefix := ""
	for _, next := range []string{"k", "M", "G", "T"} {
		if bitsPerSecond < 999.5 {
			break
		}
		bitsPerSecond, prefix = bitsPerSecond/1000, next
	}
	return fmt.Sprintf("%.3g %sbit/s", bitsPerSecond, prefix)
}

// FormatDuration prints a duration to four digits, in a form that ParseDuration reads.
func FormatDuration(d time.Duration) string {
	if d < time.Second {
		return fmt.Sprintf("%.4g ms", d.Seconds()*1000)
	}
	return fmt.Sprintf("%.4g s", d.Seconds())
}

// FormatSize prints bytes to three digits, in a form that ParseSize reads.
func FormatSize(bytes int64) string {
	size, prefix := float64(bytes), ""
	for _, next := range []string{"k", "M", "G"} {
		if size < 999.5 {
			break
		}
		size, prefix = size/1000, next
	}
	if size >= 999.5 {
		return fmt.Sprintf("%.0f %sB", size, prefix)
	}
	return fmt.Sprintf("%.3g %sB", size, prefix)
}
