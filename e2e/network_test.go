//go:build linux

package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"headgate/internal/status"
)

// hill has a site with two sectors, of which the first has some name.
func hill(sector string) string {
	return `{"Hill": {"downloadBandwidthMbps": 500, "children": {` + "\n" + `"` + sector + `": {"downloadBandwidthMbps": 20}, "South": {}}}}`
}

const deskHeader = "name,Customer ID,prefixes,parent,min down\n"

// startDesk has Ann on the sector North, and Bo, who is idle, on South.
func (p provider) startDesk(flags ...string) (list, network string, all []string) {
	list, network = writeList(p.t, deskHeader+"Ann,CX-7,192.0.2.2,North,1M\nBo,CX-8,192.0.2.9,South,\n"), filepath.Join(p.t.TempDir(), "network.json")
	must(p.t, os.WriteFile(network, []byte(hill("North")), 0o600))
	all = append([]string{"--link", lan.device, "--subscribers", subscriberPools, "--subscriber-list", list, "--network", network, "--grace", "0s"}, flags...)
	p.startDaemon(all...)
	return list, network, all
}

// expectPlaces compares the nodes, and then the listed subscribers' parents.
func (p provider) expectPlaces(want string) {
	p.t.Helper()
	found, got := p.subscribers("--find", "cx-"), ""
	for _, node := range p.subscribers().Network.Nodes {
		got += node.Name + " "
	}
	for _, name := range []string{"Ann", "Bo"} {
		for _, one := range found.List {
			if one.Name == name {
				got += fmt.Sprintf("%s:%s ", name, one.Parent)
			}
		}
	}
	if strings.TrimSpace(got) != want {
		p.t.Fatalf("the places are %q, want %q", got, want)
	}
}

func TestAReloadTakesTheListAndTheNetworkTogetherOrNeither(t *testing.T) {
	t.Parallel()
	p := newProvider(t)
	list, network, _ := p.startDesk()
	quiet, loaded := p.connectFrom("192.0.2.2", 0), p.connectFrom("192.0.2.2", 0)
	download := startFlood(t, loaded.responder, loaded.initiator)
	expectRefusal := func(mentions ...string) {
		t.Helper()
		detail := p.expectWarnings("config-invalid").Warnings[0].Detail
		for _, mention := range mentions {
			if !strings.Contains(detail, mention) {
				t.Errorf("the warning %q lacks %q", detail, mention)
			}
		}
		p.expectPlaces("Hill North South Ann:North Bo:South")
		quiet.exchange(t)
	}

	p.reloadWith(network, hill("East"))
	expectRefusal(list, "line 2", `the parent "North" is not in`)
	must(t, os.WriteFile(list, []byte(deskHeader+"Ann,CX-7,192.0.2.2,South,\nBo,CX-8,192.0.2.9,Hill,\n"), 0o600))
	p.reloadWith(network, hill("Hill"))
	expectRefusal(network, "line 2", "Hill > Hill", "cycle")

	p.reloadWith(network, hill("East"))
	p.expectWarnings()
	p.expectPlaces("Hill East South Ann:South Bo:Hill")
	p.reloadWith(network, "{}")
	if found := p.subscribers(); found.Network != nil || found.List[0].Parent != "" {
		t.Errorf("a flat network gives %+v", found)
	}
	quiet.exchange(t)
	before := download.received.Load()
	waitUntil(t, "the download goes on", func() bool { return download.received.Load() > before+1<<20 })
	if c := p.status().Links[0].Connections; c.Open != 2 || c.Split != 2 {
		t.Errorf("the connections are %+v", c)
	}
	p.gateway.expectOutput(p.gateway.headgate("run", "--link", lan.device, "--network", network), 1, "give --subscriber-list too")
}

func TestTheDeskWalksToASubscriberAndItsHistory(t *testing.T) {
	t.Parallel()
	for _, mode := range [][]string{nil, {"--observe"}} {
		t.Run(fmt.Sprint(mode), func(t *testing.T) {
			t.Parallel()
			p := newProvider(t, "192.0.2.3")
			_, _, flags := p.startDesk(append(mode, "--http", pageAddress.String())...)
			carried := func(steps []status.Usage) (bytes float64) {
				for _, step := range steps {
					bytes += step.Down.Bytes
				}
				return bytes
			}
			history := func(find string) float64 {
				return carried(p.subscribers("--find", find, "--since", "3d").List[0].History)
			}
			var downloads []*flood
			for _, address := range []string{"192.0.2.2", "192.0.2.3"} {
				c := p.connectFrom(address, 0)
				downloads = append(downloads, startPacedFlood(t, c.responder, c.initiator, 20*time.Millisecond))
			}
			waitUntil(t, "the sector has its subscriber's load", func() bool {
				found := p.subscribers("--node", "north", "--since", "1h")
				north := found.Network.Nodes[0]
				return north.Busy == 1 && north.Down.Throughput > north.Up.Throughput && *north.Down.Ceiling == 20e6 && carried(north.History) > 1e6 &&
					found.Found == 1 && found.List[0].ID == "CX-7" && *found.List[0].Down.Minimum == 1e6 && history("CX-7") > 1e6 && history("192.0.2.3") > 1e6
			})
			p.gateway.expectOutput(p.gateway.headgate("status"), 0, "now/found/listed", "  South")
			p.gateway.expectOutput(p.gateway.headgate("status", "--node", "Hill"), 0, "2 subscribers beneath Hill")
			p.gateway.expectOutput(p.gateway.headgate("status", "--node", "West"), 1, `no site or sector "West"`)
			expectSubscribersOnlyOnRequest(t, p)
			for _, download := range downloads {
				download.stop()
			}

			before := history("CX-7")
			p.daemon.stop()
			p.startDaemon(flags...)
			if after := history("CX-7"); after < before {
				t.Errorf("the history had %.0f bytes, and the next daemon's has %.0f", before, after)
			}
			// Headers and the reverse direction's answers come on top.
			if received := float64(downloads[0].received.Load()); history("CX-7") > 1.5*received || history("192.0.2.3") < 1e6 || history("CX-8") > 0 {
				t.Errorf("of %.0f bytes the history has %.0f, and the others' %.0f and %.0f", received, history("CX-7"), history("192.0.2.3"), history("CX-8"))
			}
			t.Log(p.gateway.expectOutput(p.gateway.headgate("status", "--find", "cx-", "--since", "3d"), 0, "by 3 h, for 192.0.2.2 Ann", "no traffic is recorded in the last 3 d 0 h for 192.0.2.9 Bo"))
			var past struct {
				Name   string            `json:"name"`
				Points []json.RawMessage `json:"points"`
			}
			if must(t, json.Unmarshal([]byte(p.page("/history.json?seconds=3600&subscriber=192.0.2.2/32")), &past)); past.Name != "Ann" || len(past.Points) == 0 {
				t.Errorf("the page's history is %+v", past)
			}
		})
	}
}

func expectSubscribersOnlyOnRequest(t *testing.T, p provider) {
	if !isRootless() {
		asGuest := func(args ...string) *exec.Cmd { return asUser(t, guestUser, p.gateway.headgate(args...)) }
		p.gateway.expectOutput(asGuest("status", "--node", "Hill", "--since", "1h"), 1, "only root")
		if text := p.gateway.expectOutput(asGuest("status", "--json", "--since", "1h"), 0); strings.Contains(text, "North") || strings.Contains(text, "CX-7") {
			t.Errorf("a guest sees %s", text)
		}
	}
	if text := p.page("/metrics"); !strings.Contains(text, `headgate_node_listed_subscribers{link="lan0",node="Hill"} 2`) || strings.Contains(text, "Ann") {
		t.Errorf("the metrics are %s", text)
	}
	if text := p.page("/metrics/subscribers?node=North"); !strings.Contains(text, `name="Ann",id="CX-7"`) || strings.Contains(text, `"Bo"`) {
		t.Errorf("the subscribers' metrics are %s", text)
	}
}
