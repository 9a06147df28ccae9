package page

import (
	"fmt"
	"math"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp/kb"

	"go.uber.org/zap"

	"headgate/internal/history"
	"headgate/internal/status"
	"headgate/internal/testkit/browser"
)

const northFingerprint = 1000

func valley() []status.Node {
	way := func(now, listed float64) status.NodeDirection {
		return status.NodeDirection{Throughput: now, Ceiling: &listed, Delay: new(1.5)}
	}
	full := status.NodeDirection{Throughput: 38.5e6, Rate: new(40e6), Ceiling: new(100e6), Delay: new(6.0), Full: true}
	return []status.Node{
		{Name: "Ridge", Busy: 6, Down: way(61e6, 1e9), Up: way(4e6, 1e9)},
		{Name: "Ridge north", Parent: "Ridge", Listed: 3, Busy: 3, Down: full, Up: way(2.2e6, 20e6), Fingerprint: northFingerprint},
		{Name: markup, Parent: "Ridge", Listed: 3, Busy: 3, Down: way(22.5e6, 100e6), Up: way(1.8e6, 20e6)},
		{Name: "Harbour"},
	}
}

// withNetwork has three subscribers on each of two sectors.
func withNetwork(q status.Query) status.Snapshot {
	link, search := fullDownload(), status.NewSearch(q)
	all := &status.Subscribers{Listed: 6, Active: 6, Busy: 6, Measured: 6, Within: [4]int{4, 6, 6, 6}, Network: status.Walk(valley(), q)}
	for i := range all.Listed {
		way := status.LineDirection{Throughput: 12e6, Rate: new(13e6), Ceiling: new(50e6), Delay: new(float64(9 - i)), Loss: new(0.002)}
		s := status.Subscriber{
			Name: fmt.Sprint("Farm ", i), ID: fmt.Sprint("CX-10", i), Parent: valley()[1+i%2].Name, Fingerprint: uint64(i),
			Prefixes: []netip.Prefix{netip.MustParsePrefix(fmt.Sprintf("100.64.0.%d/32", i))}, Idle: new(0.0), Connections: 4, Down: way,
		}
		if search.Matches(s.Name, s.ID, s.Prefixes) && (q.Node == "" || q.Node == "Ridge" || q.Node == s.Parent) && (!q.Key.IsValid() || q.Key == s.Prefixes[0]) {
			search.Add(s)
		}
	}
	all.List, all.Found = search.Result()
	link.Name, link.Hosts, link.Subscribers = "lan0", nil, all
	return status.Snapshot{State: status.Governing, Links: []status.Link{summarized(status.Governing, link)}}
}

func TestSubscribersHaveMetricsOnlyOnRequest(t *testing.T) {
	s := unopened(withNetwork)
	for route, c := range map[string]struct{ has, lacks string }{
		"/metrics":                              {`headgate_node_estimated_rate_bytes_per_second{link="lan0",node="Ridge north",direction="down"} 5000000`, "100.64."},
		"/metrics/subscribers":                  {`headgate_subscriber_info{link="lan0",subscriber="100.64.0.2/32",name="Farm 2",id="CX-102",parent="Ridge north"} 1`, "headgate_node"},
		"/metrics/subscribers?node=Ridge+north": {`headgate_subscriber_queue_delay_seconds{link="lan0",subscriber="100.64.0.2/32",direction="down"} 0.007`, "Farm 1"},
	} {
		if text := s.body(route); !strings.Contains(text, c.has+"\n") || strings.Contains(text, c.lacks) {
			t.Errorf("%s lacks %s, or has %s:\n%s", route, c.has, c.lacks, text)
		}
	}
	s.config.Store(&Config{password: "secret"})
	if code, _ := s.get("/metrics/subscribers"); code != 401 {
		t.Errorf("without the password the answer is %d", code)
	}
}

// recordDays has three days with idle nights for Farm 2 and its sector, and rain 30 hours ago.
func recordDays(folder string) {
	now := time.Now()
	for age := 3 * day; age >= 0; age -= status.UsageStep {
		load, all := math.Pow(math.Cos(math.Pi*age.Hours()/24), 2), &status.Subscribers{}
		way := status.SampleDirection{Throughput: 20e6 * load, Rate: 20e6, Delay: 2 + 4*load, HasDelay: true}
		if (age - 30*time.Hour).Abs() < time.Hour {
			way = status.SampleDirection{Throughput: 6e6, Rate: 6e6, Delay: 140, HasDelay: true, Loss: 0.03}
		}
		for _, fingerprint := range []uint64{2, northFingerprint} {
			all.Samples = append(all.Samples, status.Sample{Fingerprint: fingerprint, Seconds: 300, Down: way, Up: status.SampleDirection{Throughput: 1e6 * load}})
		}
		if load > 0.1 {
			// Close waits for the disk, which would fall behind at this pace.
			past := history.Open(folder, zap.NewNop())
			past.Add(history.Instant{Wall: now.Add(-age), Uptime: 4*day - age}, status.Governing, []history.Second{{Link: status.Link{Name: "lan0", Subscribers: all}}})
			past.Close()
		}
	}
}

func walkingTheNetwork(t *testing.T, tab *browser.Tab, g *gateway) {
	folder := t.TempDir()
	recordDays(folder)
	past := history.Open(folder, zap.NewNop())
	defer past.Close()
	g.follower.Store(history.Follow(past))
	g.snapshot.Store(new(withNetwork))
	for _, screen := range []browser.Screen{desktop, darkPhone} {
		tab.Show(t, g.URL, screen)
		tab.Expect(t, "#network", "1 full beneath", "38.5 of 40 Mbit/s", "100 Mbit/s", "Harbour", markup)
		tab.Until(t, "!document.querySelector('main img')")
		tab.CheckReadable(t, screen)
		tab.Screenshot(t, "page-network-"+screen.Name)

		tab.Type(t, "button[value='Ridge north']", kb.Enter)
		tab.Expect(t, "#path", "Whole network", "Ridge north")
		tab.Expect(t, "#matches", "3 subscribers beneath Ridge north")
		tab.Expect(t, "#history", "History of Ridge north", "Up to 140 ms in the download")

		tab.Click(t, "#lines button[value='100.64.0.2/32']", 0.5)
		tab.Expect(t, "#history", "History of Farm 2", "Up to 140 ms in the download", "Busiest second 6 Mbit/s")
		tab.CheckReadable(t, screen)
		tab.Screenshot(t, "page-days-"+screen.Name)
	}
	tab.Type(t, "#find", "cx-101")
	tab.Expect(t, "#subscribers", "1 subscriber matching", "Farm 1")
	tab.Click(t, "#lines button", 0.5)
	tab.Expect(t, "#history", "History of Farm 1", "Nothing was recorded")
	tab.Click(t, "#whole-link", 0.5)
	tab.Expect(t, "#spans [aria-pressed=true]", "10 min")
}
