package sensor

import (
	"testing"
	"time"
)

func TestAHoleIsALossOnlyOnceReorderingWouldHaveFilledIt(t *testing.T) {
	const mss, rtt, tick = 1000, 40 * time.Millisecond, 4 * time.Millisecond
	for ticks, want := range map[int]int{1: 0, 2: 0, 10: 1} {
		a, now, delivered, lost, beyond := NewArrivals(0, 0), time.Second, 0, 0, 0
		report := func(inOrder, outOfOrder int) {
			now += tick
			r := a.Report(now, uint64(inOrder*mss), uint32(outOfOrder), mss, rtt)
			delivered, lost, beyond = delivered+r.Delivered, lost+r.Lost, r.BeyondHole
		}
		report(1, 0)
		for i := range ticks {
			report(1, i+1)
		}
		if beyond != want*ticks*mss {
			t.Errorf("after %d ticks, %d bytes wait beyond the hole", ticks, beyond)
		}
		if report(ticks+2, ticks); lost != want || delivered != (ticks+2)*mss || beyond != 0 {
			t.Errorf("a hole of %d ticks: %d lost, %d bytes delivered, and %d beyond it at the end", ticks, lost, delivered, beyond)
		}
	}
}
