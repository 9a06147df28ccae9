//go:build vm

// Package openwrt uses the LuCI page of vm/openwrt/test's machine, where a host
// is downloading and sqm is on.
package openwrt

import (
	"flag"
	"fmt"
	"testing"
	"time"

	"headgate/internal/testkit/browser"
)

var luci = flag.String("luci", "", "the router's `URL`")

type page struct {
	*testing.T
	tab *browser.Tab
}

// until outlasts the reloading of the page that follows "Save & Apply".
func (p page) until(condition string) {
	p.Helper()
	for deadline := time.Now().Add(time.Minute); !browser.Evaluate[bool](p.T, p.tab, "Boolean("+condition+")"); time.Sleep(time.Second / 2) {
		if time.Now().After(deadline) {
			p.tab.Screenshot(p.T, "luci-failure")
			p.Fatalf("it never came true that %s:\n%s", condition, browser.Evaluate[string](p.T, p.tab, "document.body.innerText"))
		}
	}
}

func (p page) await(text string) {
	p.Helper()
	p.until(fmt.Sprintf("document.body?.innerText.includes(%q)", text))
}

func (p page) do(script string) {
	p.Helper()
	browser.Evaluate[bool](p.T, p.tab, script+"; true")
}

func (p page) click(selector string) {
	p.Helper()
	p.until(fmt.Sprintf("document.querySelector(%q)", selector))
	p.do(fmt.Sprintf("document.querySelector(%q).click()", selector))
}

func (p page) fill(selector, value string) {
	p.Helper()
	p.do(fmt.Sprintf(`{ const e = document.querySelector(%q); e.value = %q; for (const kind of ["keyup", "change"]) e.dispatchEvent(new Event(kind, {bubbles: true})) }`, selector, value))
}

func (p page) apply() {
	p.Helper()
	p.do(`document.body.append(Object.assign(document.createElement("p"), {id: "before"}))`)
	p.click(".cbi-button-apply")
	p.until(`!document.querySelector("#before")`)
	p.await("Device weights")
}

func TestLuCI(t *testing.T) {
	p, address := page{t, browser.Start(t)}, *luci+"/cgi-bin/luci/admin/network/headgate"
	p.tab.Show(t, *luci+"/luci-static/bootstrap/logo.svg", browser.Screens[0])
	p.do(`{ const login = new XMLHttpRequest(); login.open("POST", "` + address + `", false); login.send(new URLSearchParams({luci_username: "root", luci_password: ""})) }`)

	for _, screen := range append(browser.Screens, browser.Screens[0]) {
		p.tab.Show(t, address, screen)
		for _, text := range []string{"Governing pppoe-wan", "Mbit/s", "<i>laptop</i>", "turn sqm off for this link"} {
			p.await(text)
		}
		if browser.Evaluate[bool](t, p.tab, `document.documentElement.scrollWidth > innerWidth`) {
			t.Errorf("the page is wider than the screen %s", screen.Name)
		}
		p.tab.Screenshot(t, "luci-"+screen.Name)
	}

	p.click("#headgate-pause")
	p.await("Paused")
	p.click("#headgate-pause")
	p.await("Governing")

	p.click(".cbi-button-add")
	p.click(`[data-name="address"] .cbi-dropdown`)
	p.click(`[data-name="address"] li[data-value="192.168.1.10"]`)
	p.await("<i>laptop</i> (192.168.1.10)")
	p.until(`!document.querySelector("#view i")`)
	p.fill(`[data-name="weight"] input`, "3")
	p.fill(`[data-name="up"] input`, "5 furlongs")
	p.tab.Screenshot(t, "luci-weight")
	p.apply()
	p.await("The settings were refused")
	p.await("furlongs")
	p.tab.Screenshot(t, "luci-refused")

	p.fill(`[data-name="up"] input`, "")
	p.click(`[data-name="enabled"] input[type="checkbox"]`)
	p.apply()
	p.await("Enable it below")
	p.tab.Screenshot(t, "luci-off")
	p.click(`[data-name="enabled"] input[type="checkbox"]`)
	p.apply()
	p.await("Governing pppoe-wan")
}
