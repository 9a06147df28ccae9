// Package papers repeats the experiments of the five papers that headgate builds
// on, and sets our figures beside theirs. docs/papers.md discusses the results.
//
// Each paper has a file that says what to run, where, and what to read from it.
// The settings that a paper leaves open are constants there, with their reasons.
package papers

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"
)

// Paper is a set of experiments.
type Paper struct {
	Name, Title string
	design      func(*plan)
}

// All lists the papers in the order in which they run.
var All = []Paper{
	{"bfa", "TCP-BFA: Buffer Fill Avoidance", bfa},
	{"sweet", "Sweet TCP", sweet},
	{"africa", "TCP-Africa", africa},
	{"mathis", "The macroscopic behavior of TCP congestion avoidance", mathis},
	{"freedrop", "Free-Drop TCP", freeDrop},
	{"crosscheck", "The simulator against the lab", crossCheck},
}

// Select finds papers by name, in any letter case. No name, or "all", selects them all.
func Select(names []string) (selected []Paper, err error) {
	if len(names) == 0 {
		return All, nil
	}
	for _, name := range names {
		name, known := strings.ToLower(name), false
		for _, paper := range All {
			if name != "all" && paper.Name != strings.ReplaceAll(strings.TrimPrefix(name, "tcp-"), "-", "") {
				continue
			}
			if known = true; !slices.ContainsFunc(selected, func(p Paper) bool { return p.Name == paper.Name }) {
				selected = append(selected, paper)
			}
		}
		if !known {
			return nil, fmt.Errorf("no paper is named %q: choose %s or all", name, strings.Join(allNames(), ", "))
		}
	}
	return selected, nil
}

func allNames() (names []string) {
	for _, paper := range All {
		names = append(names, paper.Name)
	}
	return names
}

// Config is how papers are run.
type Config struct {
	Seed uint64
	// Quick cuts each run to a fifth, and repeats none.
	Quick bool
	// Lab plays a setup on the real kernel, and takes overlapping calls. If it is
	// nil, only the simulator runs.
	Lab func(context.Context, Setup) (*Outcome, error)
	// Progress is told in a line what is about to run.
	Progress func(string)
}

// Run repeats a paper's experiments.
func (paper Paper) Run(ctx context.Context, config Config) (*Section, error) {
	p := &plan{Config: config, section: Section{Name: paper.Name, Title: paper.Title}}
	paper.design(p)
	if err := p.simulate(ctx); err != nil {
		return nil, err
	}
	if err := p.play(ctx); err != nil {
		return nil, err
	}
	for _, conclude := range p.conclusions {
		conclude()
	}
	return &p.section, nil
}

// The labs of one wave run side by side. These limits keep that within about one core.
const (
	mostLabs       = 20
	mostPacketRate = 9000 // per second
)

func (p *plan) simulate(ctx context.Context) error {
	p.Progress(fmt.Sprintf("%s: %d runs in the simulator", p.section.Name, len(p.simulated)))
	return runAll(ctx, p.simulated, runtime.GOMAXPROCS(0), simulate)
}

func runAll(ctx context.Context, runs []*run, atOnce int, do func(context.Context, Setup) (*Outcome, error)) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(atOnce)
	for _, r := range runs {
		group.Go(func() (err error) {
			r.outcome, err = do(ctx, r.setup)
			return err
		})
	}
	return group.Wait()
}

// play comes after the simulations, which would disturb the lab.
func (p *plan) play(ctx context.Context) error {
	waves, err := intoWaves(ctx, p.played)
	if err != nil {
		return err
	}
	left := time.Duration(0)
	for _, wave := range waves {
		left += wave[0].setup.Duration
	}
	for _, wave := range waves {
		p.Progress(fmt.Sprintf("%s: %d runs side by side in the lab, %v left", p.section.Name, len(wave), left.Round(time.Second)))
		if err := runAll(ctx, wave, len(wave), p.Lab); err != nil {
			return err
		}
		left -= wave[0].setup.Duration
	}
	p.noteTheLab()
	return nil
}

// intoWaves puts each wave's longest run first. It asks the simulator how many packets a run will carry.
func intoWaves(ctx context.Context, runs []*run) (waves [][]*run, err error) {
	var packetRates []float64
	longestFirst := func(a, b *run) int { return cmp.Compare(b.setup.Duration, a.setup.Duration) }
	for _, r := range slices.SortedStableFunc(slices.Values(runs), longestFirst) {
		forecast, err := simulate(ctx, r.setup)
		if err != nil {
			return nil, err
		}
		rate, n := totalThroughput(forecast), 0
		for n < len(waves) && (len(waves[n]) == mostLabs || packetRates[n]+rate > mostPacketRate) {
			n++
		}
		if n == len(waves) {
			waves, packetRates = append(waves, nil), append(packetRates, 0)
		}
		waves[n], packetRates[n] = append(waves[n], r), packetRates[n]+rate
	}
	return waves, nil
}

func (p *plan) noteTheLab() {
	var doubtful []string
	void := 0
	for _, r := range p.played {
		if r.outcome.Problem != "" {
			doubtful = append(doubtful, r.outcome.Problem)
		}
		if r.outcome.Void {
			void++
		}
		if path := r.outcome.Path; labSource(path) == PortableLab {
			note := fmt.Sprintf("The lab ran on the portable path (%s): %s.", path.Reason, path.Limit)
			if !slices.Contains(p.section.Notes, note) {
				p.section.Notes = append(p.section.Notes, note)
			}
		}
	}
	if len(doubtful) > 0 {
		p.section.Notes = append(p.section.Notes,
			fmt.Sprintf("The machine was too busy in %d of %d lab runs. In the first, %s.", len(doubtful), len(p.played), doubtful[0]))
	}
	if void > 0 {
		p.section.Notes = append(p.section.Notes, fmt.Sprintf("Void runs: %d. The lab's figures that need them are left out.", void))
	}
}
