package status

import (
	"net/netip"
	"slices"
	"testing"

	"pgregory.net/rapid"

	_ "headgate/internal/testkit/seeded"
)

func TestSearchFindsByAddressPrefixAndText(t *testing.T) {
	prefixes := []netip.Prefix{netip.MustParsePrefix("100.64.0.8/30"), netip.MustParsePrefix("2001:db8:a::/56")}
	for find, want := range map[string]bool{
		"": true, "MÜHLE": true, "cx-1": true, "100.64.0.9": true, "::ffff:100.64.0.9": true, "100.64.0.0/24": true, "2001:DB8:A:7::1": true, "100.64.": true,
		"100.64.0.1": false, "100.64.1.0/24": false, "mill": false, ".*": false,
	} {
		if got := NewSearch(Query{Find: find}).Matches("Alte Mühle", "CX-17", prefixes); got != want {
			t.Errorf("%q matches: %v", find, got)
		}
	}
}

func TestSearchIgnoresCaseAndAccents(t *testing.T) {
	for a, b := range map[string]string{
		"zurich": "Zürich", "Zu\u0308rich": "ZÜRICH", "strasse": "Straße", "lodz": "Łódź", "soren": "SØREN", "isik": "IŞIK", "istanbul": "İstanbul",
		"nguyen": "Nguyễn", "οδος": "ΟΔΌΣ", "o'brien": "O’Brien",
	} {
		if !NewSearch(Query{Find: a}).Matches(b, "", nil) || !NewSearch(Query{Find: b}).Matches(a, "", nil) {
			t.Errorf("%q and %q do not find each other", a, b)
		}
	}
	if NewSearch(Query{Find: "कुल"}).Matches("कल", "", nil) {
		t.Error("a vowel is taken for an accent")
	}
}

func TestSearchKeepsTheWorstInOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		values := rapid.SliceOfDistinct(rapid.Float64Range(0, 100), rapid.ID).Draw(t, "values")
		query := Query{Sort: rapid.SampledFrom([]Order{ByDelay, ByRate, ByLoss}).Draw(t, "order"), Top: rapid.IntRange(0, 9).Draw(t, "top")}
		search, prefixes := NewSearch(query), []netip.Prefix{netip.MustParsePrefix("192.0.2.1/32")}
		for i, value := range values {
			s := Subscriber{Prefixes: prefixes, Connections: i}
			*[]*LineDirection{&s.Down, &s.Up}[i%2] = map[Order]LineDirection{ByDelay: {Delay: &value}, ByRate: {Throughput: value}, ByLoss: {Loss: &value}}[query.Sort]
			search.Add(s)
		}
		list, found := search.Result()
		want := slices.Sorted(slices.Values(values))
		slices.Reverse(want)
		if found != len(values) || len(list) != min(query.Top, found) {
			t.Fatalf("%d of %d are listed", len(list), found)
		}
		for i, s := range list {
			if values[s.Connections] != want[i] {
				t.Fatalf("place %d has %v, want %v", i, values[s.Connections], want[i])
			}
		}
	})
}
