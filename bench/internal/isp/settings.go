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
	Down         = "isp/down"
	Up           = "isp/up"
	Isolation    = "isp/isolation"
	SectorDown   = sectorParts + "/down"
	SectorUp     = sectorParts + "/up"
	PlansDown    = planParts + "/down"
	PlansUp      = planParts + "/up"
	Reload       = "isp/reload"
	CostKnown    = "isp/cost/known"
	CostRate     = "isp/cost/rate"
	CostOffloads = "isp/cost/offloads"

	sectorParts, planParts = "isp/sector", "isp/plans"
)

// HTB is the arm of isp/cost/offloads that has fixed rates, and no daemon.
const HTB = "htb"

// defaultBusy leaves two cores room for the lab and the daemon.
const defaultBusy = 30

// startup covers that of the longest path.
const startup = 2500 * time.Millisecond

// recovery is the time that the daemon has after a sector's rate falls.
const recovery = 5 * time.Second

// Settings say what to measure. Zero values stand for the defaults.
type Settings struct {
	Parts      []string
	Arms       []string
	Runs       int
	Duration   time.Duration
	Busy       int
	Known      []int
	Bridge     bool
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
	all := []string{Down, Up, Isolation, SectorDown, SectorUp, PlansDown, PlansUp, Reload, CostKnown, CostRate, CostOffloads}
	for _, name := range s.Parts {
		if !Named(name) {
			return fmt.Errorf("isp has a lab and a report of its own: run %q apart from it", name)
		}
		if !slices.ContainsFunc(all, func(part string) bool { return within(part, name) }) {
			return fmt.Errorf("there is no case %q: choose from %s, or a group like isp/cost", name, strings.Join(all, ", "))
		}
	}
	s.Parts = slices.DeleteFunc(all, func(part string) bool {
		return !slices.ContainsFunc(s.Parts, func(name string) bool { return within(part, name) }) || needsDaemon(part) && len(s.controllers()) == 0
	})
	if len(s.Parts) == 0 {
		return fmt.Errorf("isp/cost and isp/reload measure the daemon, and %s has none: name a controller with --cc", report.Passthrough)
	}
	shortest := time.Duration(0)
	for _, part := range s.Parts {
		shortest = max(shortest, shortestRun(part))
	}
	switch {
	case s.Busy != 0 && !slices.ContainsFunc(s.Parts, func(part string) bool { return slices.Contains([]string{Down, Up, Isolation, Reload}, part) }):
		return fmt.Errorf("--busy applies only to %s, %s, %s and %s: drop it", Down, Up, Isolation, Reload)
	case s.Known != nil && !slices.Contains(s.Parts, CostKnown):
		return fmt.Errorf("--known applies only to %s: drop it", CostKnown)
	case s.Busy != 0 && (s.Busy < 2 || s.Busy > Subscribers):
		return fmt.Errorf("--busy must be from 2 to %d", Subscribers)
	case s.Duration != 0 && s.Duration < shortest:
		return fmt.Errorf("--duration: %v leaves too little after the start-up: give %v or more", s.Duration, shortest)
	case s.Duration != 0 && s.Duration < 100*time.Millisecond:
		return fmt.Errorf("--duration: %v is too short to measure: give 100ms or more", s.Duration)
	case slices.ContainsFunc(s.Known, func(n int) bool { return n < 4 || n > lab.MostSubscribers }):
		return fmt.Errorf("--known: each count must be from 4 to %d", lab.MostSubscribers)
	case s.Known == nil:
		s.Known = []int{100, 1000, 10_000}
	}
	s.Busy, s.Known = cmp.Or(s.Busy, defaultBusy), slices.Compact(slices.Sorted(slices.Values(s.Known)))
	if slices.Contains(s.Parts, Isolation) && s.Parts[0] != Down {
		s.Parts = slices.Insert(s.Parts, 0, Down) // the undisturbed run
	}
	return nil
}

func isCost(part string) bool { return within(part, Name+"/cost") }

func isTrial(part string) bool {
	return within(part, sectorParts) || within(part, planParts) || part == Reload
}

func needsDaemon(part string) bool { return isCost(part) || part == Reload }

func shortestRun(part string) time.Duration {
	switch {
	case isCost(part):
		return 0
	case within(part, sectorParts):
		return 2 * (recovery + time.Second)
	case part == Reload:
		return startup + 3*time.Second
	}
	return startup + 2*lastLook
}

func (s *Settings) armsOf(part string) []string {
	switch {
	case part == CostOffloads:
		return append(s.controllers(), HTB)
	case needsDaemon(part):
		return s.controllers()
	}
	return s.Arms
}

func (s *Settings) controllers() []string {
	return slices.DeleteFunc(slices.Clone(s.Arms), func(arm string) bool { return arm == report.Passthrough })
}

// lastLook is how long before the loads end the daemon's usage is read.
const lastLook = 250 * time.Millisecond

func (s *Settings) caseDuration() time.Duration { return cmp.Or(s.Duration, time.Minute) }

// trialDuration is that of each round, where a trial has several.
func (s *Settings) trialDuration(part string) time.Duration {
	if within(part, planParts) {
		return cmp.Or(s.Duration, 8*time.Second)
	}
	return cmp.Or(s.Duration, 30*time.Second)
}

func (s *Settings) trialLength(part string) time.Duration {
	if within(part, planParts) {
		return time.Duration(1+len(planTraffic)) * s.trialDuration(part)
	}
	return s.trialDuration(part)
}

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
	switch part {
	case CostKnown:
		return knownSeries(s.Known)
	case CostOffloads:
		return offloadSeries()
	}
	return rateSeries()
}

// Extent counts the calls of During, and adds up their lengths.
func (s *Settings) Extent() (calls int, length time.Duration) {
	for _, part := range s.Parts {
		runs := s.Runs * len(s.armsOf(part))
		add := func(each time.Duration) { calls, length = calls+runs, length+time.Duration(runs)*each }
		switch {
		case isCost(part):
			for _, one := range s.series(part) {
				add(s.seriesLength(part, one))
			}
		case isTrial(part):
			add(s.trialLength(part))
		default:
			add(s.caseDuration())
		}
	}
	return calls, length
}
