// Package browser shows pages in headless Chromium, for tests. It looks up no host's name.
package browser

import (
	"cmp"
	"context"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"
)

// timeout covers a cold start on a busy machine.
const timeout = 5 * time.Minute

var screenshots = flag.String("screenshots", "", "keep pictures of the pages in this `directory`")

// Screen is what a reader has.
type Screen struct {
	Name          string
	Width, Height int64
	Phone, Dark   bool
}

// Screens are those on which every page must work.
var Screens = []Screen{
	{Name: "desktop-light", Width: 1280, Height: 800},
	{Name: "desktop-dark", Width: 1280, Height: 800, Dark: true},
	{Name: "phone-light", Width: 360, Height: 740, Phone: true},
	{Name: "phone-dark", Width: 360, Height: 740, Phone: true, Dark: true},
}

// Tab is the one tab of a browser.
type Tab struct {
	ctx context.Context

	mutex              sync.Mutex
	requests, problems []string
}

// Start opens a browser, which ends with the test. The test is skipped if there is none.
func Start(t *testing.T) *Tab {
	t.Helper()
	program, err := exec.LookPath(cmp.Or(os.Getenv("CHROMIUM"), "chromium"))
	if err != nil {
		t.Skipf("install Chromium, or name it in the variable CHROMIUM: %v", err)
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(t.Context()), timeout)
	t.Cleanup(cancel)
	// chromedp makes an empty profile, and drops the sandbox only for root, who cannot have it.
	ctx, cancel = chromedp.NewExecAllocator(ctx, append(slices.Clone(chromedp.DefaultExecAllocatorOptions[:]),
		chromedp.ExecPath(program), chromedp.StartTimeout(timeout), chromedp.DisableGPU, chromedp.Flag("disable-quic", true), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("disable-component-update", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
	)...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	tab := &Tab{ctx: ctx}
	if err := chromedp.Listen(ctx, tab.note); err != nil {
		t.Fatalf("starting %s: %v", program, err)
	}
	return tab
}

func (tab *Tab) note(event any) {
	tab.mutex.Lock()
	defer tab.mutex.Unlock()
	switch e := event.(type) {
	case *network.EventRequestWillBeSent:
		tab.requests = append(tab.requests, e.Request.URL)
	case *log.EventEntryAdded:
		tab.problems = append(tab.problems, e.Entry.Text)
	case *runtime.EventExceptionThrown:
		tab.problems = append(tab.problems, e.ExceptionDetails.Text+" "+cmp.Or(e.ExceptionDetails.Exception, &runtime.RemoteObject{}).Description)
	}
}

// Show loads a page on a screen, and returns every address that it asked for.
// The test fails if the browser complains of the page.
func (tab *Tab) Show(t *testing.T, url string, screen Screen) (requests []string) {
	t.Helper()
	var options []chromedp.EmulateViewportOption
	if screen.Phone {
		options = append(options, chromedp.EmulateMobile, chromedp.EmulateTouch, chromedp.EmulateScale(2))
	}
	scheme := &emulation.MediaFeature{Name: "prefers-color-scheme", Value: "light"}
	if screen.Dark {
		scheme.Value = "dark"
	}
	_, err := chromedp.Call(tab.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{scheme}})
	if err == nil && strings.Contains(url, "#") {
		// An address that differs only in its fragment would not be loaded anew.
		err = chromedp.Do(tab.ctx, chromedp.Navigate("about:blank"))
	}
	if err == nil {
		err = chromedp.Do(tab.ctx, chromedp.EmulateViewport(screen.Width, screen.Height, options...), chromedp.Navigate(url))
	}
	if err != nil {
		t.Fatalf("showing %s: %v", url, err)
	}
	return tab.Requests(t)
}

// Requests returns the addresses that were asked for since the last call, or Show.
// The test fails if the browser has complained in that time.
func (tab *Tab) Requests(t *testing.T) (requests []string) {
	t.Helper()
	tab.mutex.Lock()
	defer tab.mutex.Unlock()
	for _, problem := range tab.problems {
		t.Errorf("the browser says: %s", problem)
	}
	requests, tab.requests, tab.problems = tab.requests, nil, nil
	return requests
}

// Evaluate returns the value of some JavaScript in the page.
func Evaluate[T any](t *testing.T, tab *Tab, expression string) T {
	t.Helper()
	value, err := chromedp.Run(tab.ctx, chromedp.Evaluate[T](expression))
	if err != nil {
		t.Fatalf("%.80s: %v", expression, err)
	}
	return value
}

// Screenshot keeps a picture of the whole page, if the flag -screenshots asks for them.
func (tab *Tab) Screenshot(t *testing.T, name string) {
	t.Helper()
	if *screenshots == "" {
		return
	}
	const lossless = 100
	picture, err := chromedp.Run(tab.ctx, chromedp.FullScreenshot(lossless))
	if err == nil {
		err = os.WriteFile(filepath.Join(*screenshots, name+".png"), picture, 0o666)
	}
	if err != nil {
		t.Fatal(err)
	}
}
