//go:build linux

package e2e

import (
	"context"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/netip"
	"net/url"
	"os/exec"
	"strings"
	"testing"

	"headgate/internal/status"
	"headgate/internal/testkit/browser"
)

var pageAddress = netip.MustParseAddrPort("127.0.0.1:9815")

// transport makes requests from this machine, each on a connection of its own.
func (ns *namespace) transport() *http.Transport {
	return &http.Transport{DisableKeepAlives: true, DialContext: func(_ context.Context, _, address string) (net.Conn, error) {
		return ns.dial(net.Dialer{}, netip.MustParseAddrPort(address))
	}}
}

func (ns *namespace) get(address string) (code int, body string) {
	ns.t.Helper()
	answer, err := (&http.Client{Transport: ns.transport(), Timeout: waitLimit}).Get(address)
	must(ns.t, err)
	defer answer.Body.Close()
	text, err := io.ReadAll(answer.Body)
	must(ns.t, err)
	return answer.StatusCode, string(text)
}

func (r *rig) page(route string) string {
	r.t.Helper()
	code, body := r.gateway.get("http://" + pageAddress.String() + route)
	if code != http.StatusOK {
		r.t.Fatalf("%s answers %d: %s", route, code, body)
	}
	return body
}

func (r *rig) plottedSeconds() int {
	var live struct {
		Points []struct{}
	}
	must(r.t, json.Unmarshal([]byte(r.page("/history.json?link=wan0&seconds=300")), &live))
	return len(live.Points)
}

// showPage gives an address at which a browser outside the rig finds the gateway's page.
func (r *rig) showPage() string {
	must(r.t, exec.Command("ip", "link", "set", "lo", "up").Run()) // in the tests' own namespace
	relay := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: pageAddress.String()})
	relay.Transport = r.gateway.transport()
	relay.ErrorHandler = func(http.ResponseWriter, *http.Request, error) { panic(http.ErrAbortHandler) }
	server := httptest.NewServer(relay)
	r.t.Cleanup(server.Close)
	return server.URL + "/"
}

func TestPageInABrowserUnderLoad(t *testing.T) {
	t.Parallel()
	r := newSplittingRig(t, homePath, "--http", pageAddress.String(), "--grace", "0s", "--exclude", "22")
	r.shapeTo20Mbit()
	floods := r.floodBothWays()
	address, tab := r.showPage(), browser.Start(t)
	expectOnPage := func(id, want string) {
		t.Helper()
		var text string
		if !eventually(func() bool {
			text = browser.Evaluate[string](t, tab, "document.getElementById('"+id+"').innerText")
			return strings.Contains(text, want)
		}) {
			t.Fatalf("#%s reads %q, want %q", id, text, want)
		}
	}
	waitUntil(t, "there is something to plot", func() bool { return r.plottedSeconds() > 4 })
	for _, screen := range browser.Screens {
		for _, request := range tab.Show(t, address, screen) {
			if !strings.HasPrefix(request, address) {
				t.Errorf("the page loads %s", request)
			}
		}
		expectOnPage("headline", "Working")
		expectOnPage("down-rate", "Mbit/s")
		expectOnPage("hosts", lan.host(ipv4).String())
		if plots := browser.Evaluate[int](t, tab, "[...document.querySelectorAll('#plots canvas')].filter(c => c.clientWidth > 200).length"); plots != 4 {
			t.Errorf("%s shows %d plots", screen.Name, plots)
		}
		if browser.Evaluate[bool](t, tab, "document.documentElement.scrollWidth > document.documentElement.clientWidth") {
			t.Errorf("%s scrolls sideways", screen.Name)
		}
		tab.Screenshot(t, "status-"+screen.Name)
	}
	browser.Evaluate[bool](t, tab, "!document.querySelector('button[value=day]').click()")
	expectOnPage("plot-note", "minute")
	tab.Screenshot(t, "status-day")
	for _, route := range []string{"/status.json", "/history.json?link=wan0&seconds=300", "/metrics"} {
		if body := r.page(route); strings.Contains(body, wan.prefix4) {
			t.Errorf("%s names a remote address:\n%s", route, body)
		}
	}
	r.order("pause")
	expectOnPage("headline", "Paused")
	for _, f := range floods {
		f.stop()
	}
	r.daemon.stop()
	expectOnPage("headline", "Cannot reach")
}

func TestPageIsOffUnlessSetAndFollowsReloads(t *testing.T) {
	t.Parallel()
	file := writeSettings(t, "")
	r := newSplittingRig(t, homePath, "--config", file)
	r.gateway.run("nft", "insert rule inet firewall input iifname lan0 tcp dport 9815 accept")
	expectOff := func() {
		t.Helper()
		if conn, err := r.gateway.dial(net.Dialer{}, pageAddress); err == nil {
			conn.Close()
			t.Error("the page is served")
		}
	}
	expectOff()
	r.reloadWith(file, "http = 9815\n")
	r.connect().exchange(t)
	if metrics := r.page("/metrics"); !strings.Contains(metrics, `headgate_split_connections_total{link="wan0"} 1`+"\n") {
		t.Errorf("the metrics are:\n%s", metrics)
	}

	r.reloadWith(file, "http = ':9815'\n")
	r.expectWarnings("config-invalid")
	r.page("/")

	r.reloadWith(file, "http = ':9815'\nhttp-password = 'Open'\n")
	for user, want := range map[string]int{"": http.StatusUnauthorized, "me:open@": http.StatusUnauthorized, "me:Open@": http.StatusOK} {
		if code, _ := r.client.get("http://" + user + lan.gateway(ipv4).String() + ":9815/status.json"); code != want {
			t.Errorf("%q gets %d from the LAN, want %d", user, code, want)
		}
	}
	r.reloadWith(file, "")
	expectOff()
}

func TestPageOutlivesATakeoverWithItsPlots(t *testing.T) {
	t.Parallel()
	flags := []string{"--http", pageAddress.String(), "--grace", "0s"}
	r := newSplittingRig(t, homePath, flags...)
	r.connect().exchange(t)
	waitUntil(t, "there is something to plot", func() bool { return r.plottedSeconds() > 3 })
	r.takeOver(flags...)
	waitUntil(t, "the history is back", func() bool { return r.plottedSeconds() > 0 })
	if n := r.plottedSeconds(); n <= 3 {
		t.Errorf("the plots have %d seconds", n)
	}
	if metrics := r.page("/metrics"); !strings.Contains(metrics, `headgate_split_connections_total{link="wan0"} 1`+"\n") {
		t.Errorf("the metrics are:\n%s", metrics)
	}
	r.waitForStatus("it governs", func(s status.Snapshot) bool { return s.State == status.Governing })
}
