package isp

import (
	"context"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"headgate/bench/internal/lab"
	"headgate/bench/internal/link"
	"headgate/bench/internal/load"
	"headgate/bench/internal/measure"
	"headgate/bench/internal/scenario"
)

// design is a trial's network, and what happens in it. Nobody has had a connection before play.
type design struct {
	about   string
	members []member
	sectors []link.Sector
	// network is as in LibreQoS's network.json.
	network map[string]node
	play    func(context.Context, *trialRig) (findings, error)
}

type node struct {
	Down     float64         `json:"downloadBandwidthMbps"`
	Up       float64         `json:"uploadBandwidthMbps"`
	Children map[string]node `json:"children,omitempty"`
}

// trialRig is one run of a design.
type trialRig struct {
	rig
	members    []member
	seed       uint64
	controller string
	list       string // a path
}

func (s *Settings) design(part string) design {
	d := link.Down
	if strings.HasSuffix(part, "/up") {
		d = link.Up
	}
	switch {
	case within(part, sectorParts):
		return sectorDesign(d, s.trialDuration(part))
	case within(part, planParts):
		return planDesign(d, s.trialDuration(part))
	}
	return reloadDesign(s.experiment(Down), s.trialDuration(part))
}

// runTrials interleaves the arms.
func (s *Settings) runTrials(ctx context.Context, part string) ([]Trial, error) {
	d, arms := s.design(part), s.armsOf(part)
	trials, runs := make([]Trial, len(arms)), make([][]findings, len(arms))
	for run := 1; run <= s.Runs; run++ {
		for i, arm := range arms {
			r := &trialRig{
				rig:     rig{bridge: s.Bridge, validity: &trials[i].Validity, label: fmt.Sprintf("run %d", run)},
				members: d.members, seed: s.Seed + uint64(run-1), controller: s.EndpointCC,
			}
			if err := s.During(part+", "+arm, s.trialLength(part), func() error {
				found, err := r.try(ctx, d, s.Daemon(part, arm, run))
				runs[i] = append(runs[i], found)
				return err
			}); err != nil {
				return nil, err
			}
		}
	}
	for i, arm := range arms {
		trials[i].Name, trials[i].Arm, trials[i].About = part, arm, d.about
		trials[i].judge(runs[i])
	}
	return trials, nil
}

func (r *trialRig) try(ctx context.Context, d design, args []string) (found findings, err error) {
	directory, err := os.MkdirTemp("", "headgate-isp")
	if err != nil {
		return found, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(directory)) }()
	r.list = filepath.Join(directory, "subscribers.csv")
	if err := r.writeList(len(d.members)); err != nil {
		return found, err
	}
	r.sectors, r.ipv6 = d.sectors, slices.ContainsFunc(d.members, func(m member) bool { return m.traffic == Dual })
	for _, m := range d.members {
		r.lines = append(r.lines, m.line)
	}
	r.flags = []string{"--subscriber-list", r.list}
	if d.network != nil {
		path := filepath.Join(directory, "network.json")
		text, err := json.Marshal(d.network)
		if err := errors.Join(err, os.WriteFile(path, text, 0o600)); err != nil {
			return found, err
		}
		r.flags = append(r.flags, "--network", path)
	}
	err = r.start(ctx, args, r.seed, func(ctx context.Context) (err error) {
		found, err = d.play(ctx, r)
		return err
	})
	return found, err
}

// writeList names the members, and others up to the count.
func (r *trialRig) writeList(count int) error {
	rows := [][]string{{"name", "prefixes", "down", "up", "parent"}}
	for n := range count {
		var m member
		if n < len(r.members) {
			m = r.members[n]
		}
		plan := ""
		if m.plan > 0 {
			plan = rate(m.plan)
		}
		ipv4, ipv6 := lab.PrefixesOf(n)
		rows = append(rows, []string{fmt.Sprint("subscriber ", n), ipv4.String() + " " + ipv6.String(), plan, plan, m.parent})
	}
	var text strings.Builder
	return errors.Join(csv.NewWriter(&text).WriteAll(rows), os.WriteFile(r.list, []byte(text.String()), 0o600))
}

// measured is what one member did, over IPv4 and perhaps IPv6.
type measured struct {
	direction  link.Direction
	ipv4, ipv6 *measure.Stretches
}

// rate is in bits per second of IP packets.
func (m measured) rate(from, to time.Duration) measure.Number {
	sum := m.ipv4.Rate(m.direction, from, to)
	if m.ipv6 != nil {
		const longerHeader = 20
		sum += m.ipv6.Rate(m.direction, from, to) * link.MTU / (link.MTU - longerHeader)
	}
	return sum
}

// load keeps some members busy, while beside runs. A flow that breaks makes the run void.
func (r *trialRig) load(ctx context.Context, busy []int, d link.Direction, zero time.Time, duration time.Duration, beside func(context.Context) error) ([]measured, error) {
	all, failures := make([]measured, len(busy)), make([][2][]string, len(busy))
	jobs, ctx := errgroup.WithContext(ctx)
	for i, n := range busy {
		c := r.members[n].loaded(d, duration, lineSeed(r.seed, n))
		play := func(run func(context.Context, *lab.Lab, *scenario.Case, string, time.Time) (*measure.Log, error), own *lab.Lab, into **measure.Stretches, broken *[]string) {
			jobs.Go(func() error {
				log, err := run(ctx, own, c, r.controller, zero)
				if err == nil {
					*into, *broken = new(measure.NewStretches(c, log)), log.Failures
				}
				return err
			})
		}
		all[i].direction = d
		if play(load.Run, r.lab.Subscriber(n), &all[i].ipv4, &failures[i][0]); r.members[n].traffic == Dual {
			play(load.Unprobed, r.lab.SubscriberOverIPv6(n), &all[i].ipv6, &failures[i][1])
		}
	}
	if beside != nil {
		jobs.Go(func() error { return beside(ctx) })
	}
	jobs.Go(func() error {
		before, wakeups := lab.ReadCores(), wakeUps{}
		err := wakeups.sleepUntil(ctx, zero.Add(duration))
		r.noteShortage(lab.ReadCores().IdleSince(before), wakeups)
		return err
	})
	err := jobs.Wait()
	for i, n := range busy {
		for _, failure := range slices.Concat(failures[i][:]...) {
			r.note(true, fmt.Sprintf("subscriber %d: %s", n, failure))
		}
	}
	return all, err
}
