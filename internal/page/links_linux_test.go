package page

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"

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
	s := New(snapshot, nil, zap.NewNop())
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
		"": {Sort: status.ByDelay, Top: 20, NoFlows: true, WithIdle: true},
		"link=lan0&find=%C3%89+%26+co&sort=loss&top=500&node=Hill": {Find: "É & co", Sort: status.ByLoss, Top: mostRows, Node: "Hill", NoFlows: true, WithIdle: true},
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

func TestDelaysAreCountedForEachLinkAndDirection(t *testing.T) {
	s := unopened(withSubscribers(1))
	for range 3 {
		s.CountDelays(s.snapshot(status.Query{NoFlows: true}))
	}
	for _, want := range []string{`_count{link="wan0",direction="down"} 3`, `_count{link="lan0",direction="up"} 0`, `_bucket{link="lan0",direction="down",le="0.05"} 0`, `_bucket{link="lan0",direction="down",le="0.1"} 3`} {
		if !strings.Contains(s.body("/metrics"), "headgate_sampled_queue_delay_seconds"+want+"\n") {
			t.Errorf("the metrics lack %s", want)
		}
	}
}
