package browser

import (
	_ "embed"
	"fmt"
	"testing"
)

//go:embed readable.js
var readable string

// CheckReadable fails the test if the page is wider than the screen, ignores its
// theme, or has text that is tiny, cut off by its drawing, or of too little contrast.
func (tab *Tab) CheckReadable(t *testing.T, screen Screen) {
	t.Helper()
	for _, fault := range Evaluate[[]string](t, tab, fmt.Sprintf("(%s)(%d, %v)", readable, screen.Width, screen.Dark)) {
		t.Errorf("%s: %s", screen.Name, fault)
	}
}
