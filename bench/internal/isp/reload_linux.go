package isp

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"headgate/bench/internal/load"
	"headgate/bench/internal/measure"
)

const (
	reloadedList = 10_000
	// A reload may take reloadTime. Delay is compared between that time after each, and as long before it.
	reloadTime = time.Second
)

func reloadDesign(e experiment, duration time.Duration) design {
	members := make([]member, len(e.lines))
	for n, l := range e.lines {
		members[n].line = l
	}
	for i, n := range e.busy {
		members[n] = e.member(i)
	}
	var moments []time.Duration
	for at := startup + 2*reloadTime; at+reloadTime <= duration; at += 3 * reloadTime {
		moments = append(moments, at)
	}
	return design{
		about:   fmt.Sprintf("A list of %d is reloaded %d times, with %d subscribers busy.", reloadedList, len(moments), len(e.busy)),
		members: members,
		play: func(ctx context.Context, r *trialRig) (f findings, err error) {
			var times []measure.Number
			got, err := r.load(ctx, e.busy, e.direction, r.lab.Zero, duration, func(ctx context.Context) error {
				for i, at := range moments {
					took, err := r.reload(ctx, reloadedList+i%2, r.lab.Zero.Add(at))
					if times = append(times, measure.Milliseconds(took)); err != nil {
						return err
					}
				}
				return nil
			})
			if err != nil {
				return f, err
			}
			// A subscriber's figure is the median over the reloads, and its allowance that of isp/isolation.
			p95 := func(m measured, offset time.Duration) measure.Number {
				return measure.Median(each(moments, func(at time.Duration) measure.Number { return m.ipv4.Delay(95, at+offset, at+offset+reloadTime) }))
			}
			var rises, excesses []measure.Number
			for i, n := range e.busy {
				rise := p95(got[i], 0) - p95(got[i], -reloadTime)
				rises, excesses = append(rises, rise), append(excesses, rise/(delayTolerance+measure.Number(e.lines[n].packetTime(e.direction))))
			}
			spread := func(subject string, values []measure.Number, most *measure.Number) {
				f.add(subject, "median", measure.Median(values), nil, nil)
				f.add(subject, "worst", slices.Max(values), nil, most)
			}
			spread("a reload's ms", times, bound(measure.Milliseconds(reloadTime)))
			spread("a subscriber's rise in p95, ms", rises, nil)
			spread("rise / allowed", excesses, bound(1))
			return f, nil
		},
	}
}

// reload times how long the status takes to show a list of a new length.
func (r *trialRig) reload(ctx context.Context, count int, at time.Time) (time.Duration, error) {
	if err := errors.Join(r.writeList(count), load.Sleep(ctx, time.Until(at))); err != nil {
		return 0, err
	}
	start := time.Now()
	for err := r.lab.Reload(); time.Since(start) < statusTimeout; err = load.Sleep(ctx, 20*time.Millisecond) {
		now, statusErr := r.status()
		if err := errors.Join(err, statusErr); err != nil || now.Subscribers.Listed == count {
			return time.Since(start), err
		}
	}
	return 0, errors.New("the daemon did not reload its list")
}
