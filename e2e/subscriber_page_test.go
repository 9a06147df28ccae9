//go:build linux

package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"headgate/internal/testkit/browser"
)

func TestFindingASubscriber(t *testing.T) {
	t.Parallel()
	const hostile = "<img src=x onerror=alert(1)>"
	list := filepath.Join(t.TempDir(), "subscribers.csv")
	must(t, os.WriteFile(list, []byte("name,prefixes\nAda,192.0.2.77\n"+hostile+",192.0.2.2\n"), 0o644))
	r := newRig(t, homePath)
	r.startDaemon("--link", otherLAN.device, "--link", lan.device+":subscribers=192.0.2.0/24,subscriber-list="+list,
		"--http", pageAddress.String(), "--grace", "0s")
	r.connect().exchange(t)
	r.gateway.expectOutput(r.gateway.headgate("status", "--find", "192.0.2.2", "--sort", "rate"), 0, "1 subscriber matching", hostile)
	r.gateway.expectOutput(r.gateway.headgate("status", "--top", "0"), 1, "--top: give a whole number")

	phone, tab := browser.Screens[len(browser.Screens)-1], browser.Start(t)
	tab.Show(t, r.showPage(), phone)
	expectRows := func(want, unwanted string) {
		t.Helper()
		var text string
		if !eventually(func() bool {
			text = browser.Evaluate[string](t, tab, "document.querySelector('#subscribers:not([hidden])')?.innerText ?? ''")
			return strings.Contains(text, want) && !strings.Contains(text, unwanted)
		}) {
			t.Fatalf("the subscribers are %q, want %q and no %q", text, want, unwanted)
		}
	}
	search := func(text string) {
		browser.Evaluate[bool](t, tab, "Object.assign(document.getElementById('find'), {value: '"+text+"'}).dispatchEvent(new Event('input'))")
	}
	press := func(value string) {
		t.Helper()
		waitUntil(t, "there is a button for "+value, func() bool {
			return browser.Evaluate[bool](t, tab, "[...document.querySelectorAll('button[value="+value+"]')].map(b => b.click()).length > 0")
		})
	}
	press(lan.device) // the first link has no subscribers
	expectRows(hostile, "matching")
	if browser.Evaluate[bool](t, tab, "document.querySelector('#subscribers img') !== null") {
		t.Error("a name has become markup")
	}
	tab.CheckReadable(t, phone)
	tab.Screenshot(t, "status-subscribers")
	browser.Evaluate[bool](t, tab, "!performance.clearResourceTimings()")
	press("rate")
	expectRows("highest rate first", "matching")
	waitUntil(t, "the daemon is asked for that order", func() bool {
		return browser.Evaluate[bool](t, tab, "performance.getEntriesByType('resource').some(r => r.name.includes('sort=rate'))")
	})
	search("aDA")
	expectRows("192.0.2.77", hostile)
	search("nobody & co")
	expectRows("No subscriber matching “nobody & co”", "192.0.2.")
}
