package ab

import (
	"math"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"headgate/bench/internal/load"
	"headgate/bench/internal/measure"
	_ "headgate/internal/testkit/seeded"
	"headgate/internal/units"
)

func usualOptions(target string) Options {
	return Options{Target: target, Flows: 4, ReservedPorts: units.ReservedPorts, EndpointCC: "cubic"}
}

var cable = survey{rtt: 20 * time.Millisecond, rates: [2]float64{6e6, 1.2e6}, overhead: 500 * time.Millisecond}

func TestLimitsShortenRunsThenDropRepeatsThenLoads(t *testing.T) {
	wanted := settings{loads: patterns}.wanted(cable)
	for want, limits := range map[string]struct {
		time  time.Duration
		bytes int64
	}{
		"18 runs of 10 s (down, up, both)":  {forever, unlimited},
		"12 runs of 2.7 s (down, up, both)": {39 * time.Second, unlimited},
		"18 runs of 4.4 s (down, up, both)": {forever, 500e6},
		"6 runs of 1.3 s (down, up, both)":  {forever, 50e6},
		"4 runs of 1 s (down, up)":          {forever, 20e6},
		"2 runs of 1.6 s (up)":              {forever, 5e6},
	} {
		if got, fits := wanted.fit(limits.time, limits.bytes); !fits || got.String() != want {
			t.Errorf("within %+v the plan is %s, want %s", limits, got, want)
		}
	}
}

func TestALongPathLosesLoadsBeforeItsRunsEndInSlowStart(t *testing.T) {
	satellite := survey{rtt: 600 * time.Millisecond, rates: [2]float64{2e6, 3e5}, overhead: 3 * time.Second}
	if got, fits := (settings{loads: patterns}).wanted(satellite).fit(26*time.Second, unlimited); !fits || got.String() != "2 runs of 10 s (down)" {
		t.Errorf("the plan is %s", got)
	}
}

func TestASlowLinkGetsLongerRunsOrNone(t *testing.T) {
	wanted := settings{loads: patterns}.wanted(survey{rtt: 170 * time.Millisecond, rates: [2]float64{6000, 4000}})
	if got, fits := wanted.fit(25*time.Second, unlimited); fits || wanted.duration != time.Minute {
		t.Errorf("a modem gets %s, or in a hurry %s", wanted, got)
	}
}

func TestAPlanThatFitsKeepsToItsLimits(t *testing.T) {
	between := func(t *rapid.T, name string, low, high float64) float64 {
		return math.Exp(rapid.Float64Range(math.Log(low), math.Log(high)).Draw(t, name))
	}
	rapid.Check(t, func(t *rapid.T) {
		wanted := settings{loads: patterns}.wanted(survey{
			rtt: time.Duration(between(t, "rtt", 1e4, 1e9)), overhead: time.Duration(between(t, "overhead", 1e7, 1e10)),
			rates: [2]float64{between(t, "down", 1e3, 1e10), between(t, "up", 1e3, 1e10)},
		})
		limit, bytes := time.Duration(between(t, "time", 1e9, 1e13)), int64(between(t, "bytes", 1e6, 1e13))
		p, fits := wanted.fit(limit, bytes)
		if fits != (p.time() <= limit && p.neededBytes() <= bytes) || !fits && (p.count() != 2 || p.duration != p.lasting(shortest)) {
			t.Fatalf("%s takes %v and %d bytes; fits: %v", p, p.time(), p.bytes(), fits)
		}
		if p.duration%load.Step != 0 || p.settle()%load.Step != 0 || p.settle() == 0 || 2*p.settle() > p.duration || len(patterns) != len(wanted.loads) {
			t.Fatalf("%s has a start-up of %v", p, p.settle())
		}
	})
}

func TestTheRateIsFoundEvenFromATrialThatWasCutShort(t *testing.T) {
	const rate = 6e6
	for name, test := range map[string]struct {
		steps     []int64
		last      time.Duration
		exhausted bool
	}{
		"whole":                {[]int64{5e4, 4e5, 6e5, 6e5, 6e5, 6e5, 6e5, 6e5, 6e5, 6e5, 6e5, 6e5}, 1199 * time.Millisecond, false},
		"cut after slow start": {[]int64{5e4, 4e5, 6e5, 6e5, 1e5}, 415 * time.Millisecond, true},
		"cut in slow start":    {[]int64{5e4, 4e5, 3e5}, 250 * time.Millisecond, true},
	} {
		reading := load.Reading{Flows: [][]int64{test.steps}, First: 50 * time.Millisecond, Last: test.last}
		if got := rateOf(reading, test.exhausted); got < 0.9*rate || got > 1.1*rate {
			t.Errorf("%s: the rate is %g", name, got)
		}
	}
	if got := rateOf(load.Reading{}, false) + rateOf(load.Reading{}, true); got != 0 {
		t.Errorf("nothing has the rate %g", got)
	}
}

func TestTheBufferHasDrainedOnlyAfterSeveralIdleProbes(t *testing.T) {
	idle := baseline{p50: 20 * time.Millisecond, p95: 21 * time.Millisecond}
	for _, test := range []struct {
		times []int
		want  bool
	}{
		{[]int{300, 200, 22, 20, 21}, true},
		{[]int{300, 22, 20, 21, 0}, true},
		{[]int{300, 200, 40, 20, 20}, false},
		{[]int{20, 20, 20, 90}, false},
		{[]int{0, 0, 20, 20}, false},
	} {
		var probes []measure.RoundTrip
		for _, ms := range test.times {
			probes = append(probes, measure.RoundTrip{Took: time.Duration(ms) * time.Millisecond, Answered: ms > 0})
		}
		if idle.isBack(probes) != test.want {
			t.Errorf("after %d ms, drained should be %v", test.times, test.want)
		}
	}
}

func TestTheClocksAreComparedByTheFastestRecentProbe(t *testing.T) {
	var log probeLog
	add := func(up, down, offset time.Duration) {
		sent := time.Duration(len(log.probes)) * time.Second
		log.probes = append(log.probes, probe{RoundTrip: measure.RoundTrip{Sent: sent}})
		log.answer(len(log.probes)-1, sent+up+down, sent+up+offset)
	}
	add(1, 1, time.Minute) // long ago, before the clocks drifted
	for range 60 {
		add(500, 10, -time.Hour)
	}
	add(10, 10, -time.Hour)
	add(10, 500, -time.Hour)
	if got := log.clockOffset(); got != -time.Hour {
		t.Errorf("the offset is %v", got)
	}
}

func TestASplitIsToldFromLuck(t *testing.T) {
	const us, ms = time.Microsecond, time.Millisecond
	for name, test := range map[string]struct {
		handshake, ack, path time.Duration
		want                 bool
	}{
		"split":                   {21 * ms, 3 * ms, 20 * ms, true},
		"whole":                   {20 * ms, 20 * ms, 20 * ms, false},
		"split on a cable":        {400 * us, 30 * us, 30 * us, true},
		"whole on a cable":        {60 * us, 20 * us, 30 * us, false},
		"whole on an uneven link": {70 * ms, 32 * ms, 30 * ms, false},
	} {
		if (timing{test.handshake, test.ack, true}).isSplit(baseline{least: test.path}) != test.want {
			t.Errorf("%s is mistaken", name)
		}
	}
}

func TestBadOptionsNameTheFlag(t *testing.T) {
	for mention, change := range map[string]func(*Options){
		"--runs":           func(o *Options) { o.Runs = -1 },
		"--flows":          func(o *Options) { o.Flows = 17 },
		"--duration":       func(o *Options) { o.Duration = "100ms" },
		"--max-bytes":      func(o *Options) { o.MaxBytes = "5Mb" },
		"1MB at least":     func(o *Options) { o.MaxBytes = "0B" },
		"--reserved-ports": func(o *Options) { o.ReservedPorts = "off" },
		"16 ports":         func(o *Options) { o.ReservedPorts = "4000-4003" },
		"--load":           func(o *Options) { o.Load = []string{"sideways"} },
		"--token":          func(*Options) {},
		"http:// or":       func(o *Options) { o.Target = "localhost/large.iso" },
		"https://example":  func(o *Options) { o.Target = "ftp://localhost/large.iso" },
		"headgate serve":   func(o *Options) { o.Target, o.Load = "http://localhost/large.iso", []string{"up"} },
	} {
		o := usualOptions("localhost")
		change(&o)
		if err := Run(t.Context(), o); err == nil || !strings.Contains(err.Error(), mention) {
			t.Errorf("the error %v does not mention %s", err, mention)
		}
	}
}
