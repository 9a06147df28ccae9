package sim

import (
	"fmt"
	"testing"
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/scenario"
	"headgate/cc"
	"headgate/internal/governor"
)

const pausedAt, resumedAt = 2 * time.Second, 9 * time.Second

// pausedCase fills a long buffer during a pause.
func pausedCase(load scenario.Load) *scenario.Case {
	c := plainCase(load.Direction)
	c.Duration, c.Link.Buffer.Time = resumedAt+5*time.Second, 500*time.Millisecond
	// The simulator splits a host's connections even in a pause, but never the gateway's.
	load.Flows, load.Stop, load.OnGateway = 2, c.Duration, load.Start > pausedAt
	c.Loads = []scenario.Load{load}
	return c
}

// afterResume visits what the status shows of each second, with the probes' least and greatest added delay.
func afterResume(t *testing.T, c *scenario.Case, visit func(end time.Duration, shown [2]governor.Reading, least, most time.Duration)) {
	t.Helper()
	config, shown := knee(t), map[time.Duration][2]governor.Reading{}
	config.Pause = scenario.Event{Start: pausedAt, End: resumedAt}
	config.OnPeriod = func(end time.Duration, p governor.Period) { shown[end] = p.Readings }
	probes := play(t, c, config).log.Probes
	for end := resumedAt + time.Second; end <= c.Duration; end += time.Second {
		least, most := time.Hour, time.Duration(0)
		for _, p := range probes {
			if rtt := p.Up + p.Down; p.Answered && p.Sent < end && p.Sent+rtt > end-time.Second {
				least, most = min(least, rtt-plainRTT), max(most, rtt-plainRTT)
			}
		}
		visit(end, shown[end], least, most)
	}
}

func TestStatusShowsTheQueueThatAPauseLeaves(t *testing.T) {
	bothWays(t, func(t *testing.T, d link.Direction) {
		for _, kind := range []scenario.Kind{scenario.Bulk, scenario.QUIC, scenario.VPN} {
			for _, start := range []time.Duration{0, pausedAt + time.Second} {
				t.Run(fmt.Sprint(kind, " from ", start), func(t *testing.T) {
					const margin = 5 * time.Millisecond
					afterResume(t, pausedCase(scenario.Load{Kind: kind, Direction: d, Start: start}), func(end time.Duration, shown [2]governor.Reading, least, most time.Duration) {
						if end == resumedAt+time.Second && most < 100*time.Millisecond {
							t.Fatalf("the pause has left only %v", most)
						}
						if queue := shown[cc.Up].Queue + shown[cc.Down].Queue; queue < least*8/10-margin || queue > most*12/10+margin {
							t.Errorf("at %v the status has %v, and the probes %v to %v", end, queue, least, most)
						}
					})
				})
			}
		}
	})
}

func TestStatusDoesNotTimeTheWindowsOfAPause(t *testing.T) {
	c := pausedCase(scenario.Load{Kind: scenario.Bulk, Direction: link.Down})
	c.NoServerTimestamps, c.Duration = true, resumedAt+2*time.Second
	afterResume(t, c, func(end time.Duration, shown [2]governor.Reading, least, most time.Duration) {
		if r := shown[cc.Down]; r.Measured && (r.Queue < least/2 || r.Queue > 2*most) {
			t.Errorf("at %v the status has %v, and the probes %v to %v", end, r.Queue, least, most)
		}
	})
}

func TestStatusClaimsNothingOfAnUplinkThatOnlyCarriesACall(t *testing.T) {
	for _, kind := range []scenario.Kind{scenario.Bulk, scenario.QUIC} {
		t.Run(fmt.Sprint(kind), func(t *testing.T) {
			c := pausedCase(scenario.Load{Kind: kind, Direction: link.Down, Start: pausedAt + time.Second})
			c.Loads = append(c.Loads, scenario.Load{Kind: scenario.UDP, Direction: link.Up, Flows: 1, Rate: 100e3, Stop: c.Duration})
			afterResume(t, c, func(end time.Duration, shown [2]governor.Reading, _, _ time.Duration) {
				if up := shown[cc.Up]; up.Queue > 15*time.Millisecond || up.Rate > 0 && up.State == "start" {
					t.Errorf("at %v the upload reads %+v", end, up)
				}
			})
		})
	}
}
