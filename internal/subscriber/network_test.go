package subscriber

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

const valley = `{
	"Ridge": {"id": "s1", "type": "site", "downloadBandwidthMbps": 800, "uploadBandwidthMbps": "400", "latitude": 51.5, "radio": {"band": [5]},
		"children": {
			"Town": {"virtual": true, "downloadBandwidthMbps": 9, "children": {"North": {"id": "a1", "downloadBandwidthMbps": 2.5, "uploadBandwidthMbps": 0}}},
			"South": {"type": "Virtual", "uploadBandwidthMbps": 9, "children": []}
		}},
	"comment": "made by hand",
	"Mühle": {"DownloadBandwidthMBPS": "1e2", "upload_bandwidth_mbps": "512 kbit/s", "children": null}
}`

func networkOf(t *testing.T, text string) *Network {
	t.Helper()
	network, err := ReadNetwork(saved(t, text))
	if err != nil {
		t.Fatal(err)
	}
	return network
}

func describedNodes(nodes []*Node) (lines []string) {
	for _, n := range nodes {
		lines = append(lines, fmt.Sprint(strings.Join(n.Path(), "/"), " ", n.Down/1e6, " ", n.Up/1e6))
	}
	return lines
}

func TestNetworksAreRead(t *testing.T) {
	want := []string{"Ridge 800 400", "Ridge/Town 0 0", "Ridge/Town/North 2.5 0", "Ridge/South 0 0", "Mühle 100 0.512"}
	for _, text := range []string{valley, "\ufeff" + strings.ReplaceAll(valley, "\n", "\r\n"), strings.ReplaceAll(valley, "ü", "\xfc")} {
		if got := describedNodes(networkOf(t, text).Nodes); !slices.Equal(got, want) {
			t.Errorf("got %q", got)
		}
	}
}

func nested(levels int) (text string) {
	for i := range levels {
		text += fmt.Sprintf(`{"n%d": {"children":`+"\n", i)
	}
	return text + "{}" + strings.Repeat("}}", levels)
}

func TestBadNetworksAreRefusedByPlace(t *testing.T) {
	var wide strings.Builder
	for i := range mostNodes + 100 {
		fmt.Fprintf(&wide, "\"n%d\": {},\n", i)
	}
	for _, c := range []struct{ text, want string }{
		{" \n", "line 1: the file is empty"},
		{"{\n\"A\": {},\n}", "line 3: this is not JSON"},
		{"{\n\"A\": {", "line 2: this is not JSON"},
		{"{}\n{}", "line 2: this is not JSON"},
		{strings.Repeat("[", 1e5), "line 1: this is not JSON"},
		{"[]", "line 1: this is no network"},
		{`{"name": "A"}`, "line 1: the file has no site"},
		{"{\"A\": {},\n\"A\": {}}", `line 2: at "A": the name "A" is given twice, first on line 1`},
		{"{\"A\": {\"children\": {\n\"C\": {}}},\n\"B\": {\"children\": {\"C \": {}}}}", `line 3: at "B > C": the name "C" is given twice, first on line 2`},
		{"{\"A\": {\"children\": {\"B\": {\"children\": {\n\"A\": {}}}}}}", `line 2: at "A > B > A": this is a cycle`},
		{"{\"A\": {\"children\": {},\n\"children\": {}}}", `line 2: at "A": "children" is given twice`},
		{`{"A": {"children": [{"B": {}}]}}`, `line 1: at "A": "children" must be an object`},
		{`{"A": {"children": {"B": 5}}}`, `line 1: at "A > B": a node must be an object`},
		{`{"A": {"childern": {}}}`, `did you mean "children"?`},
		{`{"A": {"downloadBandwidth": 5}}`, `did you mean "downloadBandwidthMbps"?`},
		{`{"A": {"uploadBandwidthKbps": 5}}`, `did you mean "uploadBandwidthMbps"?`},
		{`{"A": {"uploadBandwidthMbps": -5}}`, `"-5" is no rate`},
		{`{"A": {"uploadBandwidthMbps": "1,500"}}`, `"1,500" is no rate`},
		{`{"A": {"uploadBandwidthMbps": "NaN"}}`, `"NaN" is no rate`},
		{`{"\u001b": {}}`, "a node needs a name"},
		{nested(deepestNode + 1), "line 33: "},
		{"{" + wide.String() + `"z": {}}`, `line 50001: at "n50000": the tree is over the limit of 50000 nodes`},
	} {
		path := saved(t, c.text)
		if network, err := ReadNetwork(path); network != nil || err == nil || !strings.HasPrefix(err.Error(), path) || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%.80q: got %v, want only %q", c.text, err, c.want)
		}
	}
	networkOf(t, nested(deepestNode))
}

func TestATreeReadsBackAndDamageIsAnErrorAtWorst(t *testing.T) {
	type written struct {
		Down     float64             `json:"downloadBandwidthMbps"`
		Children map[string]*written `json:"children"`
	}
	rapid.Check(t, func(t *rapid.T) {
		all, paths, want := []*written{{Children: map[string]*written{}}}, []string{""}, []string(nil)
		for i := range rapid.IntRange(0, 12).Draw(t, "nodes") {
			parent, name := rapid.IntRange(0, i).Draw(t, "parent"), fmt.Sprint(rapid.StringMatching(`[aé"{:\\]{0,3}`).Draw(t, "name"), i)
			node := &written{float64(rapid.IntRange(0, 4000).Draw(t, "quarters")) / 4, map[string]*written{}}
			all[parent].Children[name] = node
			all, paths, want = append(all, node), append(paths, paths[parent]+name+"/"), append(want, fmt.Sprint(paths[parent]+name, " ", node.Down, " 0"))
		}
		text, _ := json.MarshalIndent(all[0].Children, "", "\t")
		network, err := parseNetwork(string(text))
		if slices.Sort(want); err != nil || !slices.Equal(slices.Sorted(slices.Values(describedNodes(network.Nodes))), want) {
			t.Fatalf("%s is read as %v, %v", text, network, err)
		}
		text[rapid.IntRange(0, len(text)-1).Draw(t, "place")] = rapid.SampledFrom([]byte(`{}[]",: 0x`)).Draw(t, "damage")
		if _, err := parseNetwork(string(text)); err == nil && !json.Valid(text) || err != nil && !strings.HasPrefix(err.Error(), "line ") {
			t.Fatalf("%s gives %v", text, err)
		}
	})
}

const newerLibreHeader = "Circuit ID,Circuit Name,Device ID,Device Name,Parent Node,Parent Node ID,Anchor Node ID,MAC,IPv4,IPv6,Download Min Mbps,Upload Min Mbps,Download Max Mbps,Upload Max Mbps,Comment\n"

func describedPlaces(list List) string {
	var lines []string
	for _, e := range list.Entries {
		lines = append(lines, fmt.Sprint(e.Name, e.Parent.Path(), " ", e.MinDown/1e6, " ", e.MinUp/1e6, " of ", e.Down/1e6))
	}
	return strings.Join(append(lines, list.Warnings...), " | ")
}

func TestSubscribersArePlaced(t *testing.T) {
	const ann = "Ann[Ridge Town North] 1.5 0 of 20"
	network := networkOf(t, valley)
	for name, c := range map[string]struct{ text, want string }{
		"our own":                {"name,ip,down,parent,min down,up_minimum\nAnn,10.0.0.1,20M,north,1.5M,0\nBo,10.0.0.2,,,,1M\n", ann + " | Bo[] 0 1 of 0"},
		"given once":             {"name,ip,down,Parent,Min Down (Mbit/s)\nAnn,10.0.0.1,20M,,\nAnn,10.0.0.2,,North,1.5\n", ann},
		"LibreQoS":               {libreHeader + "7,Ann,1,a,North,,10.0.0.1,,1.5,0,20,5,\n8,Bo,2,b,none,,10.0.0.2,,9,2,9,2,\n", ann + " | Bo[] 9 2 of 9"},
		"the ID wins":            {newerLibreHeader + "7,Ann,1,a,Old name,a1,s1,,10.0.0.1,,1.5,0,20,5,\n8,Bo,2,b,,,s1,,10.0.0.2,,1,1,9,2,\n", ann + " | Bo[Ridge] 1 1 of 9"},
		"older rows":             {newerLibreHeader + "7,Ann,1,a,North,,\"10.0.0.1, 10.0.0.2\",2001:db8::/56,1.5,0,20,5,\n", ann},
		"older rows, no minimum": {newerLibreHeader + "7,Ann,1,a,North,,10.0.0.1,,1.5E+00,,20,5,\n", ann},
		"older rows, resaved":    {strings.ReplaceAll(newerLibreHeader, ",", ";") + "7;Ann;1;a;North;;10.0.0.1;;1,5;0;20;5;;;\n", ann},
	} {
		if list, err := ReadList(saved(t, c.text), network); err != nil || describedPlaces(list) != c.want {
			t.Errorf("%s: got %q, %v", name, describedPlaces(list), err)
		}
	}
	list, _ := ReadList(saved(t, "name,ip,down,parent,min down\nAnn,10.0.0.1,2M,,3M\n"), network)
	if got := describedPlaces(list); !strings.HasPrefix(got, "Ann[] 2 0 of 2") || !strings.Contains(got, "line 2: a minimum is above its ceiling") {
		t.Errorf("got %q", got)
	}
}

func TestBadPlacesAreRefusedOnlyUnderANetwork(t *testing.T) {
	network, flat := networkOf(t, valley), networkOf(t, "{}")
	for text, want := range map[string]string{
		"ip,parent\n10.0.0.1,Nroth\n":                                 `line 2: the parent "Nroth" is not in ` + network.path + `: did you mean "North"?`,
		"ip,parent\n10.0.0.1,Coast\n":                                 "add it there",
		"ip,parent id\n10.0.0.1,a9\n":                                 `has the ID "a9"`,
		"name,ip,parent\nAnn,10.0.0.1,North\nAnn,10.0.0.2,South\n":    `line 3: the parent is "South" here, but "North" for the same subscriber on line 2`,
		"ip,parent,min down\n10.0.0.1,North,some\n":                   `line 2: under "min down"`,
		"name,ip,parent,min up\nAnn,10.0.0.1,,1M\nAnn,10.0.0.2,,2M\n": "line 3: min up is",
		"ip,sector\n10.0.0.1,North\n":                                 "line 1: no column says where",
		"ip,parent,Parent Node\n10.0.0.1,North,North\n":               "mean the same",
		"ip,parent,Download Min (MB/s)\n10.0.0.1,North,2\n":           "is unknown, but close",
		libreHeader + "7,Ann,1,a,North,,10.0.0.1,,lots,1,20,5,\n":     `under "Download Min Mbps"`,
	} {
		path := saved(t, text)
		if _, err := ReadList(path, network); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
		for _, none := range []*Network{nil, flat} {
			if list, err := ReadList(path, none); err != nil || !strings.Contains(describedPlaces(list), "[] 0 0 of") {
				t.Errorf("%q without a network: got %v, %v", text, list, err)
			}
		}
	}
}

func TestAFingerprintFollowsTheSubscriberAndNotTheAddress(t *testing.T) {
	of := func(text string) uint64 {
		list, err := ReadList(saved(t, text), nil)
		if err != nil {
			t.Fatal(err)
		}
		return list.Entries[0].Fingerprint()
	}
	circuit := of(libreHeader + "7,Ann,1,a,N,,10.0.0.1,,1,1,2,1,\n")
	if circuit != of(libreHeader+"7,Renamed,1,a,N,,10.0.0.9,,1,1,2,1,\n") || of("name,ip\nAnn,10.0.0.1\n") != of("name,ip\nAnn,10.0.0.9\n") {
		t.Error("a subscriber who moves has another fingerprint")
	}
	if circuit == of(libreHeader+"8,Ann,1,a,N,,10.0.0.1,,1,1,2,1,\n") || of("ip\n10.0.0.1\n") == of("ip\n10.0.0.2\n") {
		t.Error("two subscribers have one fingerprint")
	}
	if stored := uint64(0x6d78b6ec377fd6c); circuit != stored {
		t.Errorf("the fingerprint is %#x, but stored histories have %#x", circuit, stored)
	}
}
