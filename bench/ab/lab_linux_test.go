package ab

import (
	"bytes"
	"context"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"headgate/bench/internal/lab"
	"headgate/bench/internal/report"
)

// program is the built headgate.
type program string

func build(t *testing.T) program {
	t.Helper()
	path := filepath.Join(t.TempDir(), "headgate")
	if output, err := exec.CommandContext(t.Context(), "go", "build", "-buildvcs=false", "-o", path, "headgate/cmd/headgate").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	return program(path)
}

// run returns standard output and standard error.
func (p program) run(t *testing.T, args ...string) (output []byte, said string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	defer cancel()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, string(p), args...)
	cmd.Stderr, cmd.Env = &stderr, append(os.Environ(), "HEADGATE_TOKEN=open sesame, if you please")
	output, err := cmd.Output()
	if said = stderr.String(); strings.Contains(said, lab.ErrForbidden.Error()) {
		t.Skip(said)
	} else if err != nil {
		t.Fatalf("%v: %s", err, said)
	}
	return output, said
}

func readReport(t *testing.T, output []byte, said string) (r report.Report) {
	t.Helper()
	if err := json.Unmarshal(output, &r); err != nil || len(r.Rows) == 0 || strings.Contains(string(output), "sesame") {
		t.Fatalf("%v: %.300s\n%s", err, output, said)
	}
	return r
}

// across runs `headgate ab` in the lab, and counts the bytes that the client's interface carried.
func (p program) across(t *testing.T, labFlags, abFlags string, server ...string) (r report.Report, said string, carried int64) {
	t.Helper()
	const script = `"$@"; status=$?; cat /proc/net/dev >&2; exit $status`
	output, said := p.run(t, slices.Concat(
		strings.Fields("bench exec "+labFlags+" -- sh -c"), []string{script, "sh", string(p)},
		strings.Fields("ab --json "+abFlags+" --on-server"), server)...)
	counters := regexp.MustCompile(`eth0: *(\d+)(?: +\d+){7} +(\d+)`).FindStringSubmatch(said)
	if counters == nil {
		t.Fatal(said)
	}
	for _, counter := range counters[1:] {
		bytes, _ := strconv.ParseInt(counter, 10, 64)
		carried += bytes
	}
	return readReport(t, output, said), said, carried
}

func expectNote(t *testing.T, r report.Report, about string, want bool) {
	t.Helper()
	if strings.Contains(strings.Join(r.Notes, " "), about) != want {
		t.Errorf("a note about %q should be there: %v; the notes are %q", about, want, r.Notes)
	}
}

// The bounds of these tests allow for a busy machine.
func TestAcrossTheLab(t *testing.T) {
	const link = "--down 8M --up 4M --buffer 1s"
	p := build(t)
	serve, file := []string{string(p), "serve"}, []string{os.Args[0], fileServer}
	// They mostly wait for slow links, so they need not keep to one for each core.
	var tests sync.WaitGroup
	defer tests.Wait()
	atOnce := func(name string, test func(*testing.T)) { tests.Go(func() { t.Run(name, test) }) }

	atOnce("the arms differ with the daemon", func(t *testing.T) {
		r, said, _ := p.across(t, link+" --no-passthrough", "{server} --quick --load both --runs 1 --duration 3s", serve...)
		// A daemon that is short of CPU lets connections through, which ab should then notice.
		governed := !strings.Contains(said, "short of CPU")
		if governed {
			expectNote(t, r, "No headgate", false)
			expectNote(t, r, "stopped splitting", false)
		}
		expectNote(t, r, "split too", false)
		without, with := r.Rows[0].Arms[0].Figures, r.Rows[0].Arms[1].Figures
		if without["delay_p50"] < 100 || governed && with["delay_p50"] > without["delay_p50"]/2 || without["idle_rtt"] < 20 || without["idle_rtt"] > 40 {
			t.Errorf("passthrough: %v\nheadgate: %v\n%s", without, with, said)
		}
		if with["rate.down"] <= 0 || with["rate.down"] > 8 || without["rate.up"] < 2 || without["rate.up"] > 4.4 || without["stream_p50.up"] < 100 {
			t.Errorf("passthrough: %v\nheadgate: %v\n%s", without, with, said)
		}
	})

	atOnce("QUIC is shaped in one arm only", func(t *testing.T) {
		r, said, _ := p.across(t, "--down 3M --up 3M --buffer 1s --no-passthrough", "{server} --quick --quic --load down --runs 1 --duration 10s", serve...)
		without, with := r.Rows[0].Arms[0].Figures, r.Rows[0].Arms[1].Figures
		if without["delay_p50"] < 100 || with["delay_p50"] > without["delay_p50"]/2 || with["rate.down"] < without["rate.down"]/2 {
			t.Errorf("passthrough: %v\nheadgate: %v\n%s", without, with, said)
		}
	})

	atOnce("ports that are not reserved are noticed, and the cap on bytes holds", func(t *testing.T) {
		r, said, carried := p.across(t, link+" --no-passthrough", "{server} --quick --load down,up --max-bytes 7MB --reserved-ports 4000-4063", serve...)
		expectNote(t, r, "4000-4063 are split too", true)
		expectNote(t, r, "To stay within 7 MB", true)
		if carried > 7e6 || carried < 2e6 {
			t.Errorf("%d bytes crossed:\n%s", carried, said)
		}
	})

	atOnce("no daemon is noticed, and a file keeps to the cap", func(t *testing.T) {
		r, said, carried := p.across(t, link+" --cc passthrough", "http://{server}:8080/ --quick --max-bytes 10MB", file...)
		expectNote(t, r, "No headgate seems to be in the path", true)
		if carried > 10e6 || carried < 2e6 {
			t.Errorf("%d bytes crossed:\n%s", carried, said)
		}
	})
}
