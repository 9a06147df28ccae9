package link

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	_ "headgate/internal/testkit/seeded"
)

func TestTraceReadsBackHoweverItIsSpaced(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var want Trace
		var text strings.Builder
		at := 1
		for _, gap := range rapid.SliceOfN(rapid.IntRange(0, 1000), 1, 50).Draw(t, "gaps") {
			at += gap
			want = append(want, time.Duration(at)*ms)
			fmt.Fprintf(&text, rapid.SampledFrom([]string{"%d\n", "%d\r\n", " %d\t\n\n", "%d # note\n"}).Draw(t, "line"), at)
		}
		if got, err := ParseTrace(text.String()); err != nil || !slices.Equal(got, want) {
			t.Fatalf("got %v, %v; want %v", got, err, want)
		}
	})
}

func TestBadTraces(t *testing.T) {
	for text, want := range map[string]string{
		"": "no length", "0\n0\n": "no length", "1\n\n1.5\n": "line 3", "-1": "line 1", "5\n4\n": "line 2: 4 is earlier",
	} {
		if _, err := ParseTrace(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

// Over tenths of a second, the rates of Mahimahi's LTE traces deviate by 0.6 to
// 1.2 times their mean, and each trace has a silence of over a second.
func TestCellularIsAsHarshAsRecordedTraces(t *testing.T) {
	for seed := range uint64(10) {
		trace := Cellular(5e6, seed, Down)
		if math.Abs(trace.Rate()-5e6) > 1e3 {
			t.Errorf("seed %d: the mean rate is %v", seed, trace.Rate())
		}
		variance, silence := 0.0, time.Duration(0)
		for at := time.Duration(0); at < time.Minute; at += 100 * ms {
			first := trace.firstFrom(at)
			share := float64(trace.firstFrom(at+100*ms)-first) * 600 / float64(len(trace))
			variance += (share - 1) * (share - 1) / 600
			silence = max(silence, trace.at(first)-at)
		}
		if spread := math.Sqrt(variance); spread < 0.6 || silence < time.Second {
			t.Errorf("seed %d: the rate deviates by %.2f, and the longest silence is %v", seed, spread, silence)
		}
		if !slices.Equal(trace, Cellular(5e6, seed, Down)) || slices.Equal(trace, Cellular(5e6, seed, Up)) {
			t.Errorf("seed %d: the trace must depend on the seed and the direction, and on nothing else", seed)
		}
	}
}
