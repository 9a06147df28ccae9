package relay

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"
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
	return median(times), nil
}

func microseconds(d time.Duration) float64 { return 1e6 * d.Seconds() }
