package isp

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"time"

	"headgate/bench/internal/emulator"
	"headgate/bench/internal/gauge"
	"headgate/bench/internal/lab"
	"headgate/bench/internal/link"
	"headgate/bench/internal/load"
)

// rig is a fresh lab in which every subscriber has had a connection.
type rig struct {
	lab   *lab.Lab
	lines []line
	// daemon is nil in passthrough. The others are the emulators, and this process with the loads.
	daemon *gauge.Relay
	others []gauge.Process
	// conduct is shared with the arm's other runs, so each note begins with the label.
	conduct *Conduct
	label   string
}

// run builds the lab, calls play, and leaves nothing. With no arguments there is no daemon.
func (r *rig) run(ctx context.Context, args []string, seed uint64, play func(context.Context) error) (err error) {
	if r.lab, err = lab.Build(lab.Config{Provider: true}); err != nil {
		return err
	}
	defer r.lab.Close()
	r.others = []gauge.Process{gauge.Process(os.Getpid())}
	var modems, paths []link.Config
	for n, l := range r.lines {
		modems, paths = append(modems, l.modem(lineSeed(seed, n))), append(paths, l.path())
	}
	return r.across("the modems", r.lab.Wire, modems, func() error {
		return r.across("the internet", r.lab.Internet, paths, func() error {
			return r.underDaemon(ctx, args, func(ctx context.Context) error {
				if err := r.introduce(ctx); err != nil {
					return err
				}
				return play(ctx)
			})
		})
	})
}

// lineSeed keeps the subscribers' probes and losses out of step.
func lineSeed(seed uint64, n int) uint64 { return seed<<16 + uint64(n) }

// across calls play while an emulator runs.
func (r *rig) across(name string, in *lab.Namespace, lines []link.Config, play func() error) error {
	wire, err := emulator.Start(in, emulator.Config{Lines: lines, SparedPort: load.ProbePort})
	if err != nil {
		return err
	}
	r.others = append(r.others, gauge.Process(wire.PID()))
	// No line changes with time, so any zero will do.
	if err = wire.Begin(time.Now()); err == nil {
		err = play()
	}
	health, stopErr := wire.Stop()
	r.conduct.Emulators = append(r.conduct.Emulators, health)
	if problem := health.Problem(); problem != "" {
		r.note(health.Void(), name+": "+problem)
	}
	return errors.Join(err, stopErr)
}

func (r *rig) underDaemon(ctx context.Context, args []string, play func(context.Context) error) error {
	if len(args) == 0 {
		return play(ctx)
	}
	// A connection that was passed for want of CPU would measure forwarding.
	args = append(args, "--link", lab.AccessInterface, "--subscribers", lab.SubscriberPrefix().String(), "--starved", "split", "--grace", "0s")
	daemon, err := r.lab.StartDaemon(ctx, args)
	if err != nil {
		return err
	}
	var failure error
	if r.daemon, failure = gauge.Headgate(daemon); failure == nil {
		failure = play(daemon.WhileRunning(ctx))
	}
	if failure == nil {
		failure = r.checkAllSplit()
	}
	warnings, err := daemon.Stop()
	if err != nil {
		return err
	}
	for _, warning := range warnings {
		r.note(false, warning)
	}
	r.conduct.Path = daemon.UploadPath()
	return failure
}

func (r *rig) checkAllSplit() error {
	now, err := r.status()
	if err != nil {
		return err
	}
	for _, reason := range slices.Sorted(maps.Keys(now.Passed)) {
		if count := now.Passed[reason]; count > 0 {
			r.note(false, fmt.Sprintf("%d connections passed through: %s", count, reason))
		}
	}
	return nil
}

func (r *rig) note(void bool, text string) {
	r.conduct.Void = r.conduct.Void || void
	if text = r.label + ": " + text; !slices.Contains(r.conduct.Notes, text) {
		r.conduct.Notes = append(r.conduct.Notes, text)
	}
}
