package isp

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"headgate/bench/internal/lab"
	"headgate/bench/internal/load"
	"headgate/bench/internal/measure"
	"headgate/internal/control"
	"headgate/internal/status"
)

// leastIdle is the share of the machine below which the daemon often waits for a core.
const leastIdle = 0.15

const (
	statusTimeout = 30 * time.Second
	// lateWakeUp uses most of what a sender keeps ready.
	lateWakeUp, toleratedLate = 10 * time.Millisecond, 0.02
)

// wakeUps counts this process's late ones. The emulators may have real-time
// priority, so they can be on time while the loads starve and leave lines idle.
type wakeUps struct{ all, late int }

func (w *wakeUps) sleepUntil(ctx context.Context, end time.Time) error {
	for time.Now().Before(end) && ctx.Err() == nil {
		due := time.Now().Add(min(20*time.Millisecond, time.Until(end)))
		time.Sleep(time.Until(due))
		if w.all++; time.Since(due) > lateWakeUp {
			w.late++
		}
	}
	return ctx.Err()
}

// linkStatus is what the daemon said of its link, and when.
type linkStatus struct {
	status.Link
	at time.Time
}

// status is empty in passthrough. It asks for no list, which would cost work
// for each known subscriber, and then a collection during the measurement.
func (r *rig) status() (linkStatus, error) {
	if r.daemon == nil {
		return linkStatus{status.Link{Subscribers: &status.Subscribers{}}, time.Now()}, nil
	}
	return r.ask(status.Query{})
}

func (r *rig) ask(query status.Query) (linkStatus, error) {
	var snapshot status.Snapshot
	if err := r.lab.Gateway.Do(func() error {
		conn, _, err := control.Dial("status")
		if err != nil {
			return err
		}
		defer conn.Close()
		return errors.Join(conn.SetDeadline(time.Now().Add(statusTimeout)), json.NewEncoder(conn).Encode(query), json.NewDecoder(conn).Decode(&snapshot))
	}); err != nil {
		return linkStatus{}, fmt.Errorf("asking the daemon's status: %w", err)
	}
	if len(snapshot.Links) != 1 || snapshot.Links[0].Subscribers == nil {
		return linkStatus{}, errors.New("the daemon's status has no subscribers")
	}
	return linkStatus{snapshot.Links[0], snapshot.Time}, nil
}

// clocks are the CPU times at a moment, which counts from the loads' zero.
type clocks struct {
	at, daemon, all time.Duration
	machine         lab.Cores
}

func (r *rig) clocks(zero time.Time) clocks {
	daemon := r.daemon.CPU()
	return clocks{time.Since(zero), daemon, daemon + r.lab.CPU(), lab.ReadCores()}
}

// watched is a usage that lacks its rate, as the logs may be read only after the loads end.
type watched struct {
	usage    Usage
	from, to time.Duration
}

// watch measures for a length of time. The questions to the daemon fall outside its CPU time.
func (r *rig) watch(ctx context.Context, zero time.Time, from, length time.Duration) (w watched, err error) {
	const samples = 4
	if err := load.Sleep(ctx, time.Until(zero.Add(from))); err != nil {
		return w, err
	}
	before, err := r.status()
	if err != nil {
		return w, err
	}
	first, wakeups := r.clocks(zero), wakeUps{}
	for i := range samples {
		if err := errors.Join(wakeups.sleepUntil(ctx, zero.Add(from+length*time.Duration(i+1)/samples)), r.sampleMemory(&w.usage)); err != nil {
			return w, err
		}
	}
	last := r.clocks(zero)
	after, err := r.status()
	if err != nil {
		return w, err
	}
	w.from, w.to = first.at, last.at
	perSecond := func(spent time.Duration) measure.Number {
		return measure.Milliseconds(spent) / measure.Number((w.to - w.from).Seconds())
	}
	u, counts := &w.usage, after.Subscribers
	u.CPU, u.LabCPU = perSecond(last.daemon-first.daemon), perSecond(last.all-first.all)
	u.Active, u.Busy, u.Tick = measure.Number(counts.Active), measure.Number(counts.Busy), measure.Number(counts.Tick)
	u.Control = measure.Number(1000 * (counts.ControlTime - before.Subscribers.ControlTime) / after.at.Sub(before.at).Seconds())
	r.noteShortage(last.machine.IdleSince(first.machine), wakeups)
	if r.daemon != nil && counts.Active != len(r.lines) {
		r.note(true, fmt.Sprintf("%d of %d subscribers have a controller", counts.Active, len(r.lines)))
	}
	return w, nil
}

func (r *rig) noteShortage(idle float64, wakeups wakeUps) {
	if idle < leastIdle {
		r.note(false, fmt.Sprintf("the machine was saturated: its cores were idle for %.0f%% of the time", 100*idle))
	}
	if share := float64(wakeups.late) / float64(max(1, wakeups.all)); share > toleratedLate {
		r.note(false, fmt.Sprintf("the loads fell behind: %.1f%% of their wake-ups were over %v late", 100*share, lateWakeUp))
	}
}

// sampleMemory keeps the highest values.
func (r *rig) sampleMemory(u *Usage) error {
	if r.daemon == nil {
		return nil
	}
	resident, residentErr := r.daemon.Resident()
	buffers, err := r.daemon.Buffers()
	u.Resident = max(u.Resident, measure.Number(resident)/1e6)
	u.Buffers = max(u.Buffers, measure.Number(buffers)/1e6)
	return errors.Join(residentErr, err)
}

// carrying completes the usage. UDP does not count.
func (w watched) carrying(logs []*measure.Log) Usage {
	rates := each(logs, func(log *measure.Log) (bytes measure.Number) {
		for _, flow := range log.Flows {
			if flow.Datagrams == nil {
				bytes += measure.Number(flow.Received.Before(w.to) - flow.Received.Before(w.from))
			}
		}
		return bytes * measure.Number(8/1e6/(w.to-w.from).Seconds())
	})
	for _, rate := range rates {
		w.usage.Rate += rate
	}
	if len(rates) > 0 {
		w.usage.Least, w.usage.Most = slices.Min(rates), slices.Max(rates)
	}
	return w.usage
}
