package measure

import (
	"math"
	"slices"
	"testing"
	"time"

	"headgate/bench/internal/link"
)

func TestThePredictionCountsEventsAndNotLostPackets(t *testing.T) {
	acks := link.FlowStats{Transit: 80 * time.Millisecond, Crossings: 2}
	for _, c := range []struct {
		delivered, events int
		want              float64
		caveats           []string
	}{
		// 1250 bytes in 100 ms are 0.1 Mbit/s, and C is 1.31.
		{100_000, 10, 13.1, nil},
		{10_000, 1, 13.1, []string{"few_events"}},
		{1000, 40, 0.655, []string{"timeouts"}},
		{1000, 0, math.Inf(1), []string{"few_events"}},
		{0, 1, math.Inf(1), []string{"few_events"}},
	} {
		data := link.FlowStats{Delivered: c.delivered, Lost: 7 * c.events, Events: c.events, MSS: 1250, Transit: 180 * time.Millisecond, Crossings: 3}
		var f Flow
		f.predict(link.ConnStats{data, acks}, data)
		if math.Round(float64(f.Predicted)*1e6) != math.Round(c.want*1e6) || !slices.Equal(f.Caveats, c.caveats) {
			t.Errorf("%+v gives %+v", c, f)
		}
	}
}
