package report

import (
	"fmt"
	"io"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"headgate/internal/input"
)

// Table is how every command lays its figures out, as text or as Markdown. All of it is plain text.
type Table struct {
	Title string
	// Rows begin with the headings.
	Rows  [][]string
	Notes []string
}

// MissedWord in a cell stands out: in Markdown it is bold.
const MissedWord = "MISSED"

// Add appends a row.
func (t *Table) Add(cells ...string) { t.Rows = append(t.Rows, cells) }

// WriteText prints for a terminal. What follows a title is indented.
func (t Table) WriteText(w io.Writer) error {
	columns, indent := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0), ""
	if t.Title != "" {
		fmt.Fprintln(columns, input.Printable(t.Title))
		indent = "  "
	}
	for _, cells := range t.Rows {
		fmt.Fprintln(columns, indent+join(cells, input.Printable, "\t"))
	}
	for _, note := range t.Notes {
		fmt.Fprintln(columns, indent+input.Printable(note))
	}
	return columns.Flush()
}

func join(cells []string, escape func(string) string, separator string) string {
	escaped := make([]string, len(cells))
	for i, cell := range cells {
		escaped[i] = escape(cell)
	}
	return strings.Join(escaped, separator)
}

var numeric = regexp.MustCompile(`^([-\d∞]|$)`)

// WriteMarkdown sets columns of numbers to the right.
func (t Table) WriteMarkdown(w io.Writer) error {
	var text strings.Builder
	if t.Title != "" {
		fmt.Fprintf(&text, "%s\n\n", markdownText(t.Title))
	}
	for i, cells := range t.Rows {
		fmt.Fprintf(&text, "| %s |\n", strings.ReplaceAll(join(cells, markdownText, " | "), MissedWord, "**missed**"))
		if i > 0 {
			continue
		}
		for column := range cells {
			hasWords := slices.ContainsFunc(t.Rows[1:], func(row []string) bool { return column < len(row) && !numeric.MatchString(row[column]) })
			text.WriteString(map[bool]string{true: "| --- ", false: "| --: "}[hasWords])
		}
		text.WriteString("|\n")
	}
	for _, note := range t.Notes {
		fmt.Fprintf(&text, "\n%s\n", markdownText(note))
	}
	_, err := io.WriteString(w, text.String())
	return err
}

// Digits prints three significant digits, or all of a whole part that is longer.
func Digits[T ~float64](value T) string {
	switch v := float64(value); {
	case math.IsNaN(v):
		return "none"
	case math.IsInf(v, 0):
		return "∞"
	case math.Abs(v) < 1000:
		v, _ = strconv.ParseFloat(strconv.FormatFloat(v, 'g', 3, 64), 64)
		return strconv.FormatFloat(v, 'f', -1, 64)
	default:
		return strconv.FormatFloat(v, 'f', 0, 64)
	}
}

// Relation is the sign between a value and its bound.
func Relation(atLeast, met bool) string {
	return map[[2]bool]string{{true, true}: "≥", {true, false}: "<", {false, true}: "≤", {false, false}: ">"}[[2]bool{atLeast, met}]
}

var markdownEscaper = strings.NewReplacer(`\`, `\\`, "|", `\|`, "< ", "< ", "<", `\<`, "](", `]\(`, "]:", `]\:`, "*", `\*`, "`", "\\`")

// markdownText keeps text from a file from becoming a cell, a tag or a link.
func markdownText(text string) string { return markdownEscaper.Replace(input.Printable(text)) }
