package status

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func valley() []Node {
	full := NodeDirection{Throughput: 38.5e6, Rate: new(40e6), Ceiling: new(100e6), Delay: new(4.0), Full: true}
	return []Node{
		{Name: "Ridge", Listed: 1}, {Name: "Town", Parent: "Ridge"}, {Name: "North", Parent: "Town", Listed: 10, Busy: 7, Down: full},
		{Name: "Süd", Parent: "Ridge", Listed: 5}, {Name: "Coast", Down: NodeDirection{Throughput: 90e6}}, {Name: "North coast", Parent: "Coast"},
	}
}

func TestWalkingTheTree(t *testing.T) {
	for query, want := range map[Query]string{
		{Top: 20}:                               "[] 6: Ridge Town North Süd Coast North coast",
		{Top: 5}:                                "[] 6: Ridge Town Süd Coast North coast",
		{Top: 4}:                                "[] 6: Ridge Coast",
		{Top: 1}:                                "[] 6: Ridge",
		{Top: 20, Node: "Town"}:                 "[Ridge Town] 2: Town North",
		{Top: 2, Node: "Ridge"}:                 "[Ridge] 4: Ridge Town Süd",
		{Top: 20, Node: "sud"}:                  "[Ridge Süd] 1: Süd",
		{Top: 20, Node: "Nor"}:                  "[] 0:",
		{Top: 20, Find: "north"}:                "[] 2: North North coast",
		{Top: 20, Find: "north", Node: "Coast"}: "[Coast] 2: Coast North coast",
	} {
		network := Walk(valley(), query)
		got := fmt.Sprint(network.Path, " ", network.Found, ":")
		for _, n := range network.Nodes {
			got += " " + n.Name
		}
		if got != want {
			t.Errorf("%+v gives %q, want %q", query, got, want)
		}
	}
	if ridge := Walk(valley(), Query{Top: 1}).Nodes[0]; ridge.Listed != 16 || ridge.Beneath != 3 || ridge.FullBeneath != 1 {
		t.Errorf("the top is %+v", ridge)
	}
}

func TestAWalkIsBoundedAndShowsNoNodeWithoutItsParent(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		all := []Node{{Name: "0"}}
		for i := range rapid.IntRange(0, 30).Draw(t, "nodes") {
			all = append(all, Node{Name: fmt.Sprint(i + 1), Parent: fmt.Sprint(rapid.IntRange(0, i).Draw(t, "parent")), Up: NodeDirection{Full: rapid.Bool().Draw(t, "full")}})
		}
		query := Query{Node: rapid.SampledFrom(all).Draw(t, "node").Name, Top: rapid.IntRange(1, 12).Draw(t, "top")}
		network := Walk(all, query)
		if first := network.Nodes[0]; first.Name != query.Node || network.Found != first.Beneath+1 || len(network.Nodes) > query.Top+1 {
			t.Fatalf("the walk gives %+v", network)
		}
		for i, n := range network.Nodes[1:] {
			if !slices.ContainsFunc(network.Nodes[:i+1], func(other Node) bool { return other.Name == n.Parent }) {
				t.Fatalf("%s comes without its parent", n.Name)
			}
		}
	})
}

func TestTheTextOfANodeAndOfASubscribersDays(t *testing.T) {
	query := Query{Node: "Town", Find: "cx", Top: 20, Since: 72 * time.Hour}
	step := func(hour, minute int, down UsageDirection) Usage {
		return Usage{From: time.Date(2030, 6, 1, hour, minute, 0, 0, time.Local), Busy: 600, Slow: int(down.Worst) / 10, Down: down}
	}
	ann := Subscriber{Name: "Ann", ID: "CX-7", Parent: "North", Prefixes: []netip.Prefix{netip.MustParsePrefix("100.64.0.7/32")}, History: []Usage{
		step(9, 0, UsageDirection{Bytes: 3e8, Peak: 9e6, Rate: 10e6, Delay: 2, Worst: 5, Measured: 300}),
		step(11, 45, UsageDirection{Bytes: 1e8, Peak: 4e6, Rate: 5e6, Delay: 50, Worst: 200, Measured: 100, Loss: 0.04}),
		step(12, 0, UsageDirection{Bytes: 1e3, Peak: 8e3}),
	}}
	s := Snapshot{Links: []Link{{Name: "lan0", Subscribers: &Subscribers{Found: 1, List: []Subscriber{ann}, Network: Walk(valley(), Query{Node: "Town", Top: 20})}}}}
	text := s.TextFor(query)
	for _, want := range []string{
		"at Ridge > Town", "38.5/40.0/100 0/-/- 4.0/- 7/10 down North", "1 beneath Town", "Ann, ID CX-7, on North", "by 3 h, for 100.64.0.7 Ann",
		"Sat Jun 1 09:00 20 min 400 MB/0 B 9.0/5.0 0/- 14.0/- 200/- 1.0/0 20 s Sat Jun 1 12:00",
	} {
		if !strings.Contains(strings.Join(strings.Fields(text), " "), want) {
			t.Errorf("the text lacks %q:\n%s", want, text)
		}
	}
	if public := s.Restrict().Links[0].Subscribers; public.Network != nil || len(public.List) > 0 {
		t.Errorf("another user sees %+v", public)
	}
}

func TestTheVeryIDIsFoundFirst(t *testing.T) {
	search := NewSearch(Query{Find: "C17", Top: 1, Sort: ByRate})
	for i, id := range []string{"c170", "c17", "c171", "c172"} {
		search.Add(Subscriber{ID: id, Prefixes: make([]netip.Prefix, 1), Down: LineDirection{Throughput: float64(i)}})
	}
	if list, _ := search.Result(); list[0].ID != "c17" {
		t.Errorf("the first is %+v", list[0])
	}
}
