package report

import (
	"flag"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"headgate/internal/testkit/browser"
)

var shown = flag.String("result", samplePath, "the saved result to show in the browser")

func serve(t *testing.T, kind string, write func(io.Writer) error) string {
	t.Helper()
	document := written(t, write)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/" {
			w.Header().Set("Content-Type", kind)
			fmt.Fprint(w, document)
		}
	}))
	t.Cleanup(server.Close)
	return server.URL + "/"
}

func texts(t *testing.T, tab *browser.Tab, selector string) []string {
	t.Helper()
	return browser.Evaluate[[]string](t, tab, fmt.Sprintf("[...document.querySelectorAll(%q)].map(e => e.textContent)", selector))
}

func TestThePageInABrowser(t *testing.T) {
	tab, desktop, phone := browser.Start(t), browser.Screens[0], browser.Screens[3]

	t.Run("is readable on every screen, and needs nothing else", func(t *testing.T) {
		r := read(t, *shown)
		url := serve(t, "text/html", r.WriteHTML)
		for _, screen := range browser.Screens {
			requests := slices.DeleteFunc(tab.Show(t, url, screen), func(url string) bool { return strings.HasPrefix(url, "data:") })
			if !slices.Equal(requests, []string{url}) {
				t.Errorf("it asked for %v", requests)
			}
			tab.CheckReadable(t, screen)
			tab.Screenshot(t, screen.Name)
			verdict := browser.Evaluate[string](t, tab, `{ const h = document.querySelector('h1'); h.getBoundingClientRect().bottom < innerHeight ? h.innerText : '' }`)
			if verdict != r.Conclusions()[0] {
				t.Errorf("%s: the first screen's verdict is %q", screen.Name, verdict)
			}
		}
	})

	t.Run("draws each arm in each plot, in a colour and a shape of its own", func(t *testing.T) {
		r := read(t, samplePath)
		tab.Show(t, serve(t, "text/html", r.WriteHTML), desktop)
		want := []string{"Added delay over time", "Goodput down over time", "Distribution of added delay", "Goodput against delay (p95)"}
		if got := texts(t, tab, ".row figure h3"); !slices.Equal(got, want) {
			t.Errorf("the plots are %q", got)
		}
		counts := browser.Evaluate[[][3]int](t, tab, `[...document.querySelectorAll('.row figure')].map(figure => {
			const keys = [...document.querySelectorAll('.card svg path')], fill = path => getComputedStyle(path).fill;
			const drawn = [...figure.querySelectorAll('.drawing path')].map(fill);
			return [new Set(keys.map(fill)).size, new Set(keys.map(key => key.getAttribute('d'))).size, keys.filter(key => drawn.includes(fill(key))).length];
		})`)
		if arms := len(r.Rows[0].Arms); !slices.Equal(counts, slices.Repeat([][3]int{{arms, arms, arms}}, len(want))) {
			t.Errorf("colours, shapes and arms drawn: %v", counts)
		}
	})

	t.Run("stays usable with many rows", func(t *testing.T) {
		r := manyRows(t, mostDrawn+20)
		tab.Show(t, serve(t, "text/html", r.WriteHTML), phone)
		tab.CheckReadable(t, phone)
		if lines, open := texts(t, tab, ".overview tbody tr"), texts(t, tab, ".row[open] h2"); len(lines) != len(r.Rows) || len(open) != 1 {
			t.Errorf("%d lines in the overview, and %d rows open", len(lines), len(open))
		}
		// The last row is the one that went badly.
		browser.Evaluate[bool](t, tab, `document.querySelector('.overview tr:last-child a').click(), true`)
		if open := texts(t, tab, ".row[open] h2"); len(open) != 2 || !strings.HasPrefix(open[1], r.Rows[len(r.Rows)-1].ID) {
			t.Errorf("a click on the last row opened %q", open)
		}
	})

	t.Run("keeps names as text", func(t *testing.T) {
		const name = `</style></title></svg></pre>"'><img src=x><script>document.title=1</script>]]>`
		r := withEveryName(t, name+strings.Repeat("w", 200))
		tab.Show(t, serve(t, "text/html", r.WriteHTML), phone)
		tab.CheckReadable(t, phone)
		if injected, heading := texts(t, tab, "img, script"), texts(t, tab, "h1"); len(injected) > 0 || !strings.Contains(heading[0], name) {
			t.Errorf("%d elements were injected, and the heading is %q", len(injected), heading)
		}
		tab.Show(t, serve(t, "image/svg+xml", r.WriteSVG), desktop)
		if injected, words := texts(t, tab, "img, script, parsererror"), texts(t, tab, "text"); len(injected) > 0 || !strings.Contains(words[0], name) {
			t.Errorf("the picture has %q, and begins with %q", injected, words[0])
		}
	})
}
