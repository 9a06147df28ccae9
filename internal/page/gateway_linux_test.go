package page

import (
	"math"
	"math/rand/v2"
	"net/http/httptest"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"

	"headgate/internal/history"
	"headgate/internal/status"
)

const markup = "<img src=x onerror=alert(1)>"

var (
	laptop, laptop6 = netip.MustParseAddr("192.168.1.20"), netip.MustParseAddr("2001:db8::20")
	television      = netip.MustParseAddr("192.168.1.30")
	phone, nameless = netip.MustParseAddr("192.168.1.40"), netip.MustParseAddr("192.168.1.50")
	marked          = netip.MustParseAddr("192.168.1.66")
)

func identify(address netip.Addr) (key, name string) {
	name = map[netip.Addr]string{laptop: "laptop", laptop6: "laptop", television: "living-room-tv", phone: "phone", marked: markup}[address]
	return name, name
}

// second is one of a link with 50 Mbit/s down and 10 up, whose downloads are governed.
func second(hosts ...status.Host) status.Link {
	l := status.Link{Name: "wan0", Controller: "knee", Hosts: hosts, Passed: map[string]int64{"excluded": 31, "dial failed": 7}}
	for _, h := range hosts {
		l.Down.Throughput, l.Up.Throughput = l.Down.Throughput+h.Down, l.Up.Throughput+h.Up
	}
	if l.Down.GovernedThroughput, l.Down.Rate = 0.96*l.Down.Throughput, new(48e6); len(hosts) > 0 {
		l.Down.Delay = new(2.0)
	}
	return l
}

func fullDownload() status.Link {
	l := second(status.Host{Address: laptop, Down: 30e6, Up: 600e3}, status.Host{Address: laptop6, Down: 12e6, Up: 200e3},
		status.Host{Address: television, Down: 7.7e6, Up: 90e3}, status.Host{Address: phone, Down: 280e3, Up: 30e3}, status.Host{Address: nameless, Down: 20e3, Up: 4e3})
	l.Down.Rate = new(40.3e6)
	return l
}

// vpnUpload has a victim that moves more than the culprit.
func vpnUpload(culprit netip.Addr, delay float64) status.Link {
	l := second(status.Host{Address: television, Down: 20e6, Up: 200e3}, status.Host{Address: culprit, Down: 100e3, Up: 9.8e6})
	l.Up.Delay, l.Up.Loss = &delay, new(0.03)
	return l
}

// gateway serves the page with the real summary and history, of seconds that a test makes up.
type gateway struct {
	*httptest.Server
	past     *history.History
	follower atomic.Pointer[history.Follower]
	snapshot atomic.Pointer[func(status.Query) status.Snapshot]
}

func newGateway(t *testing.T) *gateway {
	g := &gateway{past: history.Open("", zap.NewNop())}
	g.follower.Store(history.Follow(g.past))
	s := New(func(q status.Query) status.Snapshot { return (*g.snapshot.Load())(q) }, &g.follower, zap.NewNop())
	s.config.Store(&Config{})
	g.Server = httptest.NewServer(s.handler())
	t.Cleanup(g.Close)
	g.show(status.Snapshot{State: status.Governing}, second())
	return g
}

func summarized(state status.State, seconds ...status.Link) (last status.Link) {
	var summarizer status.Summarizer
	for _, l := range seconds {
		last = summarizer.Add(l, state, identify)
	}
	return last
}

// show serves a snapshot, with a link that has had these seconds.
func (g *gateway) show(s status.Snapshot, seconds ...status.Link) {
	if s.Version, s.Uptime = "1.0.0", 11_000; len(seconds) > 0 {
		s.Links = append(s.Links, summarized(s.State, seconds...))
	}
	g.snapshot.Store(new(func(status.Query) status.Snapshot { return s }))
}

func (g *gateway) record(at time.Time, state status.State, l status.Link) {
	l = summarized(state, l)
	g.past.Add(history.Instant{Wall: at, Uptime: time.Duration(at.UnixNano())}, state, []history.Second{{Link: l, Devices: l.Devices}})
}

const day = 24 * time.Hour

// recordMonth has busy evenings, two days without the daemon, and three spikes: by the phone 20 days ago,
// by the laptop in a pause 6 hours ago, and by the device whose name is markup 5 minutes ago.
func (g *gateway) recordMonth() {
	now, random := time.Now(), rand.New(rand.NewPCG(1, 1))
	record := func(at time.Time) {
		age := now.Sub(at)
		switch {
		case (age - 10*day).Abs() < day:
		case (age - 20*day).Abs() < 20*time.Minute:
			g.record(at, status.Governing, vpnUpload(phone, 810))
		case (age - 6*time.Hour).Abs() < time.Minute:
			g.record(at, status.Paused, vpnUpload(laptop, 497))
		case (age - 6*time.Hour).Abs() < 40*time.Minute:
			g.record(at, status.Paused, second(status.Host{Address: phone, Down: 1e6}))
		case (age - 5*time.Minute).Abs() < 2*time.Second:
			g.record(at, status.Governing, vpnUpload(marked, 150))
		default:
			load := math.Pow(math.Cos(math.Pi*age.Hours()/24), 4) * (0.7 + 0.3*random.Float64())
			g.record(at, status.Governing, second(status.Host{Address: laptop, Down: 40e6 * load, Up: 1e6 * load}, status.Host{Address: television, Down: 8e6 * load}))
		}
	}
	// The first and last seconds of a step stand for all of it.
	at := now.Add(-30 * day).Truncate(30 * time.Minute)
	for _, tier := range []struct{ step, until time.Duration }{{30 * time.Minute, 61 * time.Hour}, {time.Minute, 14 * time.Minute}} {
		for ; now.Sub(at) > tier.until; at = at.Add(tier.step) {
			record(at.Add(3 * time.Second))
			record(at.Add(tier.step))
		}
	}
	for at = at.Add(time.Second); at.Before(now); at = at.Add(time.Second) {
		record(at)
	}
}
