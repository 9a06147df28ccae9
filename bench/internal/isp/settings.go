package isp

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"headgate/bench/internal/lab"
	"headgate/bench/internal/report"
)

// Name is the scenario's.
const Name = "isp"

// The parts, as the command line names them.
const (
	Down      = "isp/down"
	Up        = "isp/up"
	Isolation = "isp/isolation"
	CostKnown = "isp/cost/known"
	CostRate  = "isp/cost/rate"
)

// DefaultBusy leaves two cores room for the lab and the daemon.
const DefaultBusy = 30

// startup covers that of the longest path.
const startup = 2500 * time.Millisecond

// Settings say what to measure. Zero values stand for the defaults.
type Settings struct {
	Parts      []string
	Arms       []string
	Runs       int
	Duration   time.Duration
	Busy       int
	Known      []int
	Seed       uint64
	EndpointCC string
	// Daemon gives the arguments of an arm's daemon, or none for passthrough. Runs count from 1.
	Daemon func(part, arm string, run int) []string
	// During calls play, which takes about so long.
	During func(what string, length time.Duration, play func() error) error
}

// Named says whether an argument means this scenario, or a part of it.
func Named(argument string) bool { return within(argument, Name) }

func within(part, group string) bool { return part == group || strings.HasPrefix(part, group+"/") }

// Check resolves the names of the parts, fills in the defaults, and refuses what cannot be run.
func (s *Settings) Check() error {
	all := []string{Down, Up, Isolation, CostKnown, CostRate}
	for _, name := range s.Parts {
		if !Named(name) {
			return fmt.Errorf("isp has a lab and a report of its own: run %q apart from it", name)
		}
		if !slices.ContainsFunc(all, func(part string) bool { return within(part, name) }) {
			return fmt.Errorf("there is no case %q: choose from %s, or isp/cost for the last two", name, strings.Join(all, ", "))
		}
	}
	s.Parts = slices.DeleteFunc(all, func(part string) bool {
		return !slices.ContainsFunc(s.Parts, func(name string) bool { return within(part, name) }) || isCost(part) && len(s.controllers()) == 0
	})
	if len(s.Parts) == 0 {
		return fmt.Errorf("isp/cost measures the daemon, and %s has none: name a controller with --cc", report.Passthrough)
	}
	judged := !isCost(s.Parts[0])
	switch {
	case s.Busy != 0 && !judged:
		return fmt.Errorf("--busy applies only to %s, %s and %s: drop it", Down, Up, Isolation)
	case s.Known != nil && !slices.Contains(s.Parts, CostKnown):
		return fmt.Errorf("--known applies only to %s: drop it", CostKnown)
	case s.Busy != 0 && (s.Busy < 2 || s.Busy > Subscribers):
		return fmt.Errorf("--busy must be from 2 to %d", Subscribers)
	case s.Duration != 0 && judged && s.Duration < startup+2*lastLook:
		return fmt.Errorf("--duration: %v leaves too little after the start-up: give %v or more", s.Duration, startup+2*lastLook)
	case s.Duration != 0 && s.Duration < 100*time.Millisecond:
		return fmt.Errorf("--duration: %v is too short to measure: give 100ms or more", s.Duration)
	case slices.ContainsFunc(s.Known, func(n int) bool { return n < 4 || n > lab.MostSubscribers }):
		return fmt.Errorf("--known: each count must be from 4 to %d", lab.MostSubscribers)
	case s.Known == nil:
		s.Known = []int{100, 1000, 10_000}
	}
	s.Busy, s.Known = cmp.Or(s.Busy, DefaultBusy), slices.Compact(slices.Sorted(slices.Values(s.Known)))
	if slices.Contains(s.Parts, Isolation) && s.Parts[0] != Down {
		s.Parts = slices.Insert(s.Parts, 0, Down) // the undisturbed run
	}
	return nil
}

func isCost(part string) bool { return within(part, Name+"/cost") }

func (s *Settings) controllers() []string {
	return slices.DeleteFunc(slices.Clone(s.Arms), func(arm string) bool { return arm == report.Passthrough })
}

// lastLook is how long before the loads end the daemon's usage is read.
const lastLook = 250 * time.Millisecond

func (s *Settings) caseDuration() time.Duration { return cmp.Or(s.Duration, time.Minute) }

func (s *Settings) stepDuration() time.Duration { return cmp.Or(s.Duration, 5*time.Second) }

// stepSettle lets the flows start, or the daemon return what it no longer needs.
func (s *Settings) stepSettle() time.Duration { return min(s.stepDuration(), 5*time.Second) }

// rest lets the daemon finish with the first connections, whose cost is not that of knowing their subscribers.
func (s *Settings) rest(part string) time.Duration {
	if part != CostKnown {
		return 0
	}
	return 3 * s.stepSettle()
}

func (s *Settings) seriesLength(part string, one series) time.Duration {
	return s.rest(part) + time.Duration(len(one.busy))*(s.stepSettle()+s.stepDuration())
}

func (s *Settings) series(part string) []series {
	if part == CostKnown {
		return knownSeries(s.Known)
	}
	return rateSeries()
}

// Extent counts the calls of During, and adds up their lengths.
func (s *Settings) Extent() (calls int, length time.Duration) {
	for _, part := range s.Parts {
		if !isCost(part) {
			runs := s.Runs * len(s.Arms)
			calls, length = calls+runs, length+time.Duration(runs)*s.caseDuration()
			continue
		}
		for _, one := range s.series(part) {
			runs := s.Runs * len(s.controllers())
			calls, length = calls+runs, length+time.Duration(runs)*s.seriesLength(part, one)
		}
	}
	return calls, length
}
