package history

import (
	"math"
	"sort"
)

// tier is one resolution. It keeps at least keptSegments-1 full segments: ten minutes, two days and 30 days.
type tier struct {
	name string
	// step is in seconds.
	step       float64
	perSegment int
}

var tiers = [...]tier{{"seconds", 1, 150}, {"minutes", 60, 720}, {"halfhours", 1800, 360}}

const keptSegments = 5

// segment is one file. Whole segments expire, so that old points are never written again.
type segment struct {
	number int
	points []Point
	// saved counts the points that the file has. If isStale, it must be written anew.
	saved   int
	isStale bool
}

// series is one link's points of one tier. They expire by their count, which no clock can upset.
type series struct {
	segments []*segment
	// expired numbers the files that are still to be removed.
	expired []int
}

// span is from the beginning of the first point to the end of the last, or zero.
func (s *series) span() (from, until float64) {
	for _, g := range s.segments {
		if len(g.points) > 0 {
			if until = g.points[len(g.points)-1].Until; from == 0 {
				from = g.points[0].Time
			}
		}
	}
	return from, until
}

func (s *series) end() float64 {
	_, until := s.span()
	return until
}

func (s *series) add(p Point, t tier) {
	if n := len(s.segments); n == 0 {
		s.segments = []*segment{{number: 1}}
	} else if last := s.segments[n-1]; len(last.points) >= t.perSegment {
		s.segments = append(s.segments, &segment{number: last.number + 1})
	}
	last := s.segments[len(s.segments)-1]
	last.points = append(last.points, p)
	s.expire()
}

func (s *series) expire() {
	for len(s.segments) > keptSegments {
		// Without a folder nothing takes them.
		s.expired = append(s.expired[max(len(s.expired)-keptSegments, 0):], s.segments[0].number)
		s.segments[0], s.segments = nil, s.segments[1:]
	}
}

// between copies the points that overlap a span.
func (s *series) between(from, until float64) (points []Point) {
	for _, g := range s.segments {
		first := sort.Search(len(g.points), func(i int) bool { return g.points[i].Until > from })
		last := sort.Search(len(g.points), func(i int) bool { return g.points[i].Time >= until })
		points = append(points, g.points[first:max(first, last)]...)
	}
	return points
}

// link has a series for each tier.
type link [len(tiers)]series

// add derives each coarser point from the finer ones that follow the last, so a kill loses no step that was under way.
func (l *link) add(p Point) {
	l[0].add(p, tiers[0])
	for i := 1; i < len(tiers); i++ {
		for pending := l[i-1].between(l[i].end(), math.Inf(1)); len(pending) > 0; {
			end := (math.Floor(pending[0].Time/tiers[i].step) + 1) * tiers[i].step
			n := sort.Search(len(pending), func(j int) bool { return pending[j].Time >= end })
			if n == len(pending) {
				break
			}
			l[i].add(merge(pending[:n]), tiers[i])
			pending = pending[n:]
		}
	}
}

func (l *link) end() float64 { return max(l[0].end(), l[1].end(), l[2].end()) }

// shift moves the points that begin at from or later.
func (l *link) shift(from, by float64) {
	for i := range l {
		for _, g := range l[i].segments {
			for j := range g.points {
				p := &g.points[j]
				if p.Time >= from {
					p.Time, p.Until, g.isStale = tenths(p.Time+by), tenths(p.Until+by), true
				} else if p.Until > from {
					// It was merged from both sides of a restart, and must not span the jump.
					p.Until, g.isStale = from, true
				}
			}
		}
	}
}

func tenths(seconds float64) float64 { return math.Round(10*seconds) / 10 }
