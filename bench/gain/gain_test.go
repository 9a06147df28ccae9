package gain

import (
	"encoding/json"
	"errors"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"headgate/bench/internal/report"
	"headgate/internal/status"
)

// world gives a link's download at a second, and how long the arm has lasted.
type world func(second int, passthrough bool, lasted int) status.Direction

func download(mbps, delay float64) status.Direction {
	return status.Direction{Throughput: mbps * 1e6, Delay: &delay, Full: true}
}

// bloated takes 8 s to fill its buffer, and 18 s to recover.
func bloated(second int, passthrough bool, lasted int) status.Direction {
	switch {
	case passthrough:
		return download(50, min(50*float64(lasted), 400))
	case lasted < second && lasted < 18:
		return download(35, 300)
	}
	return download(49, 2)
}

// compare plays the daemon's end, with an idle link lte beside the link wan.
func compare(t *testing.T, o Options, w world) (rows []row, arms string, err error) {
	t.Helper()
	plan, err := o.Plan()
	messages, failure := os.Create(filepath.Join(t.TempDir(), "messages"))
	if err != nil || failure != nil {
		t.Fatal(err, failure)
	}
	defer messages.Close()
	client, daemon := net.Pipe()
	played := make(chan string)
	go func() {
		var request, before status.TrialRequest
		var order string
		for second, lasted := 0, 0; ; second, lasted = second+1, lasted+1 {
			if request != before {
				before, lasted, order = request, 0, order+armName(request.Passthrough)[:1]
			}
			links := []status.Link{{Name: "lte"}, {Name: "wan", Down: w(second, request.Passthrough, lasted)}}
			if json.NewEncoder(daemon).Encode(status.TrialAnswer{Status: &status.Snapshot{Links: links}}) != nil || json.NewDecoder(daemon).Decode(&request) != nil {
				played <- order
				return
			}
		}
	}()
	trial := newTrial(plan, client, messages)
	err = trial.run()
	if client.Close(); len(trial.finished) > 0 {
		rows = plan.rows(trial.finished)
	}
	return rows, <-played, err
}

var usual = Options{Runs: 3, Duration: "20s", Wait: "1m"}

// rendered is the verdict of `headgate report`.
func rendered(t *testing.T, rows []row) string {
	t.Helper()
	saved, path := newResult("6.1"), filepath.Join(t.TempDir(), "gain.json")
	saved.Rows, saved.Complete = rows, true
	encoded, err := json.Marshal(saved)
	if err := errors.Join(err, os.WriteFile(path, encoded, 0o600)); err != nil {
		t.Fatal(err)
	}
	r, err := report.Read(path)
	if err != nil {
		t.Fatal(err)
	}
	var page strings.Builder
	if err := r.WriteHTML(&page); err != nil || r.Kind != report.Gain || !strings.Contains(page.String(), "means of each second") {
		t.Errorf("%v: a page of kind %s does not tell the method", err, r.Kind)
	}
	return r.Conclusions()[0]
}

func TestTheSettlingTimeIsLeftOut(t *testing.T) {
	rows, switches, err := compare(t, usual, bloated)
	if err != nil || len(rows) != 1 || switches != "php" {
		t.Fatalf("%v: %d rows after the switches %q", err, len(rows), switches)
	}
	var text strings.Builder
	if err := rows[0].writeText(&text); err != nil {
		t.Fatal(err)
	}
	const gain = "adds 2.0 ms of delay (p95) instead of 400 ms"
	for _, want := range []string{"wan:", "49.0 Mbit/s (49.0–49.0)", "400 ms (400–400)", gain, "downloads run at 98%"} {
		if !strings.Contains(text.String(), want) {
			t.Errorf("%q is not in %s", want, &text)
		}
	}
	if verdict := rendered(t, rows); !strings.Contains(verdict, gain) {
		t.Error(verdict)
	}
}

func TestNoGainIsClaimedInDoubt(t *testing.T) {
	changed := func(change func(second int, d *status.Direction)) world {
		return func(second int, passthrough bool, lasted int) status.Direction {
			d := bloated(second, passthrough, lasted)
			change(second, &d)
			return d
		}
	}
	for want, w := range map[string]world{
		neverFull: changed(func(_ int, d *status.Direction) { d.Full = false }),
		noDelay:   changed(func(_ int, d *status.Direction) { d.Full, d.Delay = false, nil }),
		loadChanged: changed(func(second int, d *status.Direction) {
			if second > 100 {
				d.Throughput /= 2
			}
		}),
		loadEnded: changed(func(second int, d *status.Direction) {
			if second > 128 {
				*d = status.Direction{}
			}
		}),
	} {
		rows, _, err := compare(t, usual, w)
		if err != nil || len(rows) != 1 || rows[0].ID != "wan" || rows[0].verdict() != want || rendered(t, rows) != want {
			t.Errorf("%v: got %+v, want %s", err, rows, want)
		}
	}
}

func TestTheRunsStopWithTheLoad(t *testing.T) {
	rows, _, err := compare(t, usual, func(second int, passthrough bool, lasted int) (d status.Direction) {
		if second < 30 {
			d = bloated(second, passthrough, lasted)
		}
		return d
	})
	if !errors.Is(err, errLoadEnded) || len(rows[0].Arms) != 1 {
		t.Errorf("%v: %+v", err, rows)
	}
}

func TestOnlyTheChosenLinkCounts(t *testing.T) {
	o := usual
	o.Link = "lte"
	if _, switches, err := compare(t, o, bloated); err == nil || !strings.Contains(err.Error(), "never full") || switches != "" {
		t.Errorf("%v, after the switches %q", err, switches)
	}
}

func TestBadOptionsAreRefusedByName(t *testing.T) {
	for flag, o := range map[string]Options{
		"--runs": {Duration: "20s", Wait: "1m"}, "--duration must": {Runs: 1, Duration: "1s", Wait: "1m"},
		"--duration:": {Runs: 1, Duration: "20", Wait: "1m"}, "--wait": {Runs: 1, Duration: "20s", Wait: "1h"},
	} {
		if _, err := o.Plan(); err == nil || !strings.HasPrefix(err.Error(), flag) {
			t.Errorf("%s: %v", flag, err)
		}
	}
}
