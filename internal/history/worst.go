package history

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"headgate/internal/status"
)

const (
	mostPeriods = 10
	// A period goes on across a lull of up to longestLull seconds.
	longestLull = 10
)

// Worst finds the periods of high delay since some time.
func (h *History) Worst(name string, from time.Time) *status.Worst {
	points, ahead := h.finest(name, from)
	worst := &status.Worst{Periods: []status.Period{}}
	var runs [][]Point
	for _, p := range points {
		if worst.Recorded += float64(p.Seconds); p.Slow == 0 {
			continue
		}
		if n := len(runs); n > 0 && continues(runs[n-1][len(runs[n-1])-1], p) {
			runs[n-1] = append(runs[n-1], p)
		} else {
			runs = append(runs, []Point{p})
		}
	}
	for _, run := range runs {
		worst.Periods = append(worst.Periods, periodOf(run, ahead))
	}
	slices.SortStableFunc(worst.Periods, func(a, b status.Period) int { return cmp.Compare(b.Delay*b.Slow, a.Delay*a.Slow) })
	worst.Periods = worst.Periods[:min(len(worst.Periods), mostPeriods)]
	return worst
}

// continues lets two devices take turns from second to second, but not from minute to minute.
func continues(last, next Point) bool {
	return next.Time-last.Until <= longestLull && (next.Cause == last.Cause || max(next.Seconds, last.Seconds) < longestLull)
}

func periodOf(run []Point, ahead float64) status.Period {
	sum, blame := merge(run), map[string]float32{}
	for _, p := range run {
		blame[p.Cause] += p.Slow * p.Worst
	}
	at := func(seconds float64) time.Time { return time.Unix(int64(seconds-ahead), 0) }
	period := status.Period{
		From: at(sum.Time), To: at(sum.Until), Slow: tenths(float64(sum.Slow)), Delay: tenths(float64(sum.Worst)), Direction: "down", Passthrough: 2*sum.Passthrough > sum.Slow,
		Cause: slices.MaxFunc(slices.Sorted(maps.Keys(blame)), func(a, b string) int { return cmp.Compare(blame[a], blame[b]) }),
	}
	if sum.Up.Worst > sum.Down.Worst {
		period.Direction = "up"
	}
	return period
}
