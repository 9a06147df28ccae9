package report

import (
	"encoding/json"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func sampleText(t *testing.T) string {
	t.Helper()
	text, err := os.ReadFile(samplePath)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// paths lists where a JSON document has values.
func paths(t *testing.T, document string) map[string]bool {
	t.Helper()
	found := map[string]bool{}
	var walk func(path string, value json.RawMessage)
	walk = func(path string, value json.RawMessage) {
		var object map[string]json.RawMessage
		var list []json.RawMessage
		switch {
		case json.Unmarshal(value, &object) == nil:
			for key, field := range object {
				walk(path+"/"+key, field)
			}
		case json.Unmarshal(value, &list) == nil:
			for _, item := range list[:min(len(list), 3)] {
				walk(path, item)
			}
		default:
			found[path] = true
		}
	}
	walk("", json.RawMessage(document))
	return found
}

func TestVersion1StillOpensAndKeepsEveryField(t *testing.T) {
	var stored Report
	if err := json.Unmarshal([]byte(sampleText(t)), &stored); err != nil {
		t.Fatal(err)
	}
	r := read(t, samplePath)
	for i, arm := range r.Rows[0].Arms {
		if was := stored.Rows[0].Arms[i]; !maps.Equal(arm.Figures, was.Figures) || arm.Grade != was.Grade {
			t.Errorf("%s was saved with %v, and opens with %v", arm.Name, was.Figures, arm.Figures)
		}
	}
	again := paths(t, written(t, r.WriteJSON))
	for _, path := range slices.Sorted(maps.Keys(paths(t, sampleText(t)))) {
		if !again[path] {
			t.Errorf("%s is gone: keep it, or raise Version", path)
		}
	}
	wantAll(t, written(t, r.WriteHTML), "headgate bench cable-down", r.Kernel, `buffer = &#34;500ms&#34;`, "Jain", "Round trips per minute", "predicted by the Mathis model")
}

func TestAResultOpensAsWindowsSavesIt(t *testing.T) {
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(sampleText(t) + "\r\n")
	if err != nil {
		t.Fatal(err)
	}
	want := written(t, read(t, samplePath).WriteCSV)
	for _, text := range []string{wide, "\ufeff" + sampleText(t)} {
		if got := written(t, read(t, save(t, "a.json", text)).WriteCSV); got != want {
			t.Errorf("got %s", got)
		}
	}
}

func TestBadResultsAreRefusedWithTheCause(t *testing.T) {
	good := written(t, reportOf(rowOf("a", armOf("knee", 90, 3))).WriteJSON)
	change := func(from, to string) string { return strings.Replace(good, from, to, 1) }
	for text, want := range map[string]string{
		" \n":                                    "it is empty",
		"<!doctype html>":                        `not a saved result, for it begins with "<!doctype html>"`,
		`{"start":{}}`:                           "it has no version",
		good[:len(good)/2]:                       "cut short",
		good + good:                              "not valid JSON at line 2",
		`{"version":2,"rows":"elsewhere"}`:       "format version 2, and this headgate reads up to version 1",
		`{"version":1,"rows":[]}`:                "no rows",
		`{"version":1,"rows":[{}]}`:              "in row 1, there are 0 arms",
		change(`"id":"a"`, `"id":7`):             `id" cannot be a JSON number`,
		change(`"rate.down":45`, `"a":1e300`):    `"1e300" stands where a measurement should`,
		change(`"runs":[`, `"runs":[],"x":[`):    `arm "knee" has no runs`,
		change(`"flows":null`, `"flows":[{}]`):   `whose direction is ""`,
		change(`"sent_s":null`, `"sent_s":[1]`):  "1 times for 0 probes",
		change(`"duration_s":20`, `"length":20`): "duration_s cannot be 0",
	} {
		if _, err := Read(save(t, "bad.json", text)); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "bad.json") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAnyResultThatOpensCanBeWritten(t *testing.T) {
	r := read(t, samplePath)
	for _, arm := range r.Rows[0].Arms {
		for i := range arm.Runs {
			probes := &arm.Runs[i].Series.Probes
			probes.Sent, probes.Added, probes.Down, probes.Up = probes.Sent[:3], probes.Added[:3], nil, nil
			arm.Runs[i].Series.Capacity, arm.Runs[i].Series.Goodput["down"] = nil, arm.Runs[i].Series.Goodput["down"][:4]
		}
	}
	text, numbers := written(t, r.WriteJSON), regexp.MustCompile(`[:,\[]\d[\d.]*[,\]}]`)
	random, odd, opened := rand.New(rand.NewPCG(4, 0)), []string{"0", "-1", "null", "1e15", "-1e15", "1e-300", "0.000001"}, 0
	for trial := range 60 {
		damaged := numbers.ReplaceAllStringFunc(text, func(number string) string {
			if random.IntN(10) > trial%10 || random.IntN(4) > 0 {
				return number
			}
			return number[:1] + odd[random.IntN(len(odd))] + number[len(number)-1:]
		})
		// Whole numbers have their own checks, which would refuse most of the trials.
		damaged = regexp.MustCompile(`"(delivered|lost|late|worst_ns|dropped|load|seed|\w+_bytes|\w+_segments|congestion_events)":[^,}]+`).ReplaceAllString(damaged, `"$1":1`)
		result, err := decode([]byte(damaged))
		if err != nil {
			continue
		}
		opened++
		for _, write := range []func(io.Writer) error{result.WriteHTML, result.WriteSVG, result.WriteCSV, result.WriteMarkdown, result.WriteJSON, result.Rows[0].WriteText} {
			if output := written(t, write); strings.Contains(output, "NaN") {
				t.Fatalf("trial %d: %s", trial, regexp.MustCompile(`.{0,80}NaN.{0,40}`).FindString(output))
			}
		}
	}
	if opened < 30 {
		t.Errorf("only %d opened", opened)
	}
}

func TestTwoResultsAreComparedRowByRow(t *testing.T) {
	base := armOf(Passthrough, 100, 490, 500, 510)
	old := reportOf(rowOf("a", base, armOf("knee", 99, 29, 30, 31)), rowOf("gone", base))
	young := reportOf(rowOf("added", base), rowOf("a", armOf("knee", 99, 2.9, 3, 3.1), base))
	young.Rows[1].Summary = "a faster link"
	r, err := Compare(old, young, [2]string{"x/old.json", "x/new.json"})
	if err != nil {
		t.Fatal(err)
	}
	r = read(t, save(t, "both.json", written(t, r.WriteJSON)))
	wantAll(t, strings.NewReplacer("<strong>", "", "</strong>", "").Replace(written(t, r.WriteHTML)),
		"<h1>With knee in new.json, a busy link adds 3.0 ms of delay (p95) instead of 30.0 ms with knee in old.json",
		"no clear difference between passthrough in new.json and passthrough in old.json", "only in old.json: gone", "only in new.json: added", "The conditions differ")
	for want, pair := range map[string][2]*Report{
		"no row in common: A has a, gone, and B has b": {old, reportOf(rowOf("b", base))},
		"and B has  [2J":           {old, reportOf(rowOf("\x1b[2J", base))},
		"A is itself a comparison": {r, old},
	} {
		if _, err := Compare(pair[0], pair[1], [2]string{"A", "B"}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
