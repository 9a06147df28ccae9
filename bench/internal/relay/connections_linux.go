package relay

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"headgate/bench/internal/lab"
	"headgate/bench/internal/link"
	"headgate/bench/internal/load"
	"headgate/bench/internal/measure"
)

const (
	// mostOpenings keeps a run within the ephemeral ports and conntrack's table.
	mostOpenings = 50_000
	// pause lets the relay fall asleep between samples, as it would at home.
	pause = time.Millisecond
)

// fetch opens a connection, asks, is answered and closes. It returns the time to the answer.
func (r *rig) fetch(port int) (time.Duration, error) {
	began := time.Now()
	c, err := r.connect(port)
	if err != nil {
		return 0, err
	}
	if err := c.exchange(); err != nil {
		c.client.reset()
		c.server.reset()
		return 0, err
	}
	return time.Since(began), c.finish()
}

// measureOpenings has many callers fetch as fast as they can.
func measureOpenings(ctx context.Context, r *rig, s Settings, got figures) error {
	ctx, cancel := context.WithTimeout(ctx, s.Duration)
	defer cancel()
	var done, failed atomic.Int64
	var slowest [mostPorts]time.Duration
	var errs [mostPorts]error
	var callers sync.WaitGroup
	began, cpu := time.Now(), r.relay.CPU()
	for port := range mostPorts {
		callers.Go(func() {
			errs[port] = r.lab.Client.Do(func() error {
				for ctx.Err() == nil && done.Load() < mostOpenings {
					took, err := r.fetch(port)
					if err != nil {
						// Its listener may now hold a stray connection, so this caller ends.
						failed.Add(1)
						break
					}
					done.Add(1)
					slowest[port] = max(slowest[port], took)
				}
				return nil
			})
		})
	}
	callers.Wait()
	got["open.rate"] = float64(done.Load()) / time.Since(began).Seconds()
	got["open.failures"], got["open.slowest"] = float64(failed.Load()), 1e3*slices.Max(slowest[:]).Seconds()
	if r.relay != nil && done.Load() > 0 {
		got["open.cpu"] = microseconds(r.relay.CPU()-cpu) / float64(done.Load())
	}
	return errors.Join(errs[:]...)
}

// measureLatency times one thing at a time on a quiet gateway.
func measureLatency(ctx context.Context, r *rig, s Settings, got figures) error {
	if err := r.grow(ctx, 1); err != nil {
		return err
	}
	return r.lab.Client.Do(func() (err error) {
		if got["first_byte"], err = medianTime(ctx, s.Duration/2, func() (time.Duration, error) { return r.fetch(0) }); err != nil {
			return err
		}
		got["round_trip"], err = medianTime(ctx, s.Duration/2, r.open[0].roundTrip)
		return err
	})
}

func (c connection) roundTrip() (time.Duration, error) {
	began := time.Now()
	err := c.exchange()
	return time.Since(began), err
}

// medianTime samples for a while, and answers in microseconds.
func medianTime(ctx context.Context, length time.Duration, sample func() (time.Duration, error)) (float64, error) {
	var times []float64
	for began := time.Now(); len(times) == 0 || time.Since(began) < length; time.Sleep(pause) {
		took, err := sample()
		if err := errors.Join(err, ctx.Err()); err != nil {
			return 0, err
		}
		times = append(times, microseconds(took))
	}
	return measure.Median(times), nil
}

func microseconds(d time.Duration) float64 { return 1e6 * d.Seconds() }

// footprint is what the relay's processes hold, and the kernel's structures, in bytes.
type footprint struct{ resident, descriptors, allDescriptors, slab int }

func (r *rig) footprint() (f footprint, err error) {
	if r.relay != nil {
		f.allDescriptors, f.descriptors = r.relay.Descriptors()
		f.resident, err = r.relay.Resident()
	}
	if err == nil {
		f.slab, err = lab.Slab()
	}
	return f, err
}

// restingFootprint waits while the kernel frees what earlier runs left.
func (r *rig) restingFootprint(ctx context.Context) (f footprint, err error) {
	const step, steady = 500 * time.Millisecond, 256 << 10
	for began := time.Now(); ; {
		before := f
		if f, err = r.footprint(); err != nil || before.slab != 0 && before.slab-f.slab < steady || time.Since(began) > callTimeout {
			return f, err
		}
		if err := load.Sleep(ctx, step); err != nil {
			return f, err
		}
	}
}

// idle measures the cost of connections that carry nothing.
func idle(count int) experiment {
	name := fmt.Sprintf("idle%d.", count)
	return experiment{connections: count, play: func(ctx context.Context, r *rig, s Settings, got figures) error {
		// The first connections also bring in the code that serves all the others.
		if err := r.lab.Client.Do(func() (err error) {
			for port := 0; port < mostPorts && err == nil; port++ {
				_, err = r.fetch(port)
			}
			return err
		}); err != nil {
			return err
		}
		empty, err := r.restingFootprint(ctx)
		if err != nil {
			return err
		}
		opening := r.relay.CPU()
		if err := r.grow(ctx, count); err != nil {
			return err
		}
		opening = r.relay.CPU() - opening
		if err := load.Sleep(ctx, s.Duration*3/2); err != nil {
			return err
		}
		resting := r.relay.CPU()
		if err := load.Sleep(ctx, s.Duration); err != nil {
			return err
		}
		resting = r.relay.CPU() - resting
		full, err := r.footprint()
		if err != nil {
			return err
		}
		each := func(total int) float64 { return float64(total) / float64(count) }
		got[name+"slab"] = each(full.slab-empty.slab) / 1024
		if r.relay != nil {
			got["empty.resident"] = float64(empty.resident) / 1e6
			got[name+"resident"] = each(full.resident-empty.resident) / 1024
			got[name+"descriptors"] = each(full.descriptors - empty.descriptors)
			got[name+"all_descriptors"] = each(full.allDescriptors - empty.allDescriptors)
			got[name+"open_cpu"] = microseconds(opening) / float64(count)
			got[name+"cpu"] = 100 * resting.Seconds() / s.Duration.Seconds()
		}
		got[name+"round_trip"], err = medianTime(ctx, s.Duration/10, r.open[0].roundTrip)
		return err
	}}
}

// measureDay keeps many connections open and some of them busy, half in each
// direction. Then all their receivers stop reading.
func measureDay(ctx context.Context, r *rig, s Settings, got figures) (err error) {
	if err := r.grow(ctx, dayConnections); err != nil {
		return err
	}
	var t transfers
	for i, c := range r.open[:dayBusy] {
		t.add(c, link.Directions[i%2])
	}
	defer func() { err = errors.Join(err, t.end()) }()
	began := time.Now()
	if got["day.busy"], err = r.peakMemory(ctx, s.Duration); err != nil {
		return err
	}
	got["day.rate"] = 8 * float64(t.received.Load()) / 1e6 / time.Since(began).Seconds()
	t.stalled.Store(true)
	got["day.stalled"], err = r.peakMemory(ctx, s.Duration/2)
	return err
}

// peakMemory is the most megabytes seen in the relay's processes, sockets and pipes together.
func (r *rig) peakMemory(ctx context.Context, length time.Duration) (float64, error) {
	const samples = 6
	peak := 0
	for range samples {
		if err := load.Sleep(ctx, length/samples); err != nil {
			return 0, err
		}
		resident, residentErr := r.relay.Resident()
		buffers, err := r.relay.Buffers()
		if err := errors.Join(residentErr, err); err != nil {
			return 0, err
		}
		peak = max(peak, resident+buffers)
	}
	return float64(peak) / 1e6, nil
}
