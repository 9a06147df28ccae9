package cli

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	_ "headgate/internal/testkit/seeded"
)

func TestLinksTakeTheCommonSettingsUnlessTheyHaveTheirOwn(t *testing.T) {
	c, err := configureFrom(t, `link = ["a, b", "c:CC=bfa:on=10ms,gain=0.5,target=,subscribers=off", "eth1.7: target = 25ms, quic=TCP, subscribers=10.1.0.0/16,2001:db8::/32"]
target = "5ms"
subscribers = "10.0.0.0/16"`)
	if err != nil || len(c.Links) != 4 {
		t.Fatalf("the links are %+v (error: %v)", c.Links, err)
	}
	b, plain, own := c.Links[1], c.Links[2], c.Links[3]
	has := func(i int, address string) bool {
		_, found := c.Links[i].Subscribers.Find(netip.MustParseAddr(address))
		return found
	}
	if b.Name != "b" || b.Up.Target != 5*time.Millisecond || b.RefuseQUIC || !has(1, "10.0.0.1") ||
		plain.Algorithm.Name != "bfa:on=10ms,gain=0.5" || plain.Up.Target != 0 || plain.Subscribers != nil ||
		own.Name != "eth1.7" || own.Down.Target != 25*time.Millisecond || !own.RefuseQUIC || has(3, "10.0.0.1") || !has(3, "2001:db8::1") {
		t.Errorf("the links are %+v", c.Links)
	}
	if _, err := configureFrom(t, "\nlink = 'a:up=5'"); err == nil || !strings.Contains(err.Error(), `line 2: link "a": up`) {
		t.Errorf("a bad setting of a link fails with %v", err)
	}
}

func TestLinkSettingsAreReadAsWritten(t *testing.T) {
	values := map[string][]string{
		"cc": {"knee", "bfa:on=10ms,gain=0.5"}, "target": {"5ms", ""}, "up": {"1 Mbit"}, "down": {""}, "quic": {"tcp"},
		"subscribers": {"off", "10.0.0.0/8,2001:db8::/32"}, "subscriber-list": {"/a b/c:d=e.csv"}, "network": {"n.json", ""},
	}
	rapid.Check(t, func(t *rapid.T) {
		var want []linkSetting
		var items []string
		for _, key := range rapid.SliceOfNDistinct(rapid.SampledFrom(linkKeys), 1, -1, rapid.ID).Draw(t, "keys") {
			value := rapid.SampledFrom(values[key]).Draw(t, key)
			want, items = append(want, linkSetting{key, value}), append(items, key+"="+value)
		}
		specs, err := parseLinks([]string{"wan0:" + strings.Join(items, ",")})
		if err != nil || len(specs) != 1 || !slices.Equal(specs[0].settings, want) {
			t.Fatalf("%v is read as %v (error: %v)", items, specs, err)
		}
	})
}
