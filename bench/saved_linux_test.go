package bench

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func testReports(t *testing.T, program string) {
	dir := t.TempDir()
	run := func(args ...string) (stdout, stderr string, err error) {
		var said strings.Builder
		cmd := exec.CommandContext(t.Context(), program, args...)
		cmd.Dir, cmd.Stderr = dir, &said
		out, err := cmd.Output()
		return string(out), said.String(), err
	}
	saved, said, err := run("bench", "cable-up", "--simulate", "--up", "2M", "--duration", "5s", "--runs", "2", "--json", "--report", "first.html")
	if err == nil {
		err = os.WriteFile(filepath.Join(dir, "a.json"), []byte(saved), 0o666)
	}
	if err != nil {
		t.Fatalf("%v: %s", err, said)
	}

	again, _, err := run("report", "a.json", "--report", "again.html")
	if want := strings.Replace(said, "first.html", "again.html", 1); err != nil || again != want {
		t.Errorf("%v: the saved result reads\n%s\nand not\n%s", err, again, want)
	}
	for _, name := range []string{"first.html", "again.html"} {
		if page, err := os.ReadFile(filepath.Join(dir, name)); !strings.Contains(string(page), "<svg") {
			t.Errorf("%s has no plot: %v", name, err)
		}
	}
	if table, said, err := run("report", "a.json", "a.json", "--csv"); err != nil || strings.Count(table, "\n") != 5 || !strings.Contains(said, "no clear difference between knee in B and knee in A") {
		t.Errorf("%v: %s%s", err, table, said)
	}
	_, said, err = run("report", "a.json", "--json", "--baseline", "knee", "--figure", "cdf=a.pdf", "--figure", "time:goodput:up=a.csv")
	series, _ := os.ReadFile(filepath.Join(dir, "a.csv"))
	if err != nil || !strings.Contains(said, "passthrough: against knee") || !strings.Contains(said, "is in a.pdf") || !strings.HasPrefix(string(series), "series,time_s,goodput_up_mbps") {
		t.Errorf("%v: %s%.100s", err, said, series)
	}
	if _, said, err := run("bench", "--report", "absent/a.html"); err == nil || !strings.HasPrefix(said, "headgate: --report: cannot write") {
		t.Errorf("the path was not refused before the run: %v: %s", err, said)
	}
}
