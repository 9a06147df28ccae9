package report

import (
	"encoding/csv"
	"io"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"headgate/bench/internal/measure"
	"headgate/bench/internal/scenario"
)

func readCSV(t *testing.T, r *Report) [][]string {
	t.Helper()
	lines, err := csv.NewReader(strings.NewReader(strings.TrimPrefix(written(t, r.WriteCSV), "\ufeff"))).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	return lines
}

func TestCSVHasPlainNumbersUnderTheirUnits(t *testing.T) {
	odd := armOf("knee", 90, 3)
	odd.Runs[0].Figures[scenario.DelayRise], odd.Runs[0].Figures[scenario.BackTo10ms] = -0.25, measure.Number(math.Inf(1))
	r := reportOf(rowOf("a", armOf(Passthrough, 100, 500, 500)), rowOf("b", odd))
	r.Rows[1].Swept = []Setting{{"link.rtt", "40ms"}}
	lines := readCSV(t, r)
	for heading, want := range map[string][2]string{
		"row": {"a", "b"}, "link.rtt": {"", "40ms"}, "grade": {"F", "A+"}, "rate.down_mbps": {"50", "45"},
		"delay_p95_ms_high": {"500", ""}, "delay_rise_ms": {"", "-0.25"}, "back_to_10ms_ms": {"", ""},
	} {
		if i := slices.Index(lines[0], heading); i < 0 || [2]string{lines[1][i], lines[2][i]} != want {
			t.Errorf("%s is not %q in %q", heading, want, lines)
		}
	}
	if plain, accented := written(t, r.WriteCSV), written(t, reportOf(rowOf("é", odd)).WriteCSV); !strings.HasPrefix(plain, "row,") || !strings.HasPrefix(accented, "\ufeffrow,") {
		t.Errorf("only the second needs a byte-order mark: %.8q, %.8q", plain, accented)
	}
}

func TestNoNameBecomesAFormula(t *testing.T) {
	starts := regexp.MustCompile(`^[\s"]*[-=+@]`)
	for _, name := range []string{"=1+1", "+A1", "-A1", "@SUM(A1)", "\t=A1", "\r=A1", "a;=A1", `a;"=A1`, "a\n=A1"} {
		for _, cell := range slices.Concat(readCSV(t, withEveryName(t, name))...) {
			if slices.ContainsFunc(regexp.MustCompile("[;\n]").Split(cell, -1), starts.MatchString) {
				t.Errorf("%q gave the cell %q", name, cell)
			}
		}
	}
}

func TestNoNameSteersATerminalOrBecomesMarkup(t *testing.T) {
	r := withEveryName(t, "\x1b[2J\u009b\u202e<img>|[a](b)")
	for _, write := range []func(io.Writer) error{r.Rows[0].WriteText, r.WriteMarkdown, r.WriteCSV, r.WriteSVG, r.WriteHTML, r.WriteJSON} {
		if text := written(t, write); strings.ContainsAny(text, "\x1b\u009b\u202e") {
			t.Errorf("%q", text)
		}
	}
	if !strings.Contains(r.Rows[0].ID, "\u009b\u202e") {
		t.Errorf("the JSON has changed a name to %q", r.Rows[0].ID)
	}
	if markup := regexp.MustCompile(`[^\\]<img|>\||\]\(`).FindString(written(t, r.WriteMarkdown)); markup != "" {
		t.Errorf("the Markdown has %q", markup)
	}
}

func TestTheCommandIsSafeToPaste(t *testing.T) {
	got := Origin{Command: []string{"bench", "my link's.toml", "--cc", "bfa:on=1ms", "$(x)"}}.commandLine()
	if want := `headgate bench 'my link'\''s.toml' --cc bfa:on=1ms '$(x)'`; got != want {
		t.Errorf("got %s", got)
	}
}

func TestAPathIsCheckedWithoutChangingIt(t *testing.T) {
	dir, page, result := t.TempDir(), save(t, "old.html", "old"), save(t, "a.json", "{}")
	for path, want := range map[string]string{
		filepath.Join(dir, "new.html"): "", page: "", os.DevNull: "",
		filepath.Join(dir, "x.pdf"): "HTML or SVG, not .pdf", dir: "is a directory", result: "would overwrite",
		filepath.Join(dir, "missing", "a.html"): "cannot write", filepath.Join(page, "a.html"): "cannot write",
	} {
		if err := (Output{Report: path}).Check(); (err == nil) != (want == "") || (err != nil && !strings.Contains(err.Error(), want)) {
			t.Errorf("%s: got %v, want %q", path, err, want)
		}
	}
	left, _ := os.ReadDir(dir)
	if text, _ := os.ReadFile(page); len(left) > 0 || string(text) != "old" {
		t.Errorf("it left %v, and a page of %q", left, text)
	}
}
