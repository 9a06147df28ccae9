package page

import (
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"

	"headgate/internal/status"
)

func busy(status.Query) status.Snapshot {
	way := status.Direction{Throughput: 8e6, Delay: new(3.0), Rate: new(9e6), Target: new(2.0)}
	return status.Snapshot{State: status.Governing, Version: "1\"\n", Links: []status.Link{{Name: "wan0", Down: way, Up: way, Passed: map[string]int64{"paused": 1}}}}
}

func serve(t *testing.T, flags Flags) (address string) {
	t.Helper()
	flags.Address = "127.0.0.1:0"
	config, err := flags.Parse()
	if err != nil {
		t.Fatal(err)
	}
	s := New(busy, nil, zap.NewNop())
	change, err := s.Prepare(config)
	if err != nil {
		t.Fatal(err)
	}
	change.Commit()
	t.Cleanup(s.Close)
	return s.Listener().Addr().String()
}

func ask(t *testing.T, address, request string) string {
	t.Helper()
	conn, err := net.Dial("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(clientTimeout))
	_, _ = io.WriteString(conn, request)
	_ = conn.(*net.TCPConn).CloseWrite()
	answer, _ := io.ReadAll(conn)
	return string(answer)
}

func get(route, host string) string {
	return "GET " + route + " HTTP/1.1\r\nHost: " + host + "\r\n\r\n"
}

func TestAnswers(t *testing.T) {
	address := serve(t, Flags{Hosts: []string{"Router.Example"}})
	for request, want := range map[string]int{
		get("/", address):                                                   200,
		get("/metrics", "localhost:9815"):                                   200,
		get("/", "router.example.:80"):                                      200,
		get("/metrics?a=b", address):                                        200,
		get("/", "localhost\r\nHost: foreign.example"):                      400,
		get("http://foreign.example/", address):                             403,
		get("/", "[::1]"):                                                   200,
		get("/", "foreign.example"):                                         403,
		get("/", "localhost.example"):                                       403,
		get("/", "192.0.2.1"):                                               403,
		"GET / HTTP/1.0\r\n\r\n":                                            403,
		get("/config.go", address):                                          404,
		"POST / HTTP/1.1\r\nHost: localhost\r\nContent-Length: 2\r\n\r\nhi": 405,
		get("/"+strings.Repeat("a", 2*longestRequest), address):             431,
		"\x16\x03\x01 hello\r\n\r\n":                                        400,
	} {
		if answer := ask(t, address, request); !strings.HasPrefix(answer[len("HTTP/1.1"):], fmt.Sprint(" ", want)) {
			t.Errorf("%.60q gets %.60q, want %d", request, answer, want)
		}
	}
}

func TestMangledRequestsNeverGetPastThePassword(t *testing.T) {
	address, random := serve(t, Flags{Password: "secret"}), rand.New(rand.NewPCG(1, 0))
	for range 300 {
		request := []byte("GET /metrics HTTP/1.1\r\nHost: localhost\r\nAuthorization: Basic dTp3cm9uZw==\r\n\r\n")
		for range 1 + random.IntN(3) {
			request[random.IntN(len(request))] = byte(random.UintN(256))
		}
		if answer := ask(t, address, string(request)); strings.Contains(answer, " 200 ") || strings.Contains(answer, "headgate_") {
			t.Fatalf("%q gets %.60q", request, answer)
		}
	}
}

func TestSilentClientsLockNobodyOut(t *testing.T) {
	address := serve(t, Flags{})
	for range 2 * mostClients {
		conn, err := net.Dial("tcp", address)
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
	}
	if answer := ask(t, address, get("/", address)); !strings.Contains(answer, "<title>") {
		t.Errorf("the answer is %.60q", answer)
	}
}

func TestGuessingIsSlowed(t *testing.T) {
	g, client, now := &New(busy, nil, zap.NewNop()).guard, netip.MustParseAddr("192.0.2.7"), time.Now()
	for i := range freeGuesses {
		if right, mustWait := g.try(client, "guess", "secret", now); right || mustWait {
			t.Fatalf("guess %d: right %v, must wait %v", i, right, mustWait)
		}
	}
	if right, mustWait := g.try(client, "secret", "secret", now); right || !mustWait {
		t.Error("a further guess was compared at once")
	}
	if right, _ := g.try(client, "secret", "secret", now.Add(guessCost)); !right {
		t.Error("the password is refused after the wait")
	}
}

func TestFlags(t *testing.T) {
	t.Setenv(passwordVariable, "")
	file := filepath.Join(t.TempDir(), "password")
	if err := os.WriteFile(file, []byte("\ufeffSecret\r\nmore\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if c, err := (Flags{Address: ":9815", PasswordFile: file}).Parse(); err != nil || c.password != "Secret" {
		t.Errorf("the password is %q (error: %v)", c.password, err)
	}
	for mention, flags := range map[string]Flags{
		"needs a password":  {Address: "192.0.2.1:9815"},
		"127.0.0.1:80":      {Address: ":80"},
		"no IP address":     {Address: "router.lan:9815"},
		"keep one":          {Address: "9815", Password: "a", PasswordFile: file},
		"on its first line": {Address: "9815", PasswordFile: file + "x"},
		"no host name":      {Address: "9815", Hosts: []string{"http://router/"}},
	} {
		if _, err := flags.Parse(); err == nil || !strings.Contains(err.Error(), mention) {
			t.Errorf("%+v fails with %v, want a mention of %q", flags, err, mention)
		}
	}
}

func TestMetricsAreWellFormedDocumentedAndAllThatTheDashboardUses(t *testing.T) {
	s, provider := unopened(withSubscribers(10)), unopened(withNetwork)
	s.CountDelays(busy(status.Query{}))
	text := s.body("/metrics") + provider.body("/metrics") + provider.body("/metrics/subscribers")
	sample := regexp.MustCompile(`^headgate_[a-z_]+(\{([a-z]+="([^"\\]|\\["n\\])*",?)+\})? [\d.e+-]+\n$`)
	manual, err := os.ReadFile("../../docs/status.md")
	if err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(text) {
		if fields := strings.Fields(line); fields[0] != "#" && !sample.MatchString(line) {
			t.Errorf("%q is no sample", line)
		} else if fields[1] == "TYPE" && !strings.Contains(string(manual), "`"+fields[2]+"`") {
			t.Errorf("docs/status.md lacks %s", fields[2])
		}
	}
	dashboard, err := os.ReadFile("../../deploy/grafana/headgate.json")
	used := regexp.MustCompile(`headgate_[a-z_]+`).FindAllString(string(dashboard), -1)
	if err != nil || !json.Valid(dashboard) || len(used) == 0 {
		t.Fatalf("the dashboard is no JSON that uses metrics (error: %v)", err)
	}
	for _, name := range used {
		if !regexp.MustCompile(`(?m)^` + name + `[ {]`).MatchString(text) {
			t.Errorf("the dashboard uses %s, which is no metric", name)
		}
	}
}
