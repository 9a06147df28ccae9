package history

import (
	"bytes"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"
	"pgregory.net/rapid"

	"headgate/internal/status"
	_ "headgate/internal/testkit/seeded"
)

var noon = time.Date(2030, 6, 1, 12, 0, 0, 0, time.UTC)

// run is one life of a daemon, which saves only when it is told to.
type run struct {
	*History
	store *store
	now   Instant
}

func start(folder string, wall time.Time) *run {
	s := &store{folder: folder, log: zap.NewNop()}
	return &run{&History{links: s.load()}, s, Instant{Wall: wall}}
}

func upload(name string, delay float64) Second {
	link := status.Link{Name: "wan0", Down: status.Direction{Throughput: 1e6}, Up: status.Direction{Throughput: 10e6, Delay: &delay}}
	return Second{link, []status.Device{{Name: name, Up: 9e6}, {Name: "victim", Down: 1e6}}}
}

func (r *run) play(seconds int, s Second) *run {
	for range seconds {
		r.now = Instant{r.now.Wall.Add(time.Second), r.now.Uptime + time.Second}
		r.Add(r.now, status.Governing, []Second{s})
	}
	return r
}

func (r *run) mustSave(t interface{ Fatal(...any) }) *run {
	if err := r.save(r.store); err != nil {
		t.Fatal(err)
	}
	return r
}

func (r *run) worst() *status.Worst { return r.Worst("wan0", r.now.Wall.Add(-Longest)) }

func TestWorstPeriodsNameTheirCausesAtEveryAge(t *testing.T) {
	folder := t.TempDir()
	r := start(folder, noon).play(600, upload("calm", 2)).play(120, upload("laptop", 497)).play(3000, upload("calm", 2)).play(20, upload("phone", 80)).play(30, upload("calm", 2))
	r = start(folder, r.mustSave(t).now.Wall).play(1, upload("calm", 2))
	w := r.worst()
	if len(w.Periods) != 2 || w.Recorded != 3771 {
		t.Fatalf("the worst are %+v", w)
	}
	for i, want := range []status.Period{
		{From: noon.Add(600 * time.Second).Local(), To: noon.Add(720 * time.Second).Local(), Slow: 120, Delay: 497, Direction: "up", Cause: "laptop"},
		{From: noon.Add(3720 * time.Second).Local(), To: noon.Add(3740 * time.Second).Local(), Slow: 20, Delay: 80, Direction: "up", Cause: "phone"},
	} {
		if w.Periods[i] != want {
			t.Errorf("period %d is %+v, want %+v", i, w.Periods[i], want)
		}
	}
	for span, want := range map[time.Duration]float64{time.Minute: 1, time.Hour: 60, Longest: 60} {
		step, points := r.Points("wan0", r.now.Wall.Add(-span), r.now.Wall)
		if last := points[len(points)-1]; step != want || last.Until != unixSeconds(r.now.Wall) || last.Up.Throughput != 10e6 || last.Busiest[0].Name != "calm" {
			t.Errorf("%v has a step of %v s, and ends with %+v", span, step, last)
		}
	}
}

func TestThirtyDaysOfTheLongestPointsStayWithinTheBound(t *testing.T) {
	folder, name := t.TempDir(), strings.Repeat(`"`, 40)
	long := Direction{123400000000, 123400000000, 0, 123400000000, 0.001234, 0.001234, 1234.5, 0.00001234}
	device := Device{name, 123400000000, 123400000000}
	r := start(folder, noon)
	l := &link{}
	r.links["wan0"] = l
	for i, tier := range tiers {
		for n := range (keptSegments + 2) * tier.perSegment {
			at := unixSeconds(noon) + 0.1 + float64(n)*tier.step
			l[i].add(Point{at, at + tier.step, 1234.5, 1234.5, 1234.5, 1234.5, name, long, long, []Device{device, device, device}}, tier)
			if n%tier.perSegment == 0 {
				if from, until := l[i].span(); i == len(tiers)-1 && n > keptSegments*tier.perSegment && until-from < Longest.Seconds() {
					t.Fatalf("only %v s are kept", until-from)
				}
				r.mustSave(t)
			}
		}
	}
	files, _ := os.ReadDir(r.mustSave(t).store.folder)
	var size int64
	for _, file := range files {
		info, _ := file.Info()
		if size += info.Size(); info.Size() > largestFile {
			t.Errorf("%s is too large to be read", file.Name())
		}
	}
	if t.Logf("%d bytes", size); size > 6.5e6 || len(files) != keptSegments*len(tiers) {
		t.Errorf("%d files take %d bytes", len(files), size)
	}
}

// A kill cuts a file anywhere, and damage changes or zeroes any of its bytes.
func TestOnlyTheLinesThatAreDamagedAreLost(t *testing.T) {
	const seconds = 50
	folder := t.TempDir()
	file := start(folder, noon).play(seconds, upload("<b>laptop", 100)).mustSave(t).store.path("wan0", 0, 1)
	whole, _ := os.ReadFile(file)
	rapid.Check(t, func(t *rapid.T) {
		from := rapid.IntRange(0, len(whole)-1).Draw(t, "from")
		to, text := min(from+rapid.IntRange(1, 600).Draw(t, "length"), len(whole)), bytes.Clone(whole)
		switch rapid.IntRange(0, 2).Draw(t, "kind") {
		case 0:
			text, to = text[:from], len(whole)
		case 1:
			clear(text[from:to])
		default:
			text[from], to = text[from]^1, from+1
		}
		if err := os.WriteFile(file, text, 0o600); err != nil {
			t.Fatal(err)
		}
		touched := bytes.Count(whole[from:to-1], []byte("\n")) + 1
		start(folder, noon.Add(seconds*time.Second)).play(5, upload("<b>laptop", 100)).mustSave(t)
		w := start(folder, noon).Worst("wan0", noon)
		if int(w.Recorded) < seconds+5-touched || w.Recorded > seconds+5 || w.Periods[0].Delay != 100 || w.Periods[0].Cause != "<b>laptop" {
			t.Fatalf("after damage to %d lines: %+v", touched, w)
		}
	})
}

func TestAClockThatJumpsLosesNothing(t *testing.T) {
	const day = 24 * time.Hour
	for name, wrong := range map[string]time.Time{"1970": time.Unix(30, 0), "the last shutdown": noon.Add(200 * time.Second), "years ahead": noon.AddDate(5, 0, 0)} {
		t.Run(name, func(t *testing.T) {
			folder := t.TempDir()
			start(folder, noon).play(200, upload("laptop", 400)).mustSave(t)
			r := start(folder, wrong).play(100, upload("phone", 90)).mustSave(t)
			if w := r.Worst("wan0", r.now.Wall.Add(-100*time.Second)); math.Abs(w.Recorded-100) > 1 {
				t.Errorf("before the jump: %+v", w)
			}
			r.now.Wall = noon.Add(day + 100*time.Second)
			for _, r := range []*run{r.play(100, upload("calm", 2)).mustSave(t), start(folder, r.now.Wall)} {
				w := r.worst()
				if len(w.Periods) != 2 || math.Abs(w.Recorded-400) > 1 || !w.Periods[0].From.Equal(noon) || w.Periods[1].From.Sub(noon.Add(day)).Abs() > time.Minute {
					t.Errorf("after the jump: %+v", w)
				}
			}
		})
	}
}

func TestAnyClockKeepsThePointsInOrder(t *testing.T) {
	folders := t.TempDir()
	rapid.Check(t, func(t *rapid.T) {
		folder, _ := os.MkdirTemp(folders, "")
		r, played := start(folder, noon), 0
		for range 6 {
			wall := r.now.Wall.Add(time.Duration(rapid.IntRange(-1000, 1000).Draw(t, "tens")) * 10 * time.Second)
			if r.now.Wall = wall; rapid.Bool().Draw(t, "restart") {
				r = start(folder, wall)
			}
			seconds := rapid.IntRange(2, 90).Draw(t, "seconds")
			r, played = r.play(seconds, upload("laptop", 2)).mustSave(t), played+seconds
		}
		if w := start(folder, noon).Worst("wan0", time.Unix(1, 0)); math.Abs(w.Recorded-float64(played)) > 6 {
			t.Fatalf("%v of %d seconds are kept", w.Recorded, played)
		}
	})
}

func TestASecondDaemonAndAnotherVersionsFilesAreLeftAlone(t *testing.T) {
	folder := t.TempDir()
	other := filepath.Join(folder, "wan0.seconds.000001.v2.jsonl")
	if err := os.WriteFile(other, []byte("new"), 0o600); err != nil {
		t.Fatal(err)
	}
	first := &run{History: Open(folder, zap.NewNop()), now: Instant{Wall: noon}}
	if w := first.play(10, upload("laptop", 2)).worst(); w.Recorded != 10 {
		t.Fatalf("the first daemon has %+v", w)
	}
	// The successor of a takeover waits for the folder.
	second := &run{History: Open(folder, zap.NewNop()), now: first.play(10, upload("laptop", 2)).now}
	second.play(5, upload("laptop", 2))
	first.Close()
	if w := second.worst(); w.Recorded != 25 {
		t.Errorf("the successor's first answer is %+v", w)
	}
	second.Close()
	if text, _ := os.ReadFile(other); string(text) != "new" || start(folder, noon).Worst("wan0", noon).Recorded != 25 {
		t.Errorf("the other file has %q, and the history %+v", text, start(folder, noon).Worst("wan0", noon))
	}
}

func TestAJumpStretchesNoPoint(t *testing.T) {
	folder := t.TempDir()
	start(folder, noon).play(205, upload("laptop", 400)).mustSave(t)
	r := start(folder, time.Unix(30, 0)).play(700, upload("phone", 90))
	r.now.Wall = noon.Add(24 * time.Hour)
	for i, s := range r.play(700, upload("calm", 2)).links["wan0"] {
		for _, p := range s.between(0, math.Inf(1)) {
			if p.Until-p.Time > 2*tiers[i].step {
				t.Errorf("a point of %g s lasts %g s", tiers[i].step, p.Until-p.Time)
			}
		}
	}
}
