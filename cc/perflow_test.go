package cc

import (
	"math/rand/v2"
	"testing"
	"time"
)

// soloRun is one flow under a per-flow algorithm.
type soloRun struct {
	controller Controller
	flow       *Flow
	now        time.Duration
}

const soloMSS, soloRTT = 1000, 100 * time.Millisecond

func newSoloRun(name string) *soloRun {
	r := &soloRun{controller: governing[name](Up, Limits{}), flow: &Flow{MSS: soloMSS, HandshakeRTT: soloRTT}}
	r.controller.OnOpen(r.flow)
	return r
}

// tick returns the window in segments.
func (r *soloRun) tick(after time.Duration, report Report) int {
	r.now += after
	r.flow.Report = report
	r.controller.OnTick(Tick{Now: r.now, Flows: []*Flow{r.flow}})
	return r.flow.Window / soloMSS
}

func TestPerFlowHalvesOncePerRoundTrip(t *testing.T) {
	r := newSoloRun("bfa")
	for i, step := range []struct {
		after  time.Duration
		report Report
		want   int
	}{
		{soloRTT, Report{Delivered: 30 * soloMSS}, 32},
		{soloRTT, Report{Lost: 3}, 16},
		{soloRTT / 2, Report{Lost: 3}, 16},
		{soloRTT / 2, Report{Lost: 1}, 8},
		{soloRTT / 2, Report{TimedOut: true}, 1},
	} {
		if got := r.tick(step.after, step.report); got != step.want {
			t.Fatalf("step %d: the window is %d segments, want %d", i, got, step.want)
		}
	}
}

func TestPerFlowWindowGrowsOnlyInUse(t *testing.T) {
	for _, name := range []string{"bfa", "sweet"} {
		r := newSoloRun(name)
		for range 100 {
			trickle := Report{Delivered: soloMSS / 10, Samples: []Sample{{At: r.now, RTT: soloRTT}}}
			if got := r.tick(soloRTT, trickle); got != renoFirstWindow {
				t.Fatalf("%s: a trickle moved the window to %d segments", name, got)
			}
		}
	}
}

func TestPerFlowWindowIsNeverBelowOneSegment(t *testing.T) {
	for _, name := range []string{"bfa", "sweet"} {
		for seed := range uint64(100) {
			r, random := newSoloRun(name), rand.New(rand.NewPCG(seed, 0))
			// Of any magnitude up to some seconds, and now and then zero.
			duration := func() time.Duration { return time.Duration(random.Int64N(1 << random.IntN(34))) }
			for range 300 {
				report := Report{Delivered: random.IntN(1 << random.IntN(20)), Lost: random.IntN(20) / 19, TimedOut: random.IntN(50) == 0}
				for range random.IntN(3) {
					report.Samples = append(report.Samples, Sample{At: r.now, RTT: duration()})
				}
				segments := r.tick(duration(), report)
				// The algorithm's own figure too, as the allowance is rounded up to one.
				if own := r.controller.(*flowByFlow).flows[r.flow].algorithm.window(); segments < 1 || !(own >= 1) {
					t.Fatalf("%s, seed %d: the window is %v, and %d segments are allowed", name, seed, own, segments)
				}
			}
		}
	}
}
