package page

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp/kb"

	"headgate/internal/status"
	"headgate/internal/testkit/browser"
)

var (
	desktop, darkDesktop, darkPhone = browser.Screens[0], browser.Screens[1], browser.Screens[3]
	smallPhone                      = browser.Screen{Name: "small-phone", Width: 360, Height: 640, Phone: true}
	governing                       = status.Snapshot{State: status.Governing}
)

func TestInABrowser(t *testing.T) {
	tab := browser.Start(t)
	for _, c := range []struct {
		name string
		run  func(*testing.T, *browser.Tab, *gateway)
	}{
		{"the first screen answers", firstScreen},
		{"tiles are of the same seconds", sameSeconds},
		{"a young history fills the plot", youngHistory},
		{"a spike names its cause", pickingSpikes},
		{"the history zooms", zooming},
		{"subscribers", findingSubscribers},
		{"the network, and a subscriber's days", walkingTheNetwork},
		{"figures turn grey without the daemon", losingTheDaemon},
	} {
		t.Run(c.name, func(t *testing.T) {
			g := newGateway(t)
			defer tab.Show(t, "about:blank", desktop)
			c.run(t, tab, g)
		})
	}
}

func firstScreen(t *testing.T, tab *browser.Tab, g *gateway) {
	g.recordMonth()
	warnings := []status.Warning{{Code: "rules-missing", Message: "the firewall's rules are gone", Fix: "reload headgate"}}
	unmeasured := fullDownload()
	unmeasured.Down.Delay, unmeasured.Down.Rate = nil, nil
	for i, c := range []struct {
		name     string
		snapshot status.Snapshot
		link     []status.Link
		hasTick  bool
		// want has texts that need no scrolling, by selector.
		want map[string]string
	}{
		{"full", governing, []status.Link{fullDownload()}, true, map[string]string{
			"#headline": "The link is full", "#down-rate": "50 Mbit/s", "#down-note": "full", "#delay": "2.0 ms", "#devices tbody tr": "laptop 192.168.1.20, 2001:db8::20 42 Mbit/s",
		}},
		{"vpn", status.Snapshot{State: status.Governing, Warnings: warnings}, []status.Link{vpnUpload(laptop, 495)}, false, map[string]string{
			"#headline": "lagging", "#detail": "laptop has 98% of the upload", "#up-note": "full", "#delay": "497 ms", "#devices tbody tr": "laptop", "#to-warnings": "1 warning",
		}},
		{"paused", status.Snapshot{State: status.Paused}, []status.Link{vpnUpload(marked, 60)}, false, map[string]string{"#state": "Paused", "#detail": markup, "#devices tbody tr": markup}},
		{"observing", status.Snapshot{State: status.Observing}, []status.Link{unmeasured}, false, map[string]string{"#state": "Observing", "#headline": "unknown", "#delay-note": "not known"}},
		{"idle", governing, []status.Link{second()}, false, map[string]string{"#headline": "idle", "#devices p": "No device"}},
		{"passing", status.Snapshot{State: status.Passing, Warnings: warnings}, []status.Link{fullDownload()}, false, map[string]string{"#headline": "not working", "#warnings": "Fix: reload headgate."}},
		{"stopping", status.Snapshot{State: status.Stopping}, []status.Link{fullDownload()}, false, map[string]string{"#headline": "stopping"}},
		{"waiting", status.Snapshot{State: status.Waiting}, nil, false, map[string]string{"#headline": "Waiting"}},
	} {
		g.show(c.snapshot, c.link...)
		screens := []browser.Screen{smallPhone}
		if i < 2 {
			screens = append(screens, browser.Screens[i], browser.Screens[3-i])
		}
		for _, screen := range screens {
			tab.Show(t, g.URL, screen)
			for selector, want := range c.want {
				tab.Expect(t, selector, want)
				if browser.Evaluate[bool](t, tab, fmt.Sprintf("document.querySelector(%q).getBoundingClientRect().bottom + scrollY > %d", selector, screen.Height)) {
					t.Errorf("%s, %s: %s needs scrolling", c.name, screen.Name, selector)
				}
			}
			if sign := browser.Evaluate[string](t, tab, "verdict.dataset.sign"); (sign == "good") != c.hasTick {
				t.Errorf("%s has the sign %q", c.name, sign)
			}
			if c.link != nil {
				tab.Expect(t, "#moment", "Worst")
			}
			tab.Until(t, "!document.querySelector('main img')")
			tab.CheckReadable(t, screen)
			tab.Screenshot(t, "page-"+c.name+"-"+screen.Name)
		}
	}
}

func sameSeconds(t *testing.T, tab *browser.Tab, g *gateway) {
	// The link's own fields are of the last second, or of ten, and none of them may show.
	vpn := second(status.Host{Address: phone, Down: 30e6})
	vpn.Down.GovernedThroughput, vpn.Down.Delay, vpn.GovernedShare = 0, new(14.0), new(0.9)
	before := second(status.Host{Address: phone, Down: 15e6})
	g.show(governing, before, before, vpn)
	tab.Show(t, g.URL, desktop)
	tab.Expect(t, "#tiles", "Download 20 Mbit/s", "delay 6.0 ms", "Governed 48%")
	tab.Expect(t, "#devices", "phone 192.168.1.40 20 Mbit/s")

	g.show(governing, fullDownload())
	tab.Type(t, "#all-devices", kb.Enter)
	tab.Expect(t, "#devices", nameless.String())
}

// filledShare is how much of the download plot's width has the colour of governed traffic, near its foot.
const filledShare = `(figure => {
	const canvas = figure.querySelector('canvas'), area = figure.querySelector('.u-over'), scale = devicePixelRatio;
	const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext('2d');
	copy.drawImage(canvas, 0, 0);
	const row = copy.getImageData(scale * area.offsetLeft, scale * (area.offsetTop + area.offsetHeight - 3), scale * area.offsetWidth, 1).data;
	return 4 * row.filter((red, i) => i % 4 === 0 && row[i + 2] > red + 60).length / row.length;
})(document.querySelectorAll('#plots figure')[1])`

func youngHistory(t *testing.T, tab *browser.Tab, g *gateway) {
	tab.Show(t, g.URL+"#span=86400", darkPhone)
	tab.Expect(t, "#moment", "Nothing was recorded")
	tab.Screenshot(t, "page-empty")
	browser.Evaluate[bool](t, tab, `{
		const canvas = CanvasRenderingContext2D.prototype, {fillText, clearRect} = canvas;
		canvas.clearRect = function (...all) { window.labels = []; clearRect.apply(this, all) };
		canvas.fillText = function (text, ...rest) { window.labels.push(text); fillText.call(this, text, ...rest) };
	} true`)
	for now, age := time.Now(), 40; age >= 0; age-- {
		g.record(now.Add(-time.Duration(age)*time.Second), status.Governing, fullDownload())
	}
	tab.Expect(t, "#range", "Recorded since")
	tab.Until(t, filledShare+" > 0.8")
	tab.Until(t, "labels.filter(label => label.includes(':')).length >= 3")
	tab.Screenshot(t, "page-young")

	// A router's clock may be years out.
	browser.Evaluate[bool](t, tab, "{ const now = Date.now; Date.now = () => now() + 1e11 } true")
	tab.Tap(t, "button[value='60']", 0.5)
	tab.Until(t, "Math.abs((Date.now() - new Date(new Date(Date.now()).toDateString() + ' ' + range.innerText.slice(-8)) + 864e5) % 864e5 - 45e3) < 10e3")
	tab.Until(t, filledShare+" > 0.7")
}

const delayPlot = "#plots .u-over"

func pickingSpikes(t *testing.T, tab *browser.Tab, g *gateway) {
	g.recordMonth()
	g.show(governing, fullDownload())
	tab.Show(t, g.URL+"#span=86400", darkPhone)
	tab.Expect(t, "#moment", "Worst", "499 ms in the upload")
	tab.Tap(t, delayPlot, 0.1)
	tab.Expect(t, "#moment", "2.0 ms of delay", "laptop")
	tab.Tap(t, delayPlot, 0.78) // a finger misses a spike that is a third of a pixel wide
	tab.Expect(t, "#moment", "Close", "499 ms in the upload", "Caused by laptop", "passthrough", "Up laptop", "living-room-tv", "3.0%")
	tab.Expect(t, "#plot-note", "Hatched")
	tab.Until(t, "(box => box.bottom <= innerHeight && box.top > plots.firstChild.getBoundingClientRect().bottom - 1)(moment.getBoundingClientRect())")
	tab.CheckReadable(t, darkPhone)
	tab.Screenshot(t, "page-day-picked")
	tab.Tap(t, "#unpick", 0.5)
	tab.Swipe(t, delayPlot, 0.65, 0.85)
	tab.Expect(t, "#range", " to ")
	tab.Expect(t, "#moment", "Worst", "Caused by laptop")

	tab.Show(t, g.URL+"#span=86400", darkDesktop)
	tab.Expect(t, "#moment", "Worst")
	tab.Click(t, delayPlot, 0.995)
	tab.Expect(t, "#moment", "152 ms", "Caused by "+markup, "Up "+markup)
	tab.Until(t, "!document.querySelector('main img')")

	tab.Type(t, "#plots", kb.ArrowDown)
	tab.Expect(t, "#moment", "Caused by laptop")
	tab.Type(t, "#plots", kb.Home+kb.ArrowRight)
	tab.Expect(t, "#moment", "2.0 ms of delay", "Estimate 48 Mbit/s")
	tab.Until(t, "plots.ariaValueNow === '2' && plots.ariaValueText.includes('laptop')")
	tab.Type(t, "#plots", kb.ArrowUp+"+")
	tab.Until(t, "location.hash.includes('until')")
	tab.Expect(t, "#moment", "Close", "Caused by laptop")

	tab.Click(t, "button[value='3600']", 0.5)
	tab.Type(t, "button[value='600']", kb.Tab)
	tab.Until(t, `document.activeElement.ariaPressed === 'true' && (s => s.outlineStyle === 'solid' && parseInt(s.outlineOffset) > 0 &&
		![s.backgroundColor, s.color].includes(s.outlineColor))(getComputedStyle(document.activeElement))`)
	tab.Screenshot(t, "page-hour-focus")
}

func zooming(t *testing.T, tab *browser.Tab, g *gateway) {
	g.recordMonth()
	g.show(governing, fullDownload())
	tab.Show(t, g.URL, desktop)
	tab.Click(t, "button[value='2592000']", 0.5)
	tab.Expect(t, "#history", "half an hour", "812 ms", "Caused by phone")
	tab.Screenshot(t, "page-month")
	tab.Requests(t)
	g.show(governing, second())
	tab.Expect(t, "#headline", "idle")
	if asked := tab.Requests(t); slices.ContainsFunc(asked, func(url string) bool { return strings.Contains(url, "history") }) {
		t.Errorf("a month is fetched with each status: %q", asked)
	}

	tab.Drag(t, delayPlot, 0.65, 0.68)
	tab.Expect(t, "#moment", "Nothing was recorded")
	browser.Evaluate[bool](t, tab, "!history.back()")
	tab.Expect(t, "#range", "Since")
	tab.Drag(t, delayPlot, 0.997, 0.97)
	past := tab.Expect(t, "#range", " to ")
	tab.Expect(t, "#history", "a minute", "Caused by laptop")
	tab.Reload(t)
	tab.Expect(t, "#range", past)
	tab.Click(t, "button[value=earlier]", 0.5)
	tab.Expect(t, "#moment", "2.0 ms of delay")
	tab.Click(t, "button[value=now]", 0.5)
	tab.Expect(t, "#range", "Since")
	tab.Click(t, "button[value='60']", 0.5)
	tab.Expect(t, "#history", "a second", "2.0 ms of delay")
	tab.Click(t, "button[value=out]", 0.5)
	tab.Until(t, "location.hash === '#span=240'")
}

func findingSubscribers(t *testing.T, tab *browser.Tab, g *gateway) {
	home, provider := summarized(status.Governing, fullDownload()), fullDownload()
	provider.Name, provider.Hosts, provider.Subscribers = "lan0", nil, &status.Subscribers{Listed: 30, Active: 30, Busy: 30, Measured: 30, Within: [4]int{20, 25, 29, 30}}
	provider = summarized(status.Governing, provider)
	g.snapshot.Store(new(func(q status.Query) status.Snapshot {
		search, link, all := status.NewSearch(q), provider, *provider.Subscribers
		for i := range all.Listed {
			s := status.Subscriber{
				Name: fmt.Sprint([]string{"Zürich ", "Hill Farm ", markup}[i%3], i), Prefixes: []netip.Prefix{netip.MustParsePrefix(fmt.Sprintf("100.64.0.%d/32", i))},
				Idle: new(0.0), Connections: i, Down: status.LineDirection{Throughput: 1e5 * float64(i), Rate: new(5e6), Delay: new(60 / float64(i+1)), Loss: new(0.002)},
			}
			if search.Matches(s.Name, s.ID, s.Prefixes) {
				search.Add(s)
			}
		}
		all.List, all.Found = search.Result()
		link.Subscribers = &all
		return status.Snapshot{State: status.Governing, Links: []status.Link{home, link}}
	}))
	tab.Show(t, g.URL, darkDesktop)
	tab.Click(t, "button[value=lan0]", 0.5)
	tab.Expect(t, "#subscribers", "20 of 30", markup)
	tab.Type(t, "#more", kb.Enter)
	tab.Expect(t, "#subscribers", "100.64.0.29")
	tab.Until(t, "document.activeElement === more && more.checkVisibility() && !document.querySelector('main img')")

	tab.Type(t, "#find", "zurich")
	tab.Expect(t, "#matches", "10 subscribers")
	tab.Click(t, "button[value=rate]", 0.5)
	tab.Click(t, "button[value='3600']", 0.5)
	tab.Reload(t)
	tab.Expect(t, "#subscribers tbody tr", "Zürich 27")
	tab.Until(t, "document.getElementById('find').value === 'zurich' && document.querySelector('[aria-sort]').innerText === 'Rate'")
	tab.Expect(t, "#spans [aria-pressed=true]", "Hour")
	tab.CheckReadable(t, darkDesktop)
	tab.Screenshot(t, "page-subscribers")
}

func losingTheDaemon(t *testing.T, tab *browser.Tab, g *gateway) {
	g.recordMonth()
	g.show(governing, vpnUpload(laptop, 495))
	tab.Show(t, g.URL, desktop)
	tab.Expect(t, "#moment", "Worst")
	const isGrey = `['down-rate', 'delay'].map(id => getComputedStyle(document.getElementById(id))).every(s => s.fontWeight === '400' && s.color === getComputedStyle(version).color)`
	// A failed request would be a complaint of the browser's, and this is none.
	browser.Evaluate[bool](t, tab, "window.realFetch = fetch, window.fetch = () => Promise.reject(new TypeError('Failed to fetch')), true")
	tab.Expect(t, "#verdict", "Cannot reach", "grey figures")
	tab.Until(t, isGrey)
	tab.CheckReadable(t, desktop)
	tab.Screenshot(t, "page-stopped")
	browser.Evaluate[bool](t, tab, "window.fetch = realFetch, true")
	tab.Expect(t, "#headline", "lagging")
	tab.Until(t, "!"+isGrey)
}
