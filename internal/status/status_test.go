package status

import (
	"encoding/json"
	"net/netip"
	"os"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"
)

func example() Snapshot {
	now := time.Unix(1e9, 0)
	return Snapshot{
		Schema: Schema, Version: "1.0.0", PID: 812, Time: now, Uptime: 3*3600 + 125, Config: "/etc/headgate/headgate.toml", State: Governing,
		Links: []Link{{
			Name: "eth1", Controller: "knee", GovernedShare: new(0.97),
			Summary: Summary{Headline: full.headline, Detail: "Its download is full, at 49.5 Mbit/s. It adds 2 ms of delay. laptop has 96% of the download."},
			Down: Direction{
				State: "hold", Rate: new(49.8e6), Throughput: 49.5e6, Delay: new(1.9), Target: new(2.0), Bytes: 4.2e9, GovernedBytes: 3.9e9,
				Shares: &Shares{Split: 0.78, Shaped: 0.2, Untouched: 0.02},
			},
			Up:          Direction{State: "idle", Throughput: 1.1e6, Bytes: 310e6, GovernedBytes: 250e6, Shares: &Shares{Split: 0.62, Untouched: 0.38}},
			Connections: Connections{Open: 14, Limit: 4096, Split: 5210, Passed: 38},
			Passed:      map[string]int64{"dial failed": 7, "excluded": 31},
			Hosts:       []Host{{Address: netip.MustParseAddr("192.168.1.20"), Name: "laptop", Connections: 14, Down: 47.7e6, DownBytes: 1.3e9}},
			Flows:       []Flow{{Host: netip.MustParseAddrPort("192.168.1.20:51034"), Remote: netip.MustParseAddrPort("203.0.113.9:443"), Protocol: "tcp", Down: 47.7e6, Age: 42}},
		}},
	}
}

func manual(t *testing.T) string {
	text, err := os.ReadFile("../../docs/status.md")
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestTextIsAsTheManualShowsIt(t *testing.T) {
	if text := example().Text(); !strings.Contains(manual(t), "```\n"+text+"```") {
		t.Errorf("docs/status.md does not show\n%s", text)
	}
}

func TestManualNamesEveryField(t *testing.T) {
	text := manual(t)
	for _, kind := range []reflect.Type{
		reflect.TypeFor[Summary](), reflect.TypeFor[Load](), reflect.TypeFor[Device](), reflect.TypeFor[Worst](), reflect.TypeFor[Period](),
		reflect.TypeFor[Snapshot](), reflect.TypeFor[Link](), reflect.TypeFor[Direction](), reflect.TypeFor[Connections](),
		reflect.TypeFor[Host](), reflect.TypeFor[Flow](), reflect.TypeFor[Warning](),
		reflect.TypeFor[Subscribers](), reflect.TypeFor[Subscriber](), reflect.TypeFor[LineDirection](),
		reflect.TypeFor[Network](), reflect.TypeFor[Node](), reflect.TypeFor[NodeDirection](), reflect.TypeFor[Usage](), reflect.TypeFor[UsageDirection](),
	} {
		for field := range kind.Fields() {
			if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); name != "" && name != "-" && !strings.Contains(text, "`"+name+"`") {
				t.Errorf("docs/status.md does not name %s of %s", name, kind.Name())
			}
		}
	}
}

func TestRestrictedSnapshotHasNoAddress(t *testing.T) {
	whole := example()
	whole.Warnings = []Warning{{Code: "policy-routing", Detail: "to 203.0.113.9"}}
	text, err := json.Marshal(whole.Restrict())
	if err != nil || regexp.MustCompile(`\d+(\.\d+){3}`).Match(text) {
		t.Errorf("the restricted snapshot is %s (error: %v)", text, err)
	}
	if len(whole.Links[0].Flows) == 0 || whole.Warnings[0].Detail == "" {
		t.Error("restricting changed the original")
	}
}

func TestTextCannotSteerTheTerminal(t *testing.T) {
	const hostile = "\x1b[2J\r\u202e\u009b"
	s := example()
	s.Version, s.Config, s.State, s.Links[0].Name, s.Links[0].Up.State = hostile, hostile, hostile, hostile, hostile
	s.Warnings = []Warning{{Code: hostile, Message: hostile, Fix: hostile, Detail: hostile}}
	if text := s.Text(); strings.ContainsAny(text, "\x1b\r\u202e\u009b") {
		t.Errorf("the text is %q", text)
	}
}

func TestFitCountsWrappedLines(t *testing.T) {
	const text = "1234\n12345\n1\n"
	for height, want := range map[int]string{0: text, 2: "1234\n", 3: "1234\n", 4: "1234\n12345\n", 5: text} {
		if got := Fit(text, 4, height); got != want {
			t.Errorf("in %d rows fits %q, want %q", height, got, want)
		}
	}
}
