package scenario

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"headgate/bench/internal/link"
	"headgate/internal/units"
)

// The types of this file check a value as it is decoded, while its line is still known.
// They are structs because the decoder would put a bare TOML number straight into a numeric type.

// The limits keep a slip of the finger from exhausting memory or hanging a run.
const (
	leastRate, greatestRate = 1e3, 100e9
	longestDuration         = 24 * time.Hour
	mostPackets             = 1_000_000
)

// Rate is a rate in bits per second, or zero if none was given.
type Rate struct{ Bits float64 }

// UnmarshalText implements encoding.TextUnmarshaler.
func (r *Rate) UnmarshalText(text []byte) (err error) {
	if r.Bits, err = units.ParseRate(string(text)); err == nil && (r.Bits < leastRate || r.Bits > greatestRate) {
		return fmt.Errorf("the rate %q must be from %s to %s", text, units.FormatRate(leastRate), units.FormatRate(greatestRate))
	}
	return err
}

// Duration is a length of time, or nothing.
type Duration struct {
	Length time.Duration
	Given  bool
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (d *Duration) UnmarshalText(text []byte) (err error) {
	d.Given = true
	if d.Length, err = units.ParseDuration(string(text)); err == nil && d.Length > longestDuration {
		return fmt.Errorf("the duration %q must be at most a day", text)
	}
	return err
}

func (d Duration) or(otherwise time.Duration) time.Duration {
	if d.Given {
		return d.Length
	}
	return otherwise
}

// Buffer is a buffer's size as a time or in packets, or zero if none was given.
type Buffer link.Buffer

var packetCount = regexp.MustCompile(`^(?i)\s*(\d+)\s*(p|pkts?|packets?)\s*$`)

// UnmarshalText implements encoding.TextUnmarshaler.
func (b *Buffer) UnmarshalText(text []byte) (err error) {
	if parts := packetCount.FindSubmatch(text); parts != nil {
		b.Packets, err = strconv.Atoi(string(parts[1]))
	} else {
		b.Time, err = units.ParseDuration(string(text))
	}
	if err != nil || *b == (Buffer{}) || b.Packets > mostPackets || b.Time > time.Minute {
		return fmt.Errorf(`%q is not a buffer's size: write a time up to a minute, like "500ms", or a count, like "20 packets"`, text)
	}
	return nil
}

type size struct{ bytes int64 }

func (s *size) UnmarshalText(text []byte) (err error) {
	if s.bytes, err = units.ParseSize(string(text)); err == nil && s.bytes == 0 {
		return fmt.Errorf("the size %q must be at least 1B", text)
	}
	return err
}

type chance struct {
	fraction float64
	given    bool
}

func (c *chance) UnmarshalText(text []byte) (err error) {
	c.given = true
	if c.fraction, err = units.ParsePercent(string(text)); err == nil && c.fraction >= 1 {
		return fmt.Errorf("%q must be under 100%%", text)
	}
	return err
}

type direction struct {
	link.Direction
	given bool
}

func (d *direction) UnmarshalText(text []byte) error {
	for _, known := range link.Directions {
		if name := strings.ToLower(strings.TrimSpace(string(text))); name == known.String() || name == known.String()+"load" {
			*d = direction{known, true}
			return nil
		}
	}
	return fmt.Errorf(`%q is not a direction: write "down" or "up"`, text)
}
