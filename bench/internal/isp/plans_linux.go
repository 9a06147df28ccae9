package isp

import (
	"context"
	"fmt"
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/measure"
)

// modemFactor times the plan is a modem's rate, so that only the plan holds a subscriber back.
const modemFactor = 3

// planDesign loads the slow plans together, and then each fast one alone, which is what two cores can emulate.
func planDesign(d link.Direction, duration time.Duration) design {
	const fast = 100e6
	var members []member
	rounds := make([][]int, 1)
	for _, plan := range []float64{2e6, 10e6, fast} {
		for _, traffic := range planTraffic {
			if plan == fast {
				rounds = append(rounds, nil)
			}
			rounds[len(rounds)-1] = append(rounds[len(rounds)-1], len(members))
			l := line{rates: [2]float64{modemFactor * plan, modemFactor * plan}, access: 10 * time.Millisecond, internet: 20 * time.Millisecond}
			members = append(members, member{line: l, traffic: traffic, flows: 2, plan: plan})
		}
	}
	return design{
		about:   fmt.Sprintf("Each is the percentage of its plan that a subscriber got from %g s to %g s.", startup.Seconds(), duration.Seconds()),
		members: members,
		play: func(ctx context.Context, r *trialRig) (f findings, err error) {
			for _, busy := range rounds {
				got, err := r.load(ctx, busy, d, time.Now().Add(lead), duration, nil)
				if err != nil {
					return f, err
				}
				for i, n := range busy {
					share := 100 * got[i].rate(startup, duration) / measure.Number(members[n].plan)
					f.add(string(members[n].traffic), rate(members[n].plan), share, bound(100-planTolerance), bound(100+planTolerance))
				}
			}
			return f, nil
		},
	}
}
