package relay

import (
	"context"
	"errors"
	"fmt"
	"time"

	"headgate/bench/internal/gauge"
	"headgate/bench/internal/link"
)

// footprint is what the relay's processes hold, and the kernel's structures, in bytes.
type footprint struct{ resident, descriptors, allDescriptors, slab int }

func (r *rig) footprint() (f footprint, err error) {
	if r.relay != nil {
		f.allDescriptors, f.descriptors = r.relay.Descriptors()
		f.resident, err = r.relay.Resident()
	}
	if err == nil {
		f.slab, err = gauge.Slab()
	}
	return f, err
}

// restingFootprint waits while the kernel frees what earlier runs left.
func (r *rig) restingFootprint(ctx context.Context) (f footprint, err error) {
	const step, steady = 500 * time.Millisecond, 256 << 10
	for began := time.Now(); ; {
		before := f
		if f, err = r.footprint(); err != nil || before.slab != 0 && before.slab-f.slab < steady || time.Since(began) > patience {
			return f, err
		}
		if err := sleep(ctx, step); err != nil {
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
		if err := sleep(ctx, s.Duration*3/2); err != nil {
			return err
		}
		resting := r.relay.CPU()
		if err := sleep(ctx, s.Duration); err != nil {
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
		if err := sleep(ctx, length/samples); err != nil {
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
