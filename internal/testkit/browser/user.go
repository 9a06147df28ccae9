package browser

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
)

// patience is how long a page may take to show something.
const patience = 15 * time.Second

// Text is what the first element that a selector finds shows, with ordinary spaces.
func (tab *Tab) Text(t *testing.T, selector string) string {
	t.Helper()
	text := Evaluate[string](t, tab, fmt.Sprintf("(e => e?.checkVisibility() ? e.innerText : '')(document.querySelector(%q))", selector))
	return strings.Join(strings.Fields(text), " ")
}

func eventually(done func() bool) bool {
	for start := time.Now(); !done(); time.Sleep(10*time.Millisecond + time.Since(start)/20) {
		if time.Since(start) > patience {
			return false
		}
	}
	return true
}

// Expect waits until an element shows all the texts at once, and returns what it shows.
func (tab *Tab) Expect(t *testing.T, selector string, wanted ...string) (text string) {
	t.Helper()
	if !eventually(func() bool {
		text = tab.Text(t, selector)
		for _, want := range wanted {
			if !strings.Contains(text, want) {
				return false
			}
		}
		return true
	}) {
		tab.Requests(t)
		t.Fatalf("%s reads %q, want %q", selector, text, wanted)
	}
	return text
}

// Until waits for some JavaScript to be true.
func (tab *Tab) Until(t *testing.T, condition string) {
	t.Helper()
	if !eventually(func() bool { return Evaluate[bool](t, tab, "Boolean("+condition+")") }) {
		tab.Requests(t)
		t.Fatalf("waited %v until %s", patience, condition)
	}
}

func (tab *Tab) do(t *testing.T, steps ...chromedp.Action[chromedp.Void]) {
	t.Helper()
	if err := chromedp.Do(tab.ctx, steps...); err != nil {
		t.Fatal(err)
	}
}

// place scrolls to an element, and gives the point that is some share of the way across it.
func (tab *Tab) place(t *testing.T, selector string, across float64) (x, y float64) {
	t.Helper()
	find := fmt.Sprintf("document.querySelector(%q)", selector)
	tab.Until(t, find+"?.checkVisibility()")
	at := Evaluate[[]float64](t, tab, fmt.Sprintf(
		"%s.scrollIntoView({block: 'center'}), (b => [b.x + %f * b.width, b.y + b.height / 2])(%[1]s.getBoundingClientRect())", find, across))
	return at[0], at[1]
}

// Click uses the mouse, some share of the way across an element.
func (tab *Tab) Click(t *testing.T, selector string, across float64) {
	t.Helper()
	tab.do(t, chromedp.MouseClickXY(tab.place(t, selector, across)))
}

// Tap is Click with a finger.
func (tab *Tab) Tap(t *testing.T, selector string, across float64) {
	t.Helper()
	tab.do(t, chromedp.TapXY(tab.place(t, selector, across)))
}

// Drag moves the mouse across a part of an element, with its button down.
func (tab *Tab) Drag(t *testing.T, selector string, from, to float64) {
	t.Helper()
	start, y := tab.place(t, selector, from)
	end, _ := tab.place(t, selector, to)
	tab.do(t, chromedp.MouseEvent(input.DispatchMouseEventTypeMousePressed, start, y, chromedp.ButtonLeft), chromedp.MouseEvent(input.DispatchMouseEventTypeMouseMoved, end, y, chromedp.ButtonLeft),
		chromedp.MouseEvent(input.DispatchMouseEventTypeMouseReleased, end, y, chromedp.ButtonLeft))
}

// Swipe is Drag with a finger.
func (tab *Tab) Swipe(t *testing.T, selector string, from, to float64) {
	t.Helper()
	start, y := tab.place(t, selector, from)
	end, _ := tab.place(t, selector, to)
	for _, touch := range []input.DispatchTouchEventParams{
		{Type: "touchStart", TouchPoints: []*input.TouchPoint{{X: start, Y: y}}},
		{Type: "touchMove", TouchPoints: []*input.TouchPoint{{X: end, Y: y}}},
		{Type: "touchEnd", TouchPoints: []*input.TouchPoint{}},
	} {
		if _, err := chromedp.Call(tab.ctx, input.DispatchTouchEvent, touch); err != nil {
			t.Fatal(err)
		}
	}
}

// Type gives an element the focus, and presses keys as package kb names them.
func (tab *Tab) Type(t *testing.T, selector, keys string) {
	t.Helper()
	tab.Until(t, fmt.Sprintf("(e => (e?.focus(), e === document.activeElement))(document.querySelector(%q))", selector))
	tab.do(t, chromedp.KeyEvent(keys))
}

// Reload loads the page again, at the address that it has by now.
func (tab *Tab) Reload(t *testing.T) {
	t.Helper()
	tab.do(t, chromedp.Reload())
}
