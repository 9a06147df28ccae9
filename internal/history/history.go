// Package history keeps 30 days of each link, coarser with age, and 7 days of each subscriber
// and node. It names the devices that load a link. docs/status.md describes its files.
//
// Guarantees:
//   - Add never waits for the disk. A disk that is full or missing costs only a warning.
//   - A reader that follows Open at once gets what the files hold, if they are read within loadTimeout.
//   - A kill loses at most a second of a link and a minute of a subscriber, and a damaged
//     file only its damaged lines or records.
//   - A clock that is wrong, or jumps, loses nothing.
package history

import (
	"context"
	"math"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"headgate/internal/status"
)

// Longest is how far back the history goes.
const Longest = 30 * 24 * time.Hour

// leastJump is a step of the clock that is more than its drift, in seconds.
const leastJump = 5

// longestSecond bounds the time that a sample stands for: a daemon that was frozen has measured little of it.
const longestSecond = 3

// loadTimeout is less than the page and the commands wait for an answer.
const loadTimeout = 3 * time.Second

// Instant is a reading of two clocks. A router's Wall may be years out until it has been online.
type Instant struct {
	Wall time.Time
	// Uptime never jumps.
	Uptime time.Duration
}

// Second is a link that has its Summary, with the Devices of its last second alone.
type Second struct {
	Link    status.Link
	Devices []status.Device
}

// History is for any goroutine.
type History struct {
	// wake, stopped and loaded are nil without a folder.
	wake, stopped chan struct{}
	loaded        <-chan struct{}
	subscribers   subscribers

	mu       sync.Mutex
	isClosed bool
	// links is nil until the files have been read. Until then, waiting has what was added.
	links   map[string]*link
	waiting []func()

	// A point's time is the wall clock's plus ahead, which keeps it after those of earlier runs.
	ahead float64
	// This run's points begin at runFrom, and the earlier ones end at earlierUntil.
	runFrom, earlierUntil float64
	last                  Instant
}

// Open keeps the history in a folder, or with none in memory only. Close must follow.
func Open(folder string, log *zap.Logger) *History {
	if folder == "" {
		return &History{links: map[string]*link{}}
	}
	loading, onLoad := context.WithTimeout(context.Background(), loadTimeout)
	h := &History{wake: make(chan struct{}, 1), stopped: make(chan struct{}), loaded: loading.Done()}
	go h.keep(&store{folder: folder, log: log, conditions: status.Conditions{}}, onLoad)
	return h
}

func (h *History) awaitFiles() {
	if h.loaded != nil {
		<-h.loaded
	}
}

// Add takes the links at the end of each second or so.
func (h *History) Add(now Instant, state status.State, seconds []Second) {
	h.subscribers.add(now, state, seconds)
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.isClosed {
		return
	} else if h.links == nil {
		h.waiting = append(h.waiting[max(len(h.waiting)-tiers[0].perSegment, 0):], func() { h.add(now, state, seconds) })
		return
	}
	h.add(now, state, seconds)
	select {
	case h.wake <- struct{}{}:
	default:
	}
}

func unixSeconds(t time.Time) float64 { return float64(t.UnixMilli()) / 1000 }

func (h *History) add(now Instant, state status.State, seconds []Second) {
	elapsed := h.followClock(now)
	until := tenths(unixSeconds(now.Wall) + h.ahead)
	for _, s := range seconds {
		l := h.links[s.Link.Name]
		if l == nil {
			l = &link{}
			h.links[s.Link.Name] = l
		}
		from := max(tenths(until-min(elapsed, longestSecond)), l.end(), h.runFrom)
		if until > from {
			p := pointOf(&s.Link, state, s.Devices, rounded(until-from))
			p.Time, p.Until = from, until
			l.add(p)
		}
	}
}

// followClock returns the seconds since the last call. After a jump it believes the new
// time, and moves this run's points, but never among those of earlier runs.
func (h *History) followClock(now Instant) (elapsed float64) {
	last := h.last
	if h.last = now; last.Wall.IsZero() {
		for _, l := range h.links {
			h.earlierUntil = max(h.earlierUntil, l.end())
		}
		// After a takeover the first second overlaps the last.
		if behind := h.earlierUntil - unixSeconds(now.Wall); behind > leastJump {
			h.ahead = behind + 1
		}
		h.runFrom = max(tenths(unixSeconds(now.Wall)+h.ahead-1), h.earlierUntil)
		return 1
	}
	elapsed = (now.Uptime - last.Uptime).Seconds()
	jump := unixSeconds(now.Wall) - unixSeconds(last.Wall) - elapsed
	if math.Abs(jump) < leastJump {
		return elapsed
	}
	by := tenths(max(jump-h.ahead, h.earlierUntil-h.runFrom))
	for _, l := range h.links {
		l.shift(h.runFrom, by)
	}
	h.runFrom, h.ahead = tenths(h.runFrom+by), max(h.ahead+by-jump, 0)
	return elapsed
}

// Points gives a span of a link, by the wall clock, as finely as mostPoints allow. step is in seconds.
func (h *History) Points(name string, from, until time.Time) (step float64, points []Point) {
	const mostPoints = 1500
	h.awaitFiles()
	h.mu.Lock()
	defer h.mu.Unlock()
	l := h.links[name]
	if l == nil {
		return tiers[0].step, []Point{}
	}
	a, b := unixSeconds(from)+h.ahead, unixSeconds(until)+h.ahead
	chosen := len(tiers) - 1
	for points = l[chosen].between(a, b); chosen > 0; chosen-- {
		finer := l[chosen-1].between(a, b)
		oldest, _ := l[chosen-1].span()
		if len(finer) > mostPoints || len(points) > 0 && max(points[0].Time, a) < oldest {
			break
		}
		points = finer
	}
	// The step that is under way is in the finer tiers only.
	var tail []Point
	for i, end := chosen-1, l[chosen].end(); i >= 0; i-- {
		tail, end = append(tail, l[i].between(max(a, end), b)...), max(end, l[i].end())
	}
	if len(tail) > 0 {
		points = append(points, merge(tail))
	}
	for i := range points {
		points[i].Time, points[i].Until = tenths(points[i].Time-h.ahead), tenths(points[i].Until-h.ahead)
	}
	return tiers[chosen].step, slices.Grow(points, 1)
}

// finest gives a link since some time, each part of it from the finest tier that still has it.
func (h *History) finest(name string, from time.Time) (points []Point, ahead float64) {
	h.awaitFiles()
	h.mu.Lock()
	defer h.mu.Unlock()
	l, end := h.links[name], unixSeconds(from)+h.ahead
	for i := len(tiers) - 1; i >= 0 && l != nil; i-- {
		until := math.Inf(1)
		if i > 0 && l[i-1].end() > 0 {
			until, _ = l[i-1].span()
		}
		if more := l[i].between(end, until); len(more) > 0 && end < until {
			points, end = append(points, more...), more[len(more)-1].Until
		}
	}
	return points, h.ahead
}
