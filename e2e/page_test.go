//go:build linux

package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/netip"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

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

// newPageRig is newBloatedRig with a page, on which the client is the laptop and the neighbor the workstation.
func newPageRig(t *testing.T, flags ...string) (r *rig, far *namespace, address string) {
	r, far = newBloatedRig(t)
	names := filepath.Join(t.TempDir(), "hosts")
	must(t, os.WriteFile(names, fmt.Appendf(nil, "%v laptop\n%v laptop\n%v workstation\n", lan.host(ipv4), lan.host(ipv6), otherLAN.host(ipv4)), 0o600))
	r.startDaemon(append(flags, "--http", pageAddress.String(), "--grace", "0s", "--names", names)...)
	return r, far, r.showPage()
}

// cubicDownload fills whatever buffer it meets, unless it is governed.
func cubicDownload(t *testing.T, client, far *namespace, from netip.Addr) *flood {
	c := client.connectTo(far, from)
	must(t, withDescriptor(c.responder, func(fd int) error { return unix.SetsockoptString(fd, unix.SOL_TCP, unix.TCP_CONGESTION, "cubic") }))
	return startFlood(t, c.responder, c.initiator)
}

func TestPageNamesWhoFillsTheLinkThroughAVPN(t *testing.T) {
	t.Parallel()
	tab := browser.Start(t)
	r, far, address := newPageRig(t, "--only", lan.host(ipv4).String())
	for _, request := range tab.Show(t, address, browser.Screens[2]) {
		if !strings.HasPrefix(request, address) {
			t.Errorf("the page loads %s", request)
		}
	}
	tab.Expect(t, "#headline", "idle")
	victim := cubicDownload(t, r.client, far, beyond.host(ipv4))
	upload := r.overload(far, false)
	tab.Expect(t, "#now", "The link is lagging", "% of the upload", "workstation has", "Up workstation "+otherLAN.host(ipv4).String(), "laptop")
	tab.Until(t, "verdict.dataset.sign === 'bad' && parseInt(delay.innerText) > 100")
	tab.Expect(t, "#moment", "in the upload", "Caused by workstation")
	tab.Screenshot(t, "status-vpn")
	for _, route := range []string{"/status.json", "/history.json?link=wan0&seconds=300", "/metrics"} {
		if body := r.page(route); strings.Contains(body, beyond.prefix4) {
			t.Errorf("%s names a remote address:\n%s", route, body)
		}
	}

	upload.stop()
	waitUntil(t, "the datagram that opens the download has room", func() bool { return r.server.backlog(beyond.device) < 100*kilobyte })
	download := udpLoad{client: r.neighbor, server: far, to: netip.AddrPortFrom(beyond.host(ipv4), 7001), down: true, rate: 7e6, size: datagramSize}.start()
	tab.Expect(t, "#now", "% of the download", "workstation has", "Up workstation", "laptop")
	download.stop()
	victim.stop()
	r.daemon.stop()
	tab.Expect(t, "#verdict", "Cannot reach", "grey figures")
}

func TestPageIsTrueAndSteadyThroughAPause(t *testing.T) {
	t.Parallel()
	tab := browser.Start(t)
	r, far, address := newPageRig(t)
	tab.Show(t, address, browser.Screens[0])
	cubicDownload(t, r.client, far, beyond.host(ipv4))
	tab.Expect(t, "#now", "The link is full, with little delay", "laptop has")
	browser.Evaluate[bool](t, tab, `window.said = [], !new MutationObserver(() => said.push([headline.innerText, detail.innerText]))
		.observe(verdict, {subtree: true, childList: true})`)

	r.order("pause")
	cubicDownload(t, r.neighbor, far, beyond.host(ipv4))
	tab.Expect(t, "#state", "Paused")
	tab.Expect(t, "#now", "The link is lagging", "headgate is paused", "workstation "+otherLAN.host(ipv4).String(), "laptop")
	tab.Until(t, "parseInt(delay.innerText) > 100")
	tab.Screenshot(t, "status-paused")
	r.order("resume")
	tab.Expect(t, "#headline", "The link is full, with little delay")
	time.Sleep(3 * time.Second) // in which it must stay so
	tab.Expect(t, "#history", "Hatched", "in the download", "Caused by")
	tab.Screenshot(t, "status-resumed")

	var headlines []string
	said := browser.Evaluate[[][2]string](t, tab, "said")
	for _, s := range said {
		if headlines = append(headlines, s[0]); strings.Contains(s[1], "beyond the gateway") || strings.Contains(s[1], "upload") {
			t.Errorf("the page blames what is not there: %s", s[1])
		}
	}
	t.Logf("the page said %q", said)
	if headlines = slices.Compact(headlines); len(headlines) > 3 {
		t.Errorf("the headline flips: %q", headlines)
	}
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
	// A browser's spare connection keeps the old daemon for a second.
	_, err := r.gateway.dial(net.Dialer{}, pageAddress)
	must(t, err)
	old := r.daemon
	successor := r.startDaemon(append(flags, "--takeover")...)
	if s := r.status(); s.PID != successor.cmd.Process.Pid || s.State != status.Governing {
		t.Errorf("process %d is ready, and %d answers that it is %s", successor.cmd.Process.Pid, s.PID, s.State)
	}
	if code := old.wait(); code != 0 {
		t.Fatalf("the old daemon exited with %d", code)
	}
	if n := r.plottedSeconds(); n <= 3 {
		t.Errorf("the plots have %d seconds", n)
	}
	if metrics := r.page("/metrics"); !strings.Contains(metrics, `headgate_split_connections_total{link="wan0"} 1`+"\n") {
		t.Errorf("the metrics are:\n%s", metrics)
	}
}
