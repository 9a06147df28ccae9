package ab

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/load"
	"headgate/internal/units"
)

// pattern is a load: the directions that are busy.
type pattern struct {
	name string
	ways []link.Direction
}

var patterns = []pattern{
	{"down", []link.Direction{link.Down}},
	{"up", []link.Direction{link.Up}},
	{"both", link.Directions[:]},
}

const (
	usualRuns = 3
	// longestUsual bounds how far a slow link lengthens a run.
	longestUsual = time.Minute
	// wireShare is what crosses the link for each byte of data: headers, acknowledgements and some repeats.
	wireShare = 1.12
	// rateMargin allows for a link that is faster than it was in the trial.
	rateMargin = 1.15
)

// length is how long a run must be: in time, in round trips, and in packets of the slower direction.
type length struct {
	time    time.Duration
	trips   int
	packets float64
}

var (
	usual = length{10 * time.Second, 40, 400}
	// Below a sound run, a repeat is worth less than a longer run. The shortest is just past slow start.
	sound    = length{2 * time.Second, 20, 150}
	shortest = length{time.Second, 14, 75}
)

func (p plan) lasting(l length) time.Duration {
	d := max(l.time, time.Duration(l.trips)*p.rtt)
	for _, traffic := range p.loads {
		for _, way := range traffic.ways {
			d = max(d, min(time.Duration(l.packets*link.MTU/p.rates[way]*float64(time.Second)), longestUsual))
		}
	}
	return min(d.Round(load.Step), LongestRun)
}

// survey is what is known of a link before the comparison.
type survey struct {
	rtt      time.Duration
	rates    [2]float64    // bytes of data a second, by link.Direction
	partial  bool          // the trial ended in slow start, so the rates may be far higher
	overhead time.Duration // of a run: its start, and the wait for the buffer to drain
	queue    time.Duration // how much data a run spends beyond what it reads, in time at its rate
}

// plan is the runs to make.
type plan struct {
	survey
	loads    []pattern
	runs     int
	duration time.Duration
}

func steps(d time.Duration) int { return int(d / load.Step) }

// fullSettle is the lab's start-up.
func (s survey) fullSettle() time.Duration { return max(2*time.Second, 10*s.rtt).Round(load.Step) }

func (p plan) settle() time.Duration {
	return min(p.fullSettle(), (p.duration / 2).Truncate(load.Step))
}

func (p plan) count() int { return 2 * p.runs * len(p.loads) }

func (p plan) time() time.Duration { return time.Duration(p.count()) * (p.duration + p.overhead) }

func (p plan) bytes() int64 {
	rate := 0.0
	for _, traffic := range p.loads {
		for _, way := range traffic.ways {
			rate += p.rates[way]
		}
	}
	return int64(float64(2*p.runs) * (p.duration + p.queue).Seconds() * rate * wireShare)
}

func (p plan) String() string {
	names := make([]string, len(p.loads))
	for i, traffic := range p.loads {
		names[i] = traffic.name
	}
	return fmt.Sprintf("%d runs of %s (%s)", p.count(), units.FormatDuration(p.duration), strings.Join(names, ", "))
}

func (p plan) neededBytes() int64 { return int64(float64(p.bytes()) * rateMargin) }

// wanted is the plan if nothing limits it.
func (s settings) wanted(found survey) plan {
	p := plan{survey: found, loads: s.loads, runs: s.Runs, duration: s.duration}
	if p.runs == 0 {
		p.runs = usualRuns
	}
	if p.duration == 0 {
		p.duration = p.lasting(usual)
	}
	return p
}

// fit shortens the runs, then makes fewer, and then leaves out loads: for want of bytes, those that move the most.
// If nothing fits, it returns the least plan that there is.
func (p plan) fit(time time.Duration, bytes int64) (plan, bool) {
	for longest := p.duration; ; {
		least := min(p.lasting(shortest), longest)
		if p.runs > 1 {
			least = min(p.lasting(sound), longest)
		}
		for p.duration = longest; p.duration >= least; p.duration -= load.Step {
			if p.time() <= time && p.neededBytes() <= bytes {
				return p, true
			}
		}
		switch p.duration = least; {
		case p.runs > 1:
			p.runs--
		case len(p.loads) > 1 && p.time() > time:
			p.loads = p.loads[:len(p.loads)-1]
		case len(p.loads) > 1:
			p.loads = p.withoutHeaviest()
		default:
			return p, false
		}
	}
}

func (p plan) withoutHeaviest() []pattern {
	alone := func(traffic pattern) int64 {
		p.loads = []pattern{traffic}
		return p.bytes()
	}
	loads, heaviest := slices.Clone(p.loads), 0
	for i, traffic := range loads {
		if alone(traffic) >= alone(loads[heaviest]) {
			heaviest = i
		}
	}
	return slices.Delete(loads, heaviest, heaviest+1)
}
