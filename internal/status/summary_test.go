package status

import (
	"net/netip"
	"strings"
	"testing"

	"pgregory.net/rapid"

	_ "headgate/internal/testkit/seeded"
)

var laptop4, laptop6, phone = netip.MustParseAddr("192.0.2.7"), netip.MustParseAddr("2001:db8::7"), netip.MustParseAddr("192.0.2.8")

func identify(address netip.Addr) (key, name string) {
	if address == phone {
		return "phone", ""
	}
	return "laptop", "laptop"
}

// download is a second in which the laptop has that rate. A negative delay is unknown.
func download(rate, delay float64) Link {
	l := Link{Down: Direction{Throughput: rate}, Hosts: []Host{{Address: laptop6, Down: rate / 2}, {Address: laptop4, Down: rate / 2}}}
	if delay >= 0 {
		l.Down.Delay = &delay
	}
	return l
}

func play(s *Summarizer, state State, seconds int, l Link) (last Link) {
	for range seconds {
		last = s.Add(l, state, identify)
	}
	return last
}

func TestTheCulpritIsWhoeverLoadsTheDelayedDirection(t *testing.T) {
	l := download(20e6, 0)
	l.Up, l.Hosts = Direction{Throughput: 10e6, Delay: new(497.0)}, append(l.Hosts, Host{Address: phone, Up: 9.8e6})
	got := play(&Summarizer{}, Paused, 1, l)
	if s := got.Summary; s.Level != Bad || s.Device != phone.String() || !s.Up.Full || s.Down.Full || !strings.Contains(s.Detail, "497 ms") || !strings.Contains(s.Detail, "paused") {
		t.Errorf("the summary is %+v", s)
	}
	if d := got.Devices; len(d) != 2 || d[0].Name != "laptop" || d[0].Down != 20e6 || len(d[0].Addresses) != 2 || d[0].Addresses[0] != laptop4 {
		t.Errorf("the devices are %+v", d)
	}
	got.Worst = &Worst{Periods: []Period{{Cause: "laptop"}}}
	if public := (Snapshot{Links: []Link{got}}).Restrict().Links[0]; strings.Contains(public.Summary.Detail+public.Summary.Device, "192.0.2.") ||
		len(public.Devices) > 0 || public.Worst.Periods[0].Cause != "" || got.Worst.Periods[0].Cause == "" {
		t.Errorf("others see %+v", public)
	}
}

func TestAFullLinkIsCalledSoAndNeverExceedsItsCapacity(t *testing.T) {
	l := download(50e6, 2)
	l.Down.Rate, l.Down.GovernedThroughput = new(40.3e6), 40e6
	if s := play(&Summarizer{}, Governing, 3, l).Summary; s.Headline != full.headline || *s.Down.Capacity != 50e6 || s.Device != "laptop" {
		t.Errorf("the summary is %+v", s)
	}
}

func TestATrickleIsNotBlamedAndWhatIsUnknownIsSaid(t *testing.T) {
	var s Summarizer
	play(&s, Governing, 3, download(50e6, 40))
	if got := play(&s, Governing, 3, download(300e3, 200)).Summary; got.Level != Bad || got.Device != "" || !strings.Contains(got.Detail, "beyond the gateway") {
		t.Errorf("beside a hidden load the summary is %+v", got)
	}
	if got := play(&s, Governing, 8, download(50e6, -1)).Summary; got.Level != Unknown || got.Delay != nil {
		t.Errorf("with no signal the summary is %+v", got)
	}
	if got := play(&s, Governing, 8, download(0, -1)); got.Summary.Level != Idle || len(got.Devices) > 0 {
		t.Errorf("with no traffic the link is %+v", got)
	}
}

func TestADelayThatComesAndGoesChangesTheHeadlineOnce(t *testing.T) {
	var s Summarizer
	play(&s, Governing, 5, download(50e6, 2))
	for i, delay := range []float64{210, 3, 90, 5, 4, 150, 2, 2, 2, 60} {
		if got := play(&s, Governing, 1, download(50e6, delay)).Summary; got.Headline != lagging.headline {
			t.Fatalf("second %d: %+v", i, got)
		}
	}
	if got := play(&s, Governing, holdSeconds, download(50e6, 2)).Summary; got.Level != Good {
		t.Errorf("afterwards the summary is %+v", got)
	}
}

func TestASpikeIsNotBlamedOnWhoeverIsBusyAfterIt(t *testing.T) {
	var s Summarizer
	spike := download(20e6, 0)
	spike.Up, spike.Hosts = Direction{Throughput: 10e6, Delay: new(200.0)}, append(spike.Hosts, Host{Address: phone, Up: 10e6})
	play(&s, Governing, 3, spike)
	for range holdSeconds - 1 {
		if got := play(&s, Governing, 1, download(50e6, 2)).Summary; got.Headline != lagging.headline || got.Device != phone.String() || strings.Contains(got.public, phone.String()) {
			t.Fatalf("the summary is %+v", got)
		}
	}
}

func TestALinkStaysFullWhileTheControllerProbesButNotAsTheLoadFades(t *testing.T) {
	var s Summarizer
	governed := func(rate, estimate float64) Summary {
		l := download(rate, 2)
		l.Down.Rate, l.Down.GovernedThroughput = &estimate, rate
		return play(&s, Governing, holdSeconds, l).Summary
	}
	for _, c := range []struct {
		rate, estimate float64
		want           verdict
	}{{7.6e6, 7.8e6, full}, {7.6e6, 9.6e6, full}, {6.8e6, 9.6e6, full}, {6.1e6, 9.6e6, hasRoom}, {7.6e6, 50e6, hasRoom}} {
		if got := governed(c.rate, c.estimate); got.Headline != c.want.headline {
			t.Errorf("%+v: the summary is %+v", c, got)
		}
	}
}

func TestTheHeadlineKeepsUpWithALinkThatFills(t *testing.T) {
	var s Summarizer
	play(&s, Governing, holdSeconds, download(0, -1))
	for range holdSeconds {
		if got := play(&s, Governing, 1, download(50e6, fullDelay)).Summary; got.Level != Good || got.Down.Full != (got.Headline == full.headline) {
			t.Fatalf("the summary is %+v", got)
		}
	}
}

func TestAProvidersLinkIsJudgedByMostOfItsSubscribers(t *testing.T) {
	for _, c := range []struct {
		measured, within int
		level            Level
		detail           string
	}{{30, 30, Good, "No busy subscriber has over 50 ms"}, {30, 29, Good, "for 1 of the 30"}, {30, 14, Warn, "for 16 of the 30"}, {0, 0, Unknown, "is known yet"}} {
		l := download(50e6, map[bool]float64{true: 80, false: -1}[c.measured > 0])
		l.Subscribers = &Subscribers{Busy: 31, Measured: c.measured}
		l.Subscribers.Within[slowBound] = c.within
		if got := play(&Summarizer{}, Governing, 3, l).Summary; got.Level != c.level || !strings.Contains(got.Detail, c.detail) {
			t.Errorf("%+v: the summary is %+v", c, got)
		}
	}
}

func TestNoTickWhileTheDelayIsHigh(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var s Summarizer
		for range 20 {
			l := download(rapid.Float64Range(0, 1e8).Draw(t, "rate"), rapid.Float64Range(-20, 60).Draw(t, "delay"))
			got := play(&s, rapid.SampledFrom([]State{Governing, Paused}).Draw(t, "state"), 1, l).Summary
			if isHigh := func(delay *float64) bool { return delay != nil && *delay >= HighDelay }; (isHigh(l.Down.Delay) || isHigh(got.Delay)) && got.Headline != lagging.headline {
				t.Fatalf("the summary is %+v", got)
			}
			if got.Down.Capacity != nil && *got.Down.Capacity < got.Down.Throughput || got.Detail == "" || strings.Contains(got.Detail, "NaN") {
				t.Fatalf("the summary is %+v", got)
			}
		}
	})
}

func TestWhatTheModemMayDropIsNotTakenForTheUploadsCapacity(t *testing.T) {
	var s Summarizer
	governed := Link{Up: Direction{Throughput: 10e6, GovernedThroughput: 10e6, Rate: new(10e6), Delay: new(45.0)}}
	flood := Link{Up: Direction{Throughput: 200e6, Rate: new(10e6), Delay: new(497.0)}}
	if got := play(&s, Governing, 3, governed).Summary; !strings.Contains(got.Detail, "full, at 10 Mbit/s") {
		t.Errorf("while governing the summary is %+v", got)
	}
	if got := play(&s, Paused, 3, flood).Summary; !got.Up.Full || got.Up.Capacity != nil || !strings.Contains(got.Detail, "may drop some of the 200 Mbit/s sent") {
		t.Errorf("under the flood the summary is %+v", got)
	}
	if got := play(&s, Paused, 3, Link{Up: Direction{Throughput: 1e6}}).Summary; got.Up.Capacity == nil || *got.Up.Capacity != 10e6 {
		t.Errorf("after the flood the summary is %+v", got)
	}
	tcp := Link{Up: Direction{Throughput: 15e6, TCPThroughput: 15e6, Delay: new(497.0)}}
	if got := play(&s, Paused, 3, tcp).Summary; !strings.Contains(got.Detail, "full, at 15 Mbit/s") || *got.Up.Capacity != 15e6 {
		t.Errorf("under TCP on a faster link the summary is %+v", got)
	}
}
