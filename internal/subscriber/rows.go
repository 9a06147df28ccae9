package subscriber

import (
	"bufio"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"sync"
)

// longestRow, in bytes, leaves room for a subscriber with thousands of prefixes.
const longestRow = 256 << 10

// cell is trimmed text, and the physical line on which it starts.
type cell struct {
	text string
	line int
}

type row []cell

// at takes a column that is absent, or that the row stops short of, as empty.
func (r row) at(column int) cell {
	if column < 0 || column >= len(r) {
		return cell{line: r[0].line}
	}
	return r[column]
}

func (r row) isEmpty() bool {
	for _, c := range r {
		if c.text != "" {
			return false
		}
	}
	return true
}

func atLine(line int, format string, values ...any) error {
	return fmt.Errorf("line %d: %w", line, fmt.Errorf(format, values...))
}

// cursor is a place between two rows, and a copy of it is a bookmark. Each row gets a
// csv.Reader of its own, so that a stray quote in one has no effect on those after it.
type cursor struct {
	rest      string
	line      int
	delimiter rune
	// buffer spares each csv.Reader from making one.
	buffer *bufio.Reader
}

func (c *cursor) atComment() bool { return strings.HasPrefix(strings.TrimLeft(c.rest, " "), "#") }

func (c *cursor) takeLine() (line string) {
	line, c.rest, _ = strings.Cut(c.rest, "\n")
	c.line++
	return line
}

// takeRow returns at least one cell. After an error it has passed over one line.
func (c *cursor) takeRow(longest int) (row, error) {
	first, text := c.line, c.rest[:min(len(c.rest), longest+1)]
	if text == "" || text[0] == '\n' {
		c.takeLine()
		return row{{line: first}}, nil
	}
	cells, length, err := c.parse(strings.NewReader(text), false)
	if err != nil {
		cells, length, err = c.parseAsTyped(text)
	}
	switch {
	case length > longest && !strings.Contains(text, "\n"):
		err = atLine(first, "the row is over the limit of %d KiB: give each subscriber a line", longest>>10)
	case length > longest || err != nil:
		err = atLine(first, "a cell opens a quote and never closes it before a %q or the row's end: add the closing quote, and double each quote inside the cell", c.delimiter)
	}
	if err != nil {
		c.takeLine()
		return nil, err
	}
	c.rest, c.line = c.rest[length:], c.line+strings.Count(text[:length], "\n")
	return cells, nil
}

// padding finds the spaces between a quote and the edge of its cell.
var padding = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`(^|[,;|\t]) +"|" +([,;|\t]|$)`) })

// parseAsTyped allows spaces around a quoted cell, and a quote within a plain one, as in `12" dish`.
func (c *cursor) parseAsTyped(text string) (cells row, length int, err error) {
	line, _, _ := strings.Cut(text, "\n")
	// The matches may share a delimiter, which takes a second pass.
	tight := padding().ReplaceAllString(padding().ReplaceAllString(line, `$1"$2`), `$1"$2`)
	for _, lazy := range []bool{false, true} {
		cells, length, err = c.parse(io.MultiReader(strings.NewReader(tight), strings.NewReader(text[len(line):])), lazy)
		if !errors.Is(err, csv.ErrBareQuote) {
			break
		}
	}
	return cells, length + len(line) - len(tight), err
}

// parse reads one row, and says how many bytes it has.
func (c *cursor) parse(source io.Reader, lazyQuotes bool) (row, int, error) {
	c.buffer.Reset(source)
	reader := csv.NewReader(c.buffer)
	reader.Comma, reader.LazyQuotes, reader.TrimLeadingSpace = c.delimiter, lazyQuotes, c.delimiter != '\t'
	record, err := reader.Read()
	if err != nil {
		return nil, int(reader.InputOffset()), err
	}
	cells := make(row, len(record))
	for i, text := range record {
		line, _ := reader.FieldPos(i)
		cells[i] = cell{strings.TrimSpace(text), c.line + line - 1}
	}
	return cells, int(reader.InputOffset()), nil
}
