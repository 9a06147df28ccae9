package cc

import (
	"math/rand/v2"
	"testing"
	"time"

	"pgregory.net/rapid"

	_ "headgate/internal/testkit/seeded"
)

const shapedTick = 4 * time.Millisecond

// shapedLink is an uplink with one shaped flow, whose sender always has more, and one probed path.
type shapedLink struct {
	controller      Controller
	flow, probe     Flow
	capacity        float64
	offered, demand float64
	rtt             time.Duration
	now             time.Duration
	queued          float64
	answers         []Sample
	noise           func() time.Duration
	silent          bool
	decision        Decision
	carried, worst  float64
}

func newShapedLink(capacity float64, rtt time.Duration) *shapedLink {
	l := &shapedLink{controller: newKnee(Up, Limits{}), capacity: capacity, demand: 3, offered: capacity / 4, rtt: rtt, noise: func() time.Duration { return 0 }}
	l.flow, l.probe = Flow{Kind: Shaped, MSS: 1448}, Flow{Kind: Probe, MSS: 1448}
	l.controller.OnOpen(&l.flow)
	l.controller.OnOpen(&l.probe)
	return l
}

// run returns the share of the capacity that was carried, and the longest queue.
func (l *shapedLink) run(span time.Duration) (share float64, queue time.Duration) {
	l.carried, l.worst = 0, 0
	for end := l.now + span; l.now < end; {
		l.now += shapedTick
		l.offered = min(l.offered*(1+shapedTick.Seconds()/l.rtt.Seconds()/4), l.demand*l.capacity)
		rate := l.offered
		if l.flow.Report = (Report{}); l.flow.Pace > 0 && l.flow.Pace < rate {
			rate, l.flow.Backlog = l.flow.Pace, l.flow.Window/2
		}
		l.flow.Delivered = int(rate * shapedTick.Seconds())
		served := min(l.queued+float64(l.flow.Delivered), l.capacity*shapedTick.Seconds())
		l.queued = min(l.queued+float64(l.flow.Delivered)-served, l.capacity)
		l.carried, l.worst = l.carried+served, max(l.worst, l.queued)
		if rtt := l.rtt + seconds(l.queued/l.capacity) + l.noise(); l.now%(3*shapedTick) == 0 && !l.silent {
			l.answers = append(l.answers, Sample{At: l.now + rtt, RTT: rtt})
		}
		for l.probe.Samples = nil; len(l.answers) > 0 && l.answers[0].At <= l.now; l.answers = l.answers[1:] {
			l.probe.Samples = append(l.probe.Samples, Sample{At: l.now, RTT: l.answers[0].RTT})
		}
		l.decision = l.controller.OnTick(Tick{Now: l.now, Flows: []*Flow{&l.flow}, Probes: []*Flow{&l.probe}})
	}
	return l.carried / l.capacity / span.Seconds(), seconds(l.worst / l.capacity)
}

func drawShapedLink(t *rapid.T) *shapedLink {
	return newShapedLink(rapid.Float64Range(500e3, 50e6).Draw(t, "capacity"), time.Duration(rapid.IntRange(5, 100).Draw(t, "rtt"))*time.Millisecond)
}

func TestProbesAloneHoldAShapedFlowAtTheKnee(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		l := drawShapedLink(t)
		l.run(8 * time.Second)
		if share, queue := l.run(4 * time.Second); share < 0.95 || queue > 15*time.Millisecond {
			t.Fatalf("%.1f%% of the link, with a queue of up to %v", 100*share, queue)
		}
	})
}

func TestSlowAnswersToProbesThrottleNothing(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		l, random := drawShapedLink(t), rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		most := int64(rapid.IntRange(1, 60).Draw(t, "slowest")) * int64(time.Millisecond)
		l.noise = func() time.Duration { return time.Duration(random.Int64N(most)) }
		l.run(10 * time.Second)
		if share, _ := l.run(6 * time.Second); share < 0.9 {
			t.Fatalf("%.1f%% of the link", 100*share)
		}
	})
}

func TestLightUseSaysNothingOfTheRateToHoldWithoutASignal(t *testing.T) {
	l := newShapedLink(1e6, 20*time.Millisecond)
	l.run(5 * time.Second)
	l.demand, l.noise = 0.05, func() time.Duration { return time.Millisecond }
	l.run(5 * time.Second)
	l.demand, l.silent = 3, true
	l.run(2 * time.Second)
	if share, _ := l.run(5 * time.Second); share < 0.9 {
		t.Errorf("%.1f%% of the link", 100*share)
	}
}

func TestQueueThatWasThereBeforeTheFirstProbeIsDrained(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		l := drawShapedLink(t)
		l.flow.Joined, l.demand = rapid.Bool().Draw(t, "joined"), 1
		l.offered, l.queued = l.capacity, l.capacity*rapid.Float64Range(0.1, 0.8).Draw(t, "seconds")
		l.run(9 * time.Second)
		if share, queue := l.run(2 * time.Second); share < 0.9 || queue > 15*time.Millisecond {
			t.Fatalf("%.1f%% of the link, with a queue of up to %v", 100*share, queue)
		}
	})
}

func TestWithoutASignalTheLastRateHoldsForAMinute(t *testing.T) {
	l := newShapedLink(1e6, 20*time.Millisecond)
	l.run(5 * time.Second)
	l.silent = true
	l.run(2 * time.Second)
	if share, queue := l.run(55 * time.Second); share < 0.94 || queue > 10*time.Millisecond || l.decision.State != "blind" {
		t.Errorf("%.1f%% of the link, with a queue of up to %v, in the state %s", 100*share, queue, l.decision.State)
	}
	if l.run(5 * time.Second); l.flow.Pace != 0 {
		t.Errorf("after a minute the pace is %.0f", l.flow.Pace)
	}
}

func TestAHandshakeThatWasTimedTooShortCostsNoLastingRate(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		l := drawShapedLink(t)
		l.controller.OnClose(&l.probe)
		l.probe.HandshakeRTT = scale(l.rtt, rapid.Float64Range(0.001, 1).Draw(t, "share"))
		l.controller.OnOpen(&l.probe)
		l.run(4 * time.Second)
		if share, _ := l.run(4 * time.Second); share < 0.9 {
			t.Fatalf("%.1f%% of the link", 100*share)
		}
	})
}

func TestAHandshakeThatWasTimedTooShortHoldsNothingBackOnAnEmptyLink(t *testing.T) {
	l := newShapedLink(1e6, 150*time.Millisecond)
	l.controller.OnClose(&l.probe)
	l.probe.HandshakeRTT, l.demand = 5*time.Millisecond, 0.25
	l.controller.OnOpen(&l.probe)
	if share, _ := l.run(3 * time.Second); share < 0.97*l.demand {
		t.Errorf("%.1f%% of what was sent", 100*share/l.demand)
	}
}
