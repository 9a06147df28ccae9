package units

import (
	"math"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	_ "headgate/internal/testkit/seeded"
)

func check[T comparable](t *testing.T, parse func(string) (T, error), accepted map[string]T, refused map[string]string) {
	t.Helper()
	for text, want := range accepted {
		if got, err := parse(text); err != nil || got != want {
			t.Errorf("%q = %v, %v; want %v", text, got, err, want)
		}
	}
	for text, fix := range refused {
		if got, err := parse(text); err == nil || !strings.Contains(err.Error(), fix) {
			t.Errorf("%q = %v, %v; want an error with %q", text, got, err, fix)
		}
	}
}

func TestParseRate(t *testing.T) {
	check(t, ParseRate, map[string]float64{
		"56k": 56e3, "33.6 kbit/s": 33600, "50Mbit": 50e6, "50 Mbps": 50e6, "50mbit": 50e6, "50\u00a0Mb/s": 50e6,
		" 1G ": 1e9, "9600bps": 9600, ".5M": 5e5, "50 MBit/s": 50e6, "2 megabits/sec": 2e6,
		"50 Mbit / s": 50e6, "50 megabits per second": 50e6, "1_000kbit": 1e6, "1Mibit": 1 << 20, "50 M bit/s": 50e6, "56 Kbps": 56e3,
	}, map[string]string{
		"50": "50Mbit", "50MB": "400Mbit", "50 MB/s": "400Mbit", "1,5M": "comma", "-5M": "not a rate",
		"0M": "out of range", "1e300G": "out of range", "": "not a rate", "20ms": "not a rate",
		"6 MiB/s": "48Mibit", "6 megabytes per second": "48megabit", "50MBps": "400Mbit", "1 000 kbit": "not a rate", "50 Mbit/min": "not a rate",
	})
}

func TestParseDuration(t *testing.T) {
	check(t, ParseDuration, map[string]time.Duration{
		"20ms": 20 * time.Millisecond, "20 MS": 20 * time.Millisecond, "1.5 s": 1500 * time.Millisecond, "0": 0,
		"10 mins": 10 * time.Minute, "1m30s": 90 * time.Second, "2 seconds": 2 * time.Second,
		"1 min 30 s": 90 * time.Second, "2 hrs": 2 * time.Hour, "20 millis": 20 * time.Millisecond, "1e3 ms": time.Second,
	}, map[string]string{"20": "20ms", "-1s": "not a duration", "1e30 s": "not a duration", "5Mbit": "not a duration", "1 min 30": "not a duration", "20ms 20ms": "not a duration"})
}

func TestParseSize(t *testing.T) {
	check(t, ParseSize, map[string]int64{"20kB": 20e3, "4 MB": 4e6, "64KiB": 65536, "1500 bytes": 1500, "2M": 2e6, "4 megabytes": 4e6},
		map[string]string{"1500": "1500B", "4Mb": "4MB", "4Mbit": "not a size", "1e30B": "out of range"})
}

func TestParsePercent(t *testing.T) {
	check(t, ParsePercent, map[string]float64{"0.5%": 0.005, "95 %": 0.95, "95 percent": 0.95}, map[string]string{"0.5": "0.5%"})
}

func TestWhatIsPrintedReadsBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		rate := rapid.Float64Range(1, 1e13).Draw(t, "rate")
		if got, err := ParseRate(FormatRate(rate)); err != nil || math.Abs(got-rate) > rate*0.006 {
			t.Fatalf("%v printed as %q reads as %v, %v", rate, FormatRate(rate), got, err)
		}
		d := time.Duration(rapid.Int64Range(0, int64(1000*time.Hour)).Draw(t, "duration"))
		if got, err := ParseDuration(FormatDuration(d)); err != nil || (got-d).Abs() > d/1000 {
			t.Fatalf("%v printed as %q reads as %v, %v", d, FormatDuration(d), got, err)
		}
	})
}

func TestNothingAcceptedIsOutOfRange(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.StringMatching(`[-+]?[0-9.]{0,20}(e-?[0-9]{1,3})? ?[kMGm]?(bit|B|s|h)?`).Draw(t, "text")
		if rate, err := ParseRate(text); err == nil && (rate < 1 || rate > largest) {
			t.Fatalf("rate %v", rate)
		}
		if d, err := ParseDuration(text); err == nil && d < 0 {
			t.Fatalf("duration %v", d)
		}
		if size, err := ParseSize(text); err == nil && size < 0 {
			t.Fatalf("size %v", size)
		}
	})
}
