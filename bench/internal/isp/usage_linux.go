package isp

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"headgate/bench/internal/gauge"
	"headgate/bench/internal/load"
	"headgate/bench/internal/measure"
	"headgate/internal/control"
	"headgate/internal/status"
)

// leastIdle is the share of the machine below which the daemon often waits for a core.
const leastIdle = 0.15

const statusPatience = 30 * time.Second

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
	var snapshot status.Snapshot
	if err := r.lab.Gateway.Do(func() error {
		conn, _, err := control.Dial("status")
		if err != nil {
			return err
		}
		defer conn.Close()
		return errors.Join(conn.SetDeadline(time.Now().Add(statusPatience)),
			json.NewEncoder(conn).Encode(status.Query{}), json.NewDecoder(conn).Decode(&snapshot))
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
	machine         gauge.Cores
}

func (r *rig) clocks(zero time.Time) clocks {
	c := clocks{at: time.Since(zero), daemon: r.daemon.CPU(), machine: gauge.ReadCores()}
	c.all = c.daemon
	for _, p := range r.others {
		c.all += p.CPU()
	}
	return c
}

// watched is a usage that lacks its rate, as the logs may be read only after the loads end.
type watched struct {
	usage    Usage
	from, to time.Duration
}

// watch measures for a length of time. The questions to the daemon fall outside its CPU time.
func (r *rig) watch(ctx context.Context, zero time.Time, from, length time.Duration) (w watched, err error) {
	const samples = 4
	if err := new(alarm).sleepUntil(ctx, zero.Add(from)); err != nil {
		return w, err
	}
	before, err := r.status()
	if err != nil {
		return w, err
	}
	first, wakeups := r.clocks(zero), alarm{}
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
		return measure.Number(milliseconds(spent) / (w.to - w.from).Seconds())
	}
	u, counts := &w.usage, after.Subscribers
	u.CPU, u.LabCPU = perSecond(last.daemon-first.daemon), perSecond(last.all-first.all)
	u.Active, u.Busy, u.Tick = measure.Number(counts.Active), measure.Number(counts.Busy), measure.Number(counts.Tick)
	u.Control = measure.Number(1000 * (counts.ControlTime - before.Subscribers.ControlTime) / after.at.Sub(before.at).Seconds())
	if idle := last.machine.IdleSince(first.machine); idle < leastIdle {
		r.note(false, fmt.Sprintf("the machine was saturated: its cores were idle for %.0f%% of the time", 100*idle))
	}
	if problem := wakeups.problem(); problem != "" {
		r.note(false, problem)
	}
	if r.daemon != nil && counts.Active != len(r.lines) {
		r.note(true, fmt.Sprintf("%d of %d subscribers have a controller", counts.Active, len(r.lines)))
	}
	return w, nil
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
func (w watched) carrying(logs []*load.Log) Usage {
	for _, log := range logs {
		for _, flow := range log.Flows {
			if flow.Datagrams == nil {
				w.usage.Rate += measure.Number(flow.Received.Before(w.to) - flow.Received.Before(w.from))
			}
		}
	}
	w.usage.Rate *= measure.Number(8 / 1e6 / (w.to - w.from).Seconds())
	return w.usage
}
