//go:build linux

package e2e

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

func TestEachGuaranteeNamesATestThatExists(t *testing.T) {
	page, err := os.ReadFile("../docs/transparency.md")
	must(t, err)
	own, _ := filepath.Glob("*_test.go")
	governors, _ := filepath.Glob("../internal/governor/*_test.go")
	var source strings.Builder
	for _, name := range append(own, governors...) {
		text, err := os.ReadFile(name)
		must(t, err)
		source.Write(text)
	}
	names := regexp.MustCompile("`([A-Z][A-Za-z0-9]{7,})`").FindAllSubmatch(page, -1)
	if len(names) == 0 {
		t.Fatal("the page names no test")
	}
	for _, name := range names {
		if !strings.Contains(source.String(), "func Test"+string(name[1])+"(") {
			t.Errorf("there is no Test%s", name[1])
		}
	}
}
