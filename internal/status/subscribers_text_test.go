package status

import (
	"net/netip"
	"strings"
	"testing"
)

var worstThree = Query{Sort: ByDelay, Top: 3}

func provider() Snapshot {
	s := example()
	link := &s.Links[0]
	link.Summary, link.Hosts, link.Flows, link.Passed, link.Connections.Passed = Summary{}, nil, nil, nil, 0
	link.Subscribers = &Subscribers{Listed: 412, Active: 120, Busy: 31, Measured: 30, Within: [...]int{24, 28, 29, 30}, Found: 415, List: []Subscriber{
		{
			Name: "Ada Lovelace, 12 Saint James's Square", Idle: new(0.0), Connections: 9,
			Prefixes: []netip.Prefix{netip.MustParsePrefix("100.64.0.7/32"), netip.MustParsePrefix("2001:db8:0:700::/56")},
			Down:     LineDirection{Throughput: 1.9e6, Rate: new(2e6), Delay: new(84.2), Loss: new(0.031)},
			Up:       LineDirection{Throughput: 48e3, Rate: new(512e3), Delay: new(6.0), Loss: new(0.0)},
		},
		{
			Prefixes: []netip.Prefix{netip.MustParsePrefix("2001:db8:0:2a00::/56")}, Idle: new(130.0),
			Down: LineDirection{Rate: new(19.6e6), Delay: new(17.5), Loss: new(0.002)},
		},
		{
			Name: "Hill Farm", Prefixes: []netip.Prefix{netip.MustParsePrefix("100.64.1.16/29")}, Idle: new(0.0), Connections: 2,
			Down: LineDirection{Throughput: 9.7e6, Rate: new(9.8e6), Delay: new(5.4), Loss: new(0.0)}, Up: LineDirection{Throughput: 210e3},
		},
	}}
	return s
}

func TestSubscribersAreAsTheManualShowsThem(t *testing.T) {
	_, text, _ := strings.Cut(provider().TextFor(worstThree), "\n\n")
	if !strings.Contains(manual(t), "```\n"+text+"```") {
		t.Errorf("docs/status.md does not show\n%s", text)
	}
	for line := range strings.Lines(text) {
		if len(line) > 105 {
			t.Errorf("%q has %d columns", line, len(line))
		}
	}
}

func TestSearchShowsItsMatchesWholeAndNothingElse(t *testing.T) {
	s := provider()
	s.Links = append(s.Links, Link{Name: "other0"})
	found := s.Links[0].Subscribers
	all := found.List
	for _, c := range []struct {
		found, shown int
		want         string
	}{
		{0, 0, `no subscriber matching "a"`},
		{1, 1, `1 subscriber matching "a"`},
		{1, 1, "Saint James's Square\n    2001:db8:0:700::/56\n"},
		{3, 3, `3 subscribers matching "a", highest loss first` + "\n"},
		{9, 2, `2 of 9 subscribers matching "a", highest loss first (--top shows more)`},
	} {
		found.Found, found.List = c.found, all[:c.shown]
		if text := s.TextFor(Query{Find: "a", Sort: ByLoss}); !strings.Contains(text, c.want) || strings.Contains(text, "other0") || strings.Contains(text, "carried") {
			t.Errorf("want %q and no link's figures in\n%s", c.want, text)
		}
	}
}

func TestOtherUsersSeeOnlyTheCounts(t *testing.T) {
	text := provider().Restrict().TextFor(worstThree)
	if !strings.Contains(text, "31 busy") || !strings.Contains(text, "sudo") || strings.Contains(text, "Ada") || strings.Contains(text, "no subscriber") {
		t.Errorf("the text is\n%s", text)
	}
}

func TestNamesCannotSteerTheTerminal(t *testing.T) {
	const hostile = "\x1b[2J\r\u202e\u009b\n\t\f\xff"
	s := provider()
	for _, q := range []Query{worstThree, {Find: hostile}} {
		s.Links[0].Subscribers.List[0].Name = "plain"
		lines := strings.Count(s.TextFor(q), "\n")
		s.Links[0].Subscribers.List[0].Name = hostile
		if text := s.TextFor(q); strings.ContainsAny(text, "\x1b\r\u202e\u009b\t\f") || strings.Count(text, "\n") != lines {
			t.Errorf("the text is %q", text)
		}
	}
}

func TestParseQuery(t *testing.T) {
	longest := strings.Repeat("é", longestFind)
	for given, want := range map[[3]string]Query{
		{}:                       {Sort: ByDelay, Top: 20},
		{" Ada ", "loss", "500"}: {Find: "Ada", Sort: ByLoss, Top: 500},
		{longest, "rate", "1"}:   {Find: longest, Sort: ByRate, Top: 1},
	} {
		if got, err := ParseQuery(given[0], "", given[1], given[2], 500); err != nil || got != want {
			t.Errorf("%q is read as %+v (error: %v)", given, got, err)
		}
	}
	for given, part := range map[[3]string]string{
		{longest + "e"}: "find:", {"\xff"}: "find:", {"", "name"}: "sort:",
		{"", "", "0"}: "top:", {"", "", "-1"}: "top:", {"", "", "501"}: "top:", {"", "", "1.5"}: "top:", {"", "", "all"}: "top:",
	} {
		if _, err := ParseQuery(given[0], "", given[1], given[2], 500); err == nil || !strings.HasPrefix(err.Error(), part) {
			t.Errorf("%q fails with %v, want a fault in %s", given, err, part)
		}
	}
}
