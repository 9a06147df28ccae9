package report

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"headgate/bench/internal/measure"
	"headgate/bench/internal/scenario"
)

// samplePath is a real result in version 1 of the format. It must open for as long as that version is read, so never edit it.
const samplePath = "testdata/version-1.json"

func read(t *testing.T, path string) *Report {
	t.Helper()
	r, err := Read(path)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func written(t *testing.T, write func(io.Writer) error) string {
	t.Helper()
	var text strings.Builder
	if err := write(&text); err != nil {
		t.Fatal(err)
	}
	return text.String()
}

func save(t *testing.T, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o666); err != nil {
		t.Fatal(err)
	}
	return path
}

func wantAll(t *testing.T, got string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(got, want) {
			t.Errorf("%q is not in:\n%.3000s", want, got)
		}
	}
}

// armOf has a run for each delay, all with one goodput.
func armOf(name string, goodput measure.Number, delays ...measure.Number) Arm {
	arm := Arm{Name: name, Rival: name == "cake"}
	for _, delay := range delays {
		arm.Runs = append(arm.Runs, run(goodput, delay))
	}
	return arm
}

func rowOf(id string, arms ...Arm) Row { return NewMeasuredRow(id, "a link", 20e9, 2e9, arms) }

func reportOf(rows ...Row) *Report {
	r := New(Bench)
	r.Rows, r.Complete = rows, true
	return r
}

// manyRows begins with the sample's row, and ends with one in which headgate does harm.
func manyRows(t *testing.T, count int) *Report {
	r := read(t, samplePath)
	for len(r.Rows) < count-1 {
		r.Rows = append(r.Rows, rowOf(fmt.Sprint("random/", len(r.Rows)), armOf(Passthrough, 99, 500), armOf("knee", 99, 3)))
	}
	r.Rows = append(r.Rows, rowOf("harmed", armOf(Passthrough, 99, 50), armOf("knee", 99, 500)))
	return r
}

// withEveryName is the sample, with a name in each place that a file can fill.
func withEveryName(t *testing.T, name string) *Report {
	r := read(t, samplePath)
	r.Origin = Origin{
		Command: []string{name}, Build: name, Go: name, System: name, Kernel: name, EndpointCC: name,
		Inputs: []scenario.Input{{Name: name, Text: name}, {Name: name, SHA256: name}},
	}
	r.Notes = []string{name}
	row := &r.Rows[0]
	row.ID, row.Summary, row.Notes, row.Swept = name, name, []string{name}, []Setting{{name, name}}
	row.Arms = slices.Insert(row.Arms, 0, Arm{
		Name: name, Detail: name, Verdict: Verdict(name), Checks: []Check{{Figure: scenario.Figure(name), Verdict: Met}},
		Runs: []measure.Result{row.Arms[0].Runs[0]},
	})
	only := &row.Arms[0].Runs[0]
	only.Failures, only.Path, only.Figures[scenario.Figure(name)] = []string{name}, measure.UploadPath{Name: name, Reason: name, Limit: name}, 1
	r.Rows = append(r.Rows, *row)
	return read(t, save(t, "names.json", written(t, r.WriteJSON)))
}
