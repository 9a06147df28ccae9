package page

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"

	"headgate/internal/status"
)

// withSubscribers has a home's link, and then a provider's, which lists every subscriber whatever it is asked.
func withSubscribers(count int) func(status.Query) status.Snapshot {
	return func(q status.Query) status.Snapshot {
		all := &status.Subscribers{Listed: count, Active: count, Busy: count, Measured: count, Found: count}
		for i := range count {
			address := netip.AddrFrom4([4]byte{100, 64, byte(i >> 8), byte(i)})
			all.List = append(all.List, status.Subscriber{Name: fmt.Sprint("Customer ", i), Prefixes: []netip.Prefix{netip.PrefixFrom(address, 32)}})
		}
		s := busy(q)
		s.Links = append(s.Links, status.Link{Name: "lan0", Down: status.Direction{Throughput: 5e6, Delay: new(70.0)}, Subscribers: all})
		return s
	}
}

func unopened(snapshot func(status.Query) status.Snapshot) *Server {
	s := New(snapshot, zap.NewNop())
	s.history.Store(newHistory(time.Now()))
	s.config.Store(&Config{})
	return s
}

func (s *Server) get(target string) (code int, body string) {
	request, answer := httptest.NewRequest(http.MethodGet, "http://127.0.0.1"+target, nil), httptest.NewRecorder()
	s.handler().ServeHTTP(answer, request.WithContext(context.WithValue(request.Context(), http.LocalAddrContextKey, &net.TCPAddr{})))
	return answer.Code, answer.Body.String()
}

func (s *Server) body(target string) string {
	_, body := s.get(target)
	return body
}

func TestMetricsAndStatusDoNotGrowWithSubscribers(t *testing.T) {
	few, many := unopened(withSubscribers(10)), unopened(withSubscribers(10_000))
	series := func(s *Server) int { return strings.Count(s.body("/metrics"), "\nheadgate_") }
	if series(few) != series(many) {
		t.Errorf("10 subscribers have %d series, and 10,000 have %d", series(few), series(many))
	}
	for route, want := range map[string]string{"/metrics": `headgate_busy_subscribers{link="lan0"} 10000`, "/status.json": `"busy":10000`} {
		if text := many.body(route); !strings.Contains(text, want) || strings.Contains(text, "Customer") || strings.Contains(text, "100.64.") {
			t.Errorf("%s lacks %s, or names a subscriber:\n%.5000s", route, want, text)
		}
	}
}

func TestSubscribersRoute(t *testing.T) {
	var asked status.Query
	s := unopened(func(q status.Query) status.Snapshot {
		asked = q
		return withSubscribers(1)(q)
	})
	for query, want := range map[string]status.Query{
		"": {Sort: status.ByDelay, Top: 20},
		"link=lan0&find=%C3%89+%26+co&sort=loss&top=500": {Find: "É & co", Sort: status.ByLoss, Top: mostRows},
	} {
		if code, body := s.get("/subscribers.json?" + query); code != 200 || asked != want || !strings.Contains(body, "Customer 0") {
			t.Errorf("%q asks for %+v, and gets %s", query, asked, body)
		}
	}
	for query, want := range map[string]int{
		"top=501": 400, "top=0": 400, "top=echo": 400, "sort=echo": 400, "find=%echo": 400, "find=%zz": 400,
		"find=" + strings.Repeat("echo", 26): 400, "link=wan0": 404, "link=echo": 404,
	} {
		if code, body := s.get("/subscribers.json?" + query); code != want || strings.Contains(body, "echo") {
			t.Errorf("%q gets %d: %s", query, code, body)
		}
	}
}

func lastRate(t *testing.T, h *history, link string, now time.Time) float64 {
	t.Helper()
	var plot struct {
		Down struct {
			Rates []float64 `json:"throughput_bps"`
		}
	}
	if err := json.Unmarshal(h.json(link, live, now), &plot); err != nil {
		t.Fatal(err)
	}
	return plot.Down.Rates[len(plot.Down.Rates)-1]
}

func TestEachLinkKeepsItsOwnHistory(t *testing.T) {
	now, both := time.Now(), withSubscribers(1)(status.Query{})
	h, onlySecond := newHistory(now), status.Snapshot{Links: both.Links[1:]}
	for i, s := range []status.Snapshot{onlySecond, both, both, both, onlySecond} {
		if lasting := h.lastingDelays("lan0"); lasting[0] != 0 {
			t.Errorf("after %d s, the lasting delays are %v", i, lasting)
		}
		now = now.Add(time.Second)
		h.add(now, s)
	}
	saved := h.save(now)
	for _, length := range []int{0, 30, len(saved) / 2, len(saved) - 1} {
		if _, err := loadHistory(saved[:length], now); err == nil {
			t.Errorf("the first %d bytes load", length)
		}
	}
	h, err := loadHistory(saved, now)
	if err != nil {
		t.Fatal(err)
	}
	for link, want := range map[string]float64{"wan0": 8e6, "lan0": 5e6, "": 5e6, "unknown": 0} {
		if rate := lastRate(t, h, link, now); rate != want {
			t.Errorf("the rate of %q is %v, want %v", link, rate, want)
		}
	}
	if first, second := h.lastingDelays("wan0"), h.lastingDelays("lan0"); first != [2]float32{} || second != [2]float32{70, 0} {
		t.Errorf("the lasting delays are %v and %v", first, second)
	}
	if h.add(now.Add(25*time.Hour), onlySecond); len(h.pasts) != 1 || h.of("lan0") == nil {
		t.Errorf("a day after one link has gone, %d are kept", len(h.pasts))
	}
}

func TestDelaysAreCountedForEachLinkAndDirection(t *testing.T) {
	s := unopened(withSubscribers(1))
	for range 3 {
		s.countDelays(s.snapshot(status.Query{}))
	}
	for _, want := range []string{`_count{link="wan0",direction="down"} 3`, `_count{link="lan0",direction="up"} 0`, `_bucket{link="lan0",direction="down",le="0.05"} 0`, `_bucket{link="lan0",direction="down",le="0.1"} 3`} {
		if !strings.Contains(s.body("/metrics"), "headgate_sampled_queue_delay_seconds"+want+"\n") {
			t.Errorf("the metrics lack %s", want)
		}
	}
}
