//go:build linux

package e2e

import (
	"bufio"
	"context"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

// A fileKind has a command that reads the file at {} and then ends at once, printing accepted.
type fileKind struct{ command, accepted string }

var (
	settingsFile = fileKind{"run --config {} --max-dials none", "--max-dials"}
	listFile     = fileKind{"run --link lo --subscriber-list {} --max-dials none", "--max-dials"}
	networkFile  = fileKind{"run --link lo --subscriber-list /dev/null --network {}", ""}
	passwordFile = fileKind{"run --http 127.0.0.1:0 --http-password-file {}", ""}
	tokenFile    = fileKind{"serve --token-file {}", ""}
	scenarioFile = fileKind{"bench --simulate {}/none", "has no case"}
	traceFile    = fileKind{"bench --simulate cellular/none --trace {},{}", "has no case"}
	resultFile   = fileKind{"report {} --markdown", "scenario/"}
)

// reader runs under a cap of 3 GB on its address space.
func (k fileKind) reader(tb testing.TB, path string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(tb.Context(), 2*time.Minute)
	tb.Cleanup(cancel)
	args := []string{"-c", `ulimit -v 3000000 && exec "$@"`, "sh", os.Getenv(binaryVariable)}
	cmd := exec.CommandContext(ctx, "sh", append(args, strings.Fields(strings.ReplaceAll(k.command, "{}", path))...)...)
	cmd.SysProcAttr = &unix.SysProcAttr{Cloneflags: unix.CLONE_NEWNET}
	return cmd
}

// A generated file has a head, count items in which each @ is the item's number, and a tail.
type generated struct {
	head, item string
	count      int
	tail       string
}

// save keeps little in memory, as a child's peak starts at its parent's.
func (g generated) save(tb testing.TB) string {
	file, err := os.Create(filepath.Join(tb.TempDir(), "f.toml"))
	if err != nil {
		tb.Fatal(err)
	}
	defer file.Close()
	w := bufio.NewWriter(file)
	_, _ = w.WriteString(g.head)
	for i := range g.count {
		item := g.item
		if strings.Contains(item, "@") {
			item = strings.ReplaceAll(strings.ReplaceAll(item, "@ip", fmt.Sprintf("10.%d.%d.%d", i>>16, i>>8&0xff, i&0xff)), "@", fmt.Sprint(i))
		}
		_, _ = w.WriteString(item)
	}
	_, _ = w.WriteString(g.tail)
	if err := w.Flush(); err != nil {
		tb.Fatal(err)
	}
	return file.Name()
}

func expectBriefRefusal(t *testing.T, cmd *exec.Cmd, cause string) {
	t.Helper()
	output, _ := cmd.CombinedOutput()
	if text := string(output); cmd.ProcessState.ExitCode() != 1 || !strings.Contains(text, cause) || len(text) > 2000 || strings.Count(text, "\n") > 11 || strings.Contains(text, "\x1b") {
		t.Errorf("%v gave %v and %.3000q, want a few lines with %q", cmd.Args[4:], cmd.ProcessState, text, cause)
	}
}

func TestAbsurdFilesAreRefusedInAFewLines(t *testing.T) {
	t.Parallel()
	kilobyte := strings.Repeat("x", 1000)
	for _, c := range []struct {
		kind  fileKind
		file  generated
		cause string
	}{
		{resultFile, generated{`{"version":1,"rows":[`, "{},", 1_000_000, "{}]}"}, "most of them empty"},
		{resultFile, generated{`{"version":1,"rows":[{"arms":[{"runs":[`, "null,", 500_000, "0]}]}]}"}, "most of them empty"},
		{settingsFile, generated{`exclude = "`, kilobyte, 400, `"`}, "line 1: exclude: a value of 400000 bytes is over the limit"},
		{settingsFile, generated{`exclude = "`, kilobyte, 15, `"`}, `xxx" is no address`},
		{settingsFile, generated{`cc = "\u001b[2J`, kilobyte, 15, `"`}, "line 1: cc"},
		{settingsFile, generated{"", kilobyte, 900, " = 1"}, "unknown key"},
		{settingsFile, generated{"", "key@ = 1\n", 20_000, ""}, "line 10: unknown key"},
		{scenarioFile, generated{"", "key@ = 1\n", 20_000, ""}, "line 10: unknown key"},
		{scenarioFile, generated{`duration = "`, kilobyte, 15, `"`}, "is not a duration"},
		{traceFile, generated{"", strings.Repeat("1", 1000), 6000, ""}, "line 1: \"111"},
		{traceFile, generated{"", "x\n", 1000, ""}, "line 10: "},
		{listFile, generated{"name,ip\n", "\x1b[2J,\x1b" + kilobyte + "\n", 1000, ""}, "line 11: "},
		{networkFile, generated{"{", `"\u001b[2J` + kilobyte + "@\": {},\n", 1000, `"": {}}`}, "line 10: "},
		{networkFile, generated{"", `{"a@": {"children": `, 1_000_000, ""}, "line 1: this is not JSON"},
	} {
		expectBriefRefusal(t, c.kind.reader(t, c.file.save(t)), c.cause)
	}
}

func TestEveryFileHasALimitAndNoPipeBlocks(t *testing.T) {
	t.Parallel()
	for name, kind := range map[string]fileKind{
		"settings": settingsFile, "list": listFile, "password": passwordFile, "token": tokenFile, "scenario": scenarioFile, "trace": traceFile, "result": resultFile,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			path := filepath.Join(t.TempDir(), "pipe.toml")
			must(t, unix.Mkfifo(path, 0o600))
			cause := "a pipe that nothing writes to"
			if kind == listFile {
				cause = "not a regular file"
			}
			expectBriefRefusal(t, kind.reader(t, path), cause)
			huge := generated{}.save(t)
			must(t, os.Truncate(huge, 1<<30))
			expectBriefRefusal(t, kind.reader(t, huge), "over the limit of")
		})
	}
	expectBriefRefusal(t, settingsFile.reader(t, "/dev/zero"), "over the limit of 1 MiB")
}

func TestAPipeIsReadUntilItEndsOrASignalComes(t *testing.T) {
	t.Parallel()
	piped := settingsFile.reader(t, "/dev/stdin")
	piped.Stdin = strings.NewReader("\nlnik = 'wan0'")
	expectBriefRefusal(t, piped, "line 2: unknown key")

	stalled := settingsFile.reader(t, "/dev/stdin")
	writer, err := stalled.StdinPipe()
	must(t, err)
	var said strings.Builder
	stalled.Stderr = &said
	must(t, stalled.Start())
	// This is more than a pipe holds, so it returns once headgate is reading.
	_, err = io.WriteString(writer, strings.Repeat("\n", 500_000))
	must(t, errors.Join(err, stalled.Process.Signal(unix.SIGTERM)))
	if err := stalled.Wait(); stalled.ProcessState.ExitCode() != 1 || !strings.Contains(said.String(), "stopped while waiting") {
		t.Errorf("it ended with %v and %.3000q", err, said.String())
	}
}

// The files in this folder were read or written by release 085491e: result.json by
// `bench --simulate scenario.toml --json`, and result.csv by `report result.json --csv`.
func firstRelease(tb testing.TB, name string) string {
	text, err := os.ReadFile(filepath.Join("testdata/version-1", name))
	if err != nil {
		tb.Fatal(err)
	}
	return string(text)
}

// expectColumns compares some columns with those of the first release's CSV, or all if none is named.
func expectColumns(t *testing.T, cmd *exec.Cmd, columns ...string) {
	t.Helper()
	output, err := cmd.Output()
	must(t, err)
	var tables [2][][]string
	for i, text := range []string{firstRelease(t, "result.csv"), string(output)} {
		tables[i], err = csv.NewReader(strings.NewReader(strings.TrimPrefix(text, "\ufeff"))).ReadAll()
		must(t, err)
	}
	want, got := tables[0], tables[1]
	if len(columns) == 0 {
		columns = want[0]
	}
	for _, column := range columns {
		was, is := slices.Index(want[0], column), slices.Index(got[0], column)
		if is < 0 || !slices.EqualFunc(want, got, func(a, b []string) bool { return a[was] == b[is] }) {
			t.Fatalf("%v: %s has changed in\n%s", cmd.Args[4:], column, output)
		}
	}
}

func TestFilesOfTheFirstReleaseOpenHoweverTheyAreSaved(t *testing.T) {
	t.Parallel()
	for name, e := range map[string]encoding.Encoding{
		"UTF-8": unicode.UTF8, "BOM": unicode.UTF8BOM, "1252": charmap.Windows1252,
		"UTF-16LE": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), "UTF-16BE": unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			saved := func(file string, replacements ...string) string {
				text := strings.NewReplacer(replacements...).Replace(firstRelease(t, file))
				if e != unicode.UTF8 {
					text = strings.ReplaceAll(text, "\n", "\r\n")
				}
				text, err := e.NewEncoder().String(text)
				must(t, err)
				must(t, os.WriteFile(filepath.Join(dir, file), []byte(text), 0o600))
				return filepath.Join(dir, file)
			}
			expectColumns(t, fileKind{command: "bench --simulate {} --csv"}.reader(t, saved("scenario.toml")), "row", "rtt", "arm", "scenario")
			if e != charmap.Windows1252 { // JSON is Unicode
				expectColumns(t, fileKind{command: "report {} --csv"}.reader(t, saved("result.json")))
			}
			separators := []string{",", ","}
			if e == charmap.Windows1252 { // as a German spreadsheet saves it
				separators = []string{", ", ", ", ",", ";", "1.5M", "1,5M"}
			}
			r := newRig(t, homePath)
			r.startDaemon("--config", saved("headgate.toml", "subscribers.csv", saved("subscribers.csv", separators...)))
			r.gateway.expectOutput(r.gateway.headgate("status", "--find", "100.64.0.9"), 0, "Café Müller")
			r.gateway.expectOutput(r.gateway.headgate("status", "--find", "2001:db8:0:700::1"), 0, "Mill Farm")
		})
	}
}

// BenchmarkFiles runs the program on each format at its usual size, at ten times that, and past its limit.
func BenchmarkFiles(b *testing.B) {
	head, rows, _ := strings.Cut(firstRelease(b, "result.json"), `"rows":[`)
	rows, tail, _ := strings.Cut(rows, `],"conclusions"`)
	for _, format := range []struct {
		name         string
		kind         fileKind
		usual        generated
		pastTheLimit int
	}{
		{"settings", settingsFile, generated{"exclude = [\n", "'@ip',\n", 1000, "]"}, 100_000},
		{"list", listFile, generated{"Circuit ID,Circuit Name,Device ID,IPv4,IPv6,Download Max Mbps,Upload Max Mbps,Comment\n", "@,\"Mühlweg @, Oakby\",@,@ip,,20.5,5,\n", 10_000, ""}, 1_200_000},
		{"scenario", scenarioFile, generated{"link = { down = '9M', up = '1M', rtt = '9ms', buffer = '1s' }\n", "[[case]]\nname = 'c@'\nloads = [{ direction = 'down' }]\n", 100, ""}, 20_000},
		{"trace", traceFile, generated{"", "@\n@\n@\n@\n", 100_000, ""}, 2_500_000},
		{"result", resultFile, generated{head + `"rows":[`, rows + ",", 200, rows + `],"conclusions"` + tail}, 24_000},
	} {
		for i, count := range []int{format.usual.count, 10 * format.usual.count, format.pastTheLimit} {
			b.Run(format.name+"/"+[]string{"usual", "tenfold", "past"}[i], func(b *testing.B) {
				file, want := format.usual, []string{format.kind.accepted, format.kind.accepted, "over the limit"}[i]
				file.count = count
				path, peak := file.save(b), int64(0)
				for b.Loop() {
					cmd := format.kind.reader(b, path)
					if output, _ := cmd.CombinedOutput(); !strings.Contains(string(output), want) {
						b.Fatalf("got %.500s, want %q", output, want)
					}
					peak = max(peak, int64(cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss)) //nolint:unconvert // it has 32 bits on some processors
				}
				info, _ := os.Stat(path)
				b.ReportMetric(float64(info.Size())/1e6, "file-MB")
				b.ReportMetric(float64(peak)*1024/1e6, "peak-MB")
			})
		}
	}
}
