//go:build linux

package e2e

import (
	"os"
	"path/filepath"
	"testing"

	"headgate/internal/testkit/browser"
)

func TestFindingASubscriber(t *testing.T) {
	t.Parallel()
	const hostile = "<img src=x onerror=alert(1)>"
	list := filepath.Join(t.TempDir(), "subscribers.csv")
	must(t, os.WriteFile(list, []byte("name,prefixes\nZürich,192.0.2.77\n"+hostile+",192.0.2.2\n"), 0o644))
	r := newRig(t, homePath)
	r.startDaemon("--link", otherLAN.device, "--link", lan.device+":subscribers=192.0.2.0/24,subscriber-list="+list,
		"--http", pageAddress.String(), "--grace", "0s")
	r.connect().exchange(t)
	r.gateway.expectOutput(r.gateway.headgate("status", "--find", "192.0.2.2", "--sort", "rate"), 0, "1 subscriber matching", hostile)
	r.gateway.expectOutput(r.gateway.headgate("status", "--top", "0"), 1, "--top: give a whole number")

	phone, tab := browser.Screens[len(browser.Screens)-1], browser.Start(t)
	tab.Show(t, r.showPage(), phone)
	tab.Tap(t, "button[value="+lan.device+"]", 0.5) // the first link has no subscribers
	tab.Expect(t, "#subscribers", hostile)
	tab.Until(t, "!document.querySelector('main img')")
	tab.CheckReadable(t, phone)
	tab.Screenshot(t, "status-subscribers")
	tab.Type(t, "#find", "zurich")
	tab.Expect(t, "#subscribers", "1 subscriber matching", "192.0.2.77")
	tab.Type(t, "#find", " & co")
	tab.Expect(t, "#matches", "No subscriber matching “zurich & co”")
}
