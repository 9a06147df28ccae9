package report

import (
	"bytes"
	"encoding/csv"
	"io"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"headgate/bench/internal/measure"
	"headgate/bench/internal/scenario"
	"headgate/internal/input"
)

// column is one column of the CSV. Text is guarded, and numbers are not.
type column struct {
	heading string
	text    func(Row, Arm) string
	number  func(Arm) (measure.Number, bool)
}

var unitSuffixes = map[scenario.Unit]string{scenario.Percent: "_percent", scenario.Milliseconds: "_ms", scenario.Megabits: "_mbps"}

func (r *Report) columns() []column {
	columns := []column{{heading: "row", text: func(row Row, _ Arm) string { return row.ID }}}
	text := func(heading string, value func(Row, Arm) string) {
		columns = append(columns, column{heading: heading, text: value})
	}
	number := func(heading string, value func(Arm) (measure.Number, bool)) {
		columns = append(columns, column{heading: heading, number: value})
	}
	for _, key := range r.sweptKeys() {
		text(key, func(row Row, _ Arm) string { return row.swept(key) })
	}
	text("arm", func(_ Row, a Arm) string { return a.Name })
	if r.Kind == Compared {
		text("source", func(_ Row, a Arm) string { return a.Source })
	}
	text("runs", func(_ Row, a Arm) string { return strconv.Itoa(len(a.Runs)) })
	text("grade", func(_ Row, a Arm) string { return a.Grade })
	text("targets", func(_ Row, a Arm) string { return string(a.Verdict) })
	for _, figure := range figuresOf(r.Rows...) {
		heading := string(figure) + unitSuffixes[figure.Unit()]
		number(heading, func(a Arm) (measure.Number, bool) { n, ok := a.Figures[figure]; return n, ok })
		number(heading+"_low", func(a Arm) (measure.Number, bool) { i, ok := a.Intervals[figure]; return i.Low, ok })
		number(heading+"_high", func(a Arm) (measure.Number, bool) { i, ok := a.Intervals[figure]; return i.High, ok })
	}
	text("flows_measured_and_predicted_mbps", func(_ Row, a Arm) string { return strings.Join(a.flowsInWords(), "; ") })
	text("comparison", func(_ Row, a Arm) string { return strings.Join(a.comparisonsInWords(), "; ") })
	text("upload_path", func(_ Row, a Arm) string { return a.Path.Name })
	text("detail", func(_ Row, a Arm) string { return a.Detail })
	text("scenario", func(row Row, _ Arm) string { return row.Summary })
	text("method", func(row Row, a Arm) string { return row.methodOf(a) })
	text("seed", func(_ Row, a Arm) string { return strconv.FormatUint(r.originOf(a).Seed, 10) })
	text("build", func(_ Row, a Arm) string { return r.originOf(a).Build })
	text("system", func(_ Row, a Arm) string { return r.originOf(a).system() })
	text("notes", func(row Row, a Arm) string {
		return strings.Join(slices.Concat(a.notes(), row.Notes, r.inconclusive(), r.Notes), " | ")
	})
	return columns
}

func (r *Report) sweptKeys() (keys []string) {
	for _, row := range r.Rows {
		for _, setting := range row.Swept {
			if !slices.Contains(keys, setting.Key) {
				keys = append(keys, setting.Key)
			}
		}
	}
	return keys
}

func (r Row) swept(key string) string {
	for _, setting := range r.Swept {
		if setting.Key == key {
			return setting.Value
		}
	}
	return ""
}

// formula finds where a spreadsheet would start one: at the head of a cell, or
// after a semicolon, which is where cells part in much of Europe.
var formula = regexp.MustCompile(`(^|;)([\s"]*[-=+@＝＋－＠])`)

func guard(text string) string { return formula.ReplaceAllString(input.Printable(text), "$1'$2") }

func (c column) cell(row Row, arm Arm) string {
	if c.text != nil {
		return guard(c.text(row, arm))
	}
	if n, ok := c.number(arm); ok && !math.IsInf(float64(n), 0) {
		return strconv.FormatFloat(n.Rounded(), 'f', -1, 64)
	}
	return ""
}

// WriteCSV prints a line for each arm of each row.
func (r *Report) WriteCSV(w io.Writer) error {
	columns := r.columns()
	lines := [][]string{nil}
	for _, c := range columns {
		lines[0] = append(lines[0], guard(c.heading))
	}
	for _, row := range r.Rows {
		for _, arm := range row.Arms {
			line := make([]string, len(columns))
			for i, c := range columns {
				line[i] = c.cell(row, arm)
			}
			lines = append(lines, line)
		}
	}
	return writeCSV(w, lines)
}

func writeCSV(w io.Writer, lines [][]string) error {
	var table bytes.Buffer
	writer := csv.NewWriter(&table)
	writer.UseCRLF = true
	if err := writer.WriteAll(lines); err != nil {
		return err
	}
	// Excel needs a byte-order mark to read UTF-8, and scripts are better off without one.
	mark := ""
	if utf8.RuneCount(table.Bytes()) != table.Len() {
		mark = "\ufeff"
	}
	_, err := io.WriteString(w, mark+table.String())
	return err
}
