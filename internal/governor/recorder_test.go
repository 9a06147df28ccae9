package governor

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"go.uber.org/goleak"

	"headgate/cc"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, path string, limit int) *Recorder {
	t.Helper()
	w, err := OpenRecorder(path, limit)
	must(t, err)
	return w
}

func read(t *testing.T, path string) []byte {
	t.Helper()
	text, err := os.ReadFile(path)
	must(t, err)
	return text
}

// writeTicks numbers its entries by their foreign bytes.
func writeTicks(w *Recorder, count int) {
	for i := range count {
		w.Write(w.Begin(0, cc.Up, i, cc.Decision{}))
	}
}

func TestEntryIsOneLineAndIsWrittenBeforeClose(t *testing.T) {
	path := filepath.Join(t.TempDir(), "record")
	must(t, os.WriteFile(path, bytes.Repeat([]byte("older\n"), 999), 0o600))
	w := open(t, path, RecordLimit)
	w.Start()
	defer w.Close()
	const ms = time.Millisecond
	entry := w.Begin(1500*ms, cc.Down, 7, cc.Decision{Rate: 1000, Pace: 500, Queue: 2 * ms, Target: ms, State: "steady"})
	samples := []cc.Sample{{At: ms, Bytes: 5, RTT: 20 * ms, HasOneWay: true}, {At: 2 * ms, Bytes: 6, RTT: 21 * ms, OneWay: ms}}
	entry.Add(3, &cc.Flow{Report: cc.Report{Delivered: 11, Lost: 1, Samples: samples}, Allowance: cc.Allowance{Window: 99, Pace: 10}})
	clear(samples) // the governor reuses them
	w.Write(entry)

	const want = `{"t":1.5,"direction":"down","state":"steady","rate_bps":8000,"pace_bps":4000,"queue_us":2000,"target_us":1000,` +
		`"foreign_bytes":7,"flows":[{"id":3,"delivered_bytes":11,"lost":1,"window_bytes":99,"pace_bps":80,"samples":[` +
		`{"at_us":1000,"bytes":5,"rtt_us":20000,"one_way_us":0},{"at_us":2000,"bytes":6,"rtt_us":21000}]}]}` + "\n"
	for start := time.Now(); string(read(t, path)) != want; time.Sleep(time.Millisecond) {
		if time.Since(start) > 10*time.Second {
			t.Fatalf("the file holds\n%swant\n%s", read(t, path), want)
		}
	}
}

func TestTwoBoundedFilesKeepTheLatestLines(t *testing.T) {
	const limit, count = 2000, 500
	dir := t.TempDir()
	path, link := filepath.Join(dir, "record"), filepath.Join(dir, "link")
	must(t, os.Symlink(path, link))
	w := open(t, link, limit)
	w.Start()
	writeTicks(w, count)
	must(t, w.Close())

	older, newer := read(t, path+".1"), read(t, link)
	if len(older) > limit || len(older) < limit/2 || len(newer) > limit {
		t.Errorf("the files hold %d and %d bytes, want one nearly full and none above %d", len(older), len(newer), limit)
	}
	both := bytes.Join([][]byte{older, newer}, nil)
	want := count - bytes.Count(both, []byte("\n"))
	for line := range bytes.Lines(both) {
		var entry RecordEntry
		if err := json.Unmarshal(line, &entry); err != nil || entry.Foreign != want {
			t.Fatalf("%q is not entry %d (error: %v)", line, want, err)
		}
		want++
	}
}

func TestRecordingThatNeverStartsChangesNothing(t *testing.T) {
	dir := t.TempDir()
	existing, fresh := filepath.Join(dir, "existing"), filepath.Join(dir, "fresh")
	must(t, os.WriteFile(existing, []byte("precious"), 0o600))
	for _, path := range []string{existing, fresh} {
		w := open(t, path, RecordLimit)
		writeTicks(w, 2*recordBacklog) // must not block
		must(t, w.Close())
	}
	if text := read(t, existing); string(text) != "precious" {
		t.Errorf("the existing file now holds %q", text)
	}
	if _, err := os.Stat(fresh); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("a new file was left behind (error: %v)", err)
	}
}

func TestNilWriterRecordsNothing(t *testing.T) {
	var w *Recorder
	w.Start()
	entry := w.Begin(0, cc.Up, 0, cc.Decision{})
	entry.Add(1, &cc.Flow{})
	w.Write(entry)
	must(t, w.Close())
}
