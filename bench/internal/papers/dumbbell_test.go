package papers

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
	"time"
)

// plain has 1000 packets a second, and 100 of them on the path.
func plain() Setup {
	return Setup{
		Rate: 8e6, Buffer: 100, PacketSize: 1000, Duration: 200 * time.Second, Settle: 20 * time.Second,
		Flows: []Flow{{Controller: "reno", RTT: 99 * time.Millisecond}},
	}
}

func mustSimulate(t testing.TB, s Setup) *Outcome {
	t.Helper()
	outcome, err := simulate(t.Context(), s)
	if err != nil {
		t.Fatal(err)
	}
	return outcome
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance*want) {
		t.Errorf("%s is %.4g, want %.4g within %g%%", what, got, want, 100*tolerance)
	}
}

func TestAFixedWindowObeysLittlesLaw(t *testing.T) {
	for _, window := range []int{1, 10, 100, 150} {
		s := plain()
		s.ReceiveWindow = window
		o := mustSimulate(t, s)
		near(t, "throughput", o.Settled(0).Throughput(), min(1000, float64(window)/0.1), 0.002)
		near(t, "the round trip", o.Settled(0).RTT(), max(0.1, float64(window)/1000), 0.002)
		if o.Drops != 0 {
			t.Errorf("a window of %d lost %d packets", window, o.Drops)
		}
	}
}

func TestRenosSawtooth(t *testing.T) {
	// With a buffer of one path the window runs from 100 to 200, and the link is always busy.
	// A cycle carries 3/8·200² packets, and a round trip's more each to find its one loss and to repair it.
	s := plain()
	s.Duration = 600 * time.Second
	h := mustSimulate(t, s).Settled(0)
	near(t, "throughput", h.Throughput(), 1000, 0.002)
	near(t, "packets in a cycle", h.Change().Delivered/float64(h.Change().Cuts), 15000+200+100, 0.04)
	near(t, "losses", float64(h.Change().Lost), float64(h.Change().Cuts), 0.1)

	// With next to no buffer it runs from 50 to 100.
	s.Buffer, s.Settle = 3, 100*time.Second
	near(t, "throughput without a buffer", mustSimulate(t, s).Settled(0).Throughput(), 750, 0.03)
}

func TestPeriodicLossGivesTheSquareRootLaw(t *testing.T) {
	for delayed, c := range map[bool]float64{false: math.Sqrt(1.5), true: math.Sqrt(0.75)} {
		s := plain()
		s.Rate, s.Buffer, s.Loss, s.Periodic, s.DelayedAcks = 80e6, 1000, 1e-4, true, delayed
		s.Flows[0].Controller, s.Duration, s.Settle = "reno:per=ack", 500*time.Second, 100*time.Second
		h := mustSimulate(t, s).Settled(0)
		near(t, "the window", h.Throughput()*h.RTT(), c*100, 0.03)
	}
}

func TestCrossTrafficAndAccessLinksTakeTheirShare(t *testing.T) {
	for _, poisson := range []bool{false, true} {
		s := plain()
		s.ReceiveWindow, s.Buffer = 200, 1000
		s.Cross = []Cross{{Rate: 2e6, Poisson: poisson, Start: 50 * time.Second, Stop: 150 * time.Second}}
		h := mustSimulate(t, s).Flows[0]
		near(t, "throughput beside UDP", h.Between(60*time.Second, 150*time.Second).Throughput(), 750, 0.01)
		near(t, "throughput after it", h.Between(160*time.Second, s.Duration).Throughput(), 1000, 0.01)
	}
	s := plain()
	s.Flows[0].AccessRate, s.Flows[0].AccessBuffer = 2e6, 30
	o := mustSimulate(t, s)
	near(t, "throughput behind an access link", o.Settled(0).Throughput(), 250, 0.01)
	if o.Drops != 0 || o.Settled(0).Change().Cuts == 0 {
		t.Errorf("the access link should cause all the losses: %+v", o.Settled(0).Change())
	}
}

func TestADeadLinkBacksOff(t *testing.T) {
	s := plain()
	s.Loss, s.Settle = 1, 0
	// At 1, 3, 7, 15, 31, 63, 127 and 191 s.
	if got := mustSimulate(t, s).Settled(0).Change(); got.Timeouts != 8 || got.Delivered != 0 {
		t.Errorf("got %+v", got)
	}
}

func randomSetup(random *rand.Rand) Setup {
	s := plain()
	s.Duration, s.Seed, s.Buffer = 40*time.Second, random.Uint64(), 2+random.IntN(100)
	s.Loss, s.Periodic, s.DelayedAcks = 0.05*math.Pow(random.Float64(), 4), random.IntN(2) == 0, random.IntN(2) == 0
	s.Slot, s.Dither = time.Duration(random.IntN(3))*time.Millisecond, time.Duration(random.IntN(3))*time.Millisecond
	s.Flows = nil
	for range 1 + random.IntN(3) {
		s.Flows = append(s.Flows, Flow{
			Controller: []string{"reno", "bfa", "sweet", "africa", "freedrop", "scalable"}[random.IntN(6)],
			RTT:        time.Duration(1+random.IntN(200)) * time.Millisecond, Start: time.Duration(random.IntN(5)) * time.Second,
			AccessRate: float64(random.IntN(3)) * 6e6, AccessBuffer: 2 + random.IntN(20),
		})
	}
	return s
}

func TestEveryPacketIsAccountedFor(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 50 {
		setup := randomSetup(random)
		s, err := newSimulation(&setup)
		if err != nil {
			t.Fatal(err)
		}
		for n := range samples + 1 {
			s.runUntil(setup.sampleTime(n))
			for i := range s.flows {
				if f := &s.flows[i]; f.inFlight != unanswered(f) {
					t.Fatalf("%+v: flow %d counts %d packets in flight, and has %d", setup, i, f.inFlight, unanswered(f))
				}
			}
		}
		delivered := 0.0
		for i := range s.flows {
			delivered += s.flows[i].tally.Delivered
		}
		if delivered < 100 || delivered > setup.Capacity()*setup.Duration.Seconds() {
			t.Errorf("%+v delivered %.0f packets", setup, delivered)
		}
	}
}

func unanswered(f *flow) int {
	count := f.held + f.suspects[0] + f.suspects[1] + f.suspects[2]
	for _, r := range []ring{f.toLink, f.back} {
		for count += r.lost; r.first < r.next; {
			count += 1 + r.pop().lostBefore
		}
	}
	return count
}

func TestTheSeedDecidesTheOutcome(t *testing.T) {
	s := plain()
	s.Loss = 0.001
	first, again := mustSimulate(t, s), mustSimulate(t, s)
	s.Seed++
	if !reflect.DeepEqual(first, again) || reflect.DeepEqual(first.Flows, mustSimulate(t, s).Flows) {
		t.Error("one seed must give one outcome, and another seed another")
	}
}

func TestPacketsAllocateNothing(t *testing.T) {
	setup := plain()
	s, err := newSimulation(&setup)
	if err != nil {
		t.Fatal(err)
	}
	now := time.Duration(0)
	if allocations := testing.AllocsPerRun(3, func() { now += time.Minute; s.runUntil(now) }); allocations != 0 {
		t.Errorf("a minute allocated %g times", allocations)
	}
}

func TestSimulateRefusesAndStops(t *testing.T) {
	for name, want := range map[string]string{"knee": "each flow alone", "nonsense": "unknown controller"} {
		s := plain()
		s.Flows[0].Controller = name
		if _, err := simulate(t.Context(), s); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", name, err)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := simulate(ctx, plain()); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func BenchmarkAfricaBesideReno(b *testing.B) {
	flow := Flow{Controller: "reno", RTT: 84 * time.Millisecond, AccessRate: 1e9, AccessBuffer: 1000}
	s := Setup{
		Rate: 622e6, Buffer: 628, PacketSize: 1040, Dither: 8 * time.Microsecond, Duration: time.Minute,
		Flows: []Flow{flow, flow}, Cross: []Cross{{Rate: 19e6, Poisson: true, Stop: time.Minute}},
	}
	s.Flows[0].Controller = "africa"
	events := 0.0
	for b.Loop() {
		for _, h := range mustSimulate(b, s).Flows {
			events += 2 * h.Change().Delivered
		}
	}
	b.ReportMetric(events/b.Elapsed().Seconds(), "events/s")
}
