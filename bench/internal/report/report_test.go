package report

import (
	"io"
	"strings"
	"testing"
	"time"

	"headgate/bench/internal/measure"
	"headgate/bench/internal/scenario"
)

func run(goodput, delay measure.Number) measure.Result {
	return measure.Result{Figures: measure.Figures{"goodput.down": goodput, "rate.down": goodput / 2, "delay_p95": delay, "stream_p95.down": delay + 30}}
}

// fibre asks for 95% of passthrough's goodput, and 5 ms.
func fibre(t *testing.T, passthrough, knee []measure.Result) Row {
	t.Helper()
	cases, err := scenario.Open("fibre/down", scenario.Overrides{})
	if err != nil {
		t.Fatal(err)
	}
	arms := []Arm{{Name: Passthrough, Runs: passthrough}, {Name: "knee", Runs: knee}}
	if passthrough == nil {
		arms = arms[1:]
	}
	return NewRow(&cases[0], arms)
}

func TestVerdicts(t *testing.T) {
	type runs = []measure.Result
	base, broken, void := runs{run(80, 100)}, run(80, 1), run(80, 1)
	broken.Failures, void.Emulator.Dropped = []string{"reset"}, 1
	for name, test := range map[string]struct {
		passthrough, knee runs
		want              Verdict
	}{
		"on the bounds":             {base, runs{run(76, 5)}, Met},
		"too slow":                  {base, runs{run(75.9, 5)}, Missed},
		"too late":                  {base, runs{run(80, 5.1)}, Missed},
		"one bad run of three":      {base, runs{run(10, 90), run(80, 2), run(79, 3)}, Met},
		"nothing to compare with":   {nil, runs{run(80, 1)}, Unjudged},
		"a miss that needs no base": {nil, runs{run(80, 9)}, Missed},
		"a connection broke":        {base, runs{broken}, Missed},
		"the emulator dropped":      {runs{void}, runs{run(80, 1)}, Void},
	} {
		row := fibre(t, test.passthrough, test.knee)
		if got := row.Arms[len(row.Arms)-1].Verdict; got != test.want {
			t.Errorf("%s: %s, want %s", name, got, test.want)
		}
	}
}

func TestEveryFormatTellsOfAMissAndALateEmulator(t *testing.T) {
	late := run(72, 7)
	late.Emulator = measure.Health{Delivered: 100, Late: 30, Worst: 9 * time.Millisecond}
	r := Report{Version: Version, Rows: []Row{fibre(t, []measure.Result{run(80, 120)}, []measure.Result{late})}}
	var text, markdown, json strings.Builder
	for _, err := range []error{r.Rows[0].WriteText(&text), r.WriteMarkdown(&markdown), r.WriteJSON(&json)} {
		if err != nil {
			t.Fatal(err)
		}
	}
	words := []string{"goodput.down 72.0% < 76.0%; delay_p95 7.0 ms > 5.0 ms", "knee, run 1: the emulator fell behind: 30.0%"}
	single := strings.Join(r.Conclusions(), "")
	r.Rows = append(r.Rows, fibre(t, []measure.Result{run(80, 120)}, []measure.Result{run(80, 1)}))
	for got, wanted := range map[string][]string{
		text.String(): words, markdown.String(): words,
		json.String():                     {`"version":1`, `"bound":76,"verdict":"missed"`, `"late":30`},
		single:                            {"7.0 ms of delay (p95) instead of 120 ms", "90% of their speed"},
		strings.Join(r.Conclusions(), ""): {"knee met the targets of 1 of 2 rows; missed: fibre/down."},
	} {
		for _, want := range wanted {
			if !strings.Contains(got, want) {
				t.Errorf("%q is not in:\n%s", want, got)
			}
		}
	}
}

func TestNoFormatPassesOnePathOffAsTheOther(t *testing.T) {
	shim, portable := run(80, 1), run(40, 1)
	shim.Path, portable.Path = measure.UploadPath{Name: "shim"}, measure.UploadPath{Name: "portable", Reason: "no BTF", Limit: "it only holds back"}
	row := NewMeasuredRow("row", "a link", time.Second, 0, []Arm{
		{Name: "africa", Runs: []measure.Result{shim, shim}},
		{Name: "hstcp", Runs: []measure.Result{portable, portable}},
		{Name: "reno", Runs: []measure.Result{shim, portable}},
	})
	r := &Report{Rows: []Row{row}}
	text := func(w io.Writer) error {
		err := row.WriteText(w)
		_, _ = io.WriteString(w, strings.Join(r.Conclusions(), "\n"))
		return err
	}
	for format, write := range map[string]func(io.Writer) error{"text": text, "Markdown": r.WriteMarkdown, "JSON": r.WriteJSON, "page": r.WriteHTML} {
		var out strings.Builder
		if err := write(&out); err != nil {
			t.Fatal(err)
		}
		wants := []string{"no BTF", "it only holds back", mixedPaths.Limit}
		if format != "JSON" {
			wants = append(wants, "africa [shim]", "hstcp [portable]", "reno [mixed]")
		}
		for _, want := range wants {
			if !strings.Contains(strings.ReplaceAll(out.String(), `\`, ""), want) {
				t.Errorf("the %s lacks %q:\n%s", format, want, &out)
			}
		}
	}
}

func TestGoodputBesideQUICIsThatOfBoth(t *testing.T) {
	arm := Arm{Figures: measure.Figures{"rate.down": 23, "goodput.down": 49, "rate.all-down": 47, "goodput.all-down": 99}}
	if got, want := arm.goodput("down"), "47 Mbit/s (99.0%)"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
