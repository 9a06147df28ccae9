package cc

import (
	"math"
	"time"
)

// fade is how much of a value is left after elapsed, given a time constant.
func fade(elapsed, constant time.Duration) float64 {
	return math.Exp(-elapsed.Seconds() / constant.Seconds())
}

// average adds bytes to a rate that is averaged over span.
func average(rate float64, bytes int, elapsed, span time.Duration) float64 {
	return rate*fade(elapsed, span) + float64(bytes)/span.Seconds()
}

// blend moves old toward sample by the given share of the way.
func blend[T ~int64 | ~float64](old, sample T, share float64) T {
	return old + T(float64(sample-old)*share)
}

func scale(d time.Duration, factor float64) time.Duration {
	return time.Duration(float64(d) * factor)
}

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }

func clamp[T ~int | ~int64 | ~float64](v, low, high T) T { return max(low, min(v, high)) }

// recentSum measures a rate over exactly a span. Unlike a fading average it does
// not ripple when bytes come in one burst per span.
type recentSum struct {
	counts []timedCount
	sum    int
}

type timedCount struct {
	at    time.Duration
	bytes int
}

func (r *recentSum) rate(now time.Duration, bytes int, span time.Duration) float64 {
	if bytes > 0 {
		r.counts, r.sum = append(r.counts, timedCount{now, bytes}), r.sum+bytes
	}
	for len(r.counts) > 0 && r.counts[0].at <= now-span {
		r.counts, r.sum = r.counts[1:], r.sum-r.counts[0].bytes
	}
	return float64(r.sum) / span.Seconds()
}

// leastOf finds the least value of a recent span of time.
type leastOf struct {
	// rising holds the values that can still become the least, oldest first.
	rising []timedValue
}

type timedValue struct{ at, value time.Duration }

func (l *leastOf) add(at, value time.Duration) {
	for len(l.rising) > 0 && l.rising[len(l.rising)-1].value >= value {
		l.rising = l.rising[:len(l.rising)-1]
	}
	l.rising = append(l.rising, timedValue{at, value})
}

// since forgets what is older than start, except for the newest value. It must
// follow an add.
func (l *leastOf) since(start time.Duration) time.Duration {
	old := 0
	for old < len(l.rising)-1 && l.rising[old].at < start {
		old++
	}
	l.rising = l.rising[:copy(l.rising, l.rising[old:])]
	return l.rising[0].value
}
