package subscriber

import (
	"bufio"
	"slices"
	"strings"
)

const (
	// longestPreamble is how many lines are tried as the header, and largestPreamble how many bytes.
	longestPreamble, largestPreamble = 1000, 128 << 10
	// longestHeader, in bytes, bounds each try.
	longestHeader = 16 << 10
	exampleHeader = "name,prefixes,down,up"
)

// header says what each column holds.
type header struct {
	line     int
	headings []heading
	columns  [roleCount][]int
	// body is at the first line after the header.
	body cursor
}

// findHeader picks the line above the first address, and the delimiter, that give the most known columns.
func findHeader(text string) (*header, error) {
	if strings.TrimSpace(text) == "" {
		return nil, atLine(1, "the file is empty, as if half-written: for a list of nobody, keep the header %s", exampleHeader)
	}
	best, bestScore, reachedData := &header{}, -1, false
	for at := (cursor{rest: text, line: 1, buffer: bufio.NewReader(nil)}); at.rest != "" && at.line <= longestPreamble && len(text)-len(at.rest) <= largestPreamble && !reachedData; at.takeLine() {
		for _, at.delimiter = range ",;\t|" {
			candidate := readHeader(at)
			if candidate == nil {
				continue
			}
			reachedData = reachedData || !at.atComment() && candidate.holdsAddress()
			// A lone known word may be a title, so a later line can displace it.
			score := candidate.score(at.atComment())
			if score > bestScore || score == bestScore && score > 0 && best.known() == 1 && candidate.line > best.line {
				best, bestScore = candidate, score
			}
		}
	}
	if len(best.columns[addresses]) == 0 {
		return nil, atLine(max(best.line, 1), "no column is headed as addresses: above the first address, put a header such as %s", exampleHeader)
	}
	best.chooseNames()
	return best, best.check()
}

// readHeader returns nil for a line that cannot be one.
func readHeader(at cursor) *header {
	h := &header{line: at.line, body: at}
	if at.atComment() {
		h.body.rest = strings.TrimLeft(at.rest, "# ")
	}
	cells, err := h.body.takeRow(longestHeader)
	if err != nil || cells.isEmpty() {
		return nil
	}
	for column, c := range cells {
		next := readHeading(c.text)
		h.headings = append(h.headings, next)
		h.columns[next.role] = append(h.columns[next.role], column)
	}
	return h
}

func (h *header) known() int { return len(h.headings) - len(h.columns[ignored]) }

func (h *header) score(commented bool) int {
	if h.holdsAddress() {
		return 0
	}
	score := h.known()
	if len(h.columns[addresses]) > 0 {
		score += longestHeader
		if !commented && h.known() > 1 {
			score += longestHeader
		}
	}
	return score
}

func (h *header) holdsAddress() bool {
	return slices.ContainsFunc(h.headings, func(c heading) bool {
		return isAddresses(c.text)
	})
}

// chooseNames takes the other columns of a header like Account,Name,IP for IDs.
func (h *header) chooseNames() {
	for _, rank := range []func(text string) bool{
		func(text string) bool { return strings.Contains(text, "name") },
		func(text string) bool { return !strings.Contains(text, "account") && !strings.HasSuffix(text, "#") },
	} {
		var chosen, others []int
		for _, column := range h.columns[names] {
			if rank(strings.ToLower(h.headings[column].text)) {
				chosen = append(chosen, column)
			} else {
				others = append(others, column)
			}
		}
		if len(chosen) > 0 {
			h.columns[names], h.columns[customerIDs] = chosen, append(h.columns[customerIDs], others...)
		}
	}
	// Beside a customer's or a circuit's ID, a plain one numbers the rows.
	if len(h.columns[customerIDs]) > 1 {
		h.columns[customerIDs] = slices.DeleteFunc(h.columns[customerIDs], h.isBareID)
	}
	if h.column(circuitIDs) >= 0 {
		h.columns[customerIDs] = nil
	}
}

func (h *header) isBareID(column int) bool { return strings.EqualFold(h.headings[column].text, "id") }

func (h *header) hasBareID() bool { return slices.ContainsFunc(h.columns[customerIDs], h.isBareID) }

// column returns the first column with a role, or -1.
func (h *header) column(r role) int {
	if len(h.columns[r]) == 0 {
		return -1
	}
	return h.columns[r][0]
}

func (h *header) isLibreQoS() bool { return h.column(circuitIDs) >= 0 && h.column(deviceIDs) >= 0 }

func (h *header) check() error {
	for _, r := range []role{names, circuitIDs, downCeilings, upCeilings} {
		if columns := h.columns[r]; len(columns) > 1 {
			return h.sameMeaning(columns[0], columns[1])
		}
	}
	for _, column := range h.columns[ignored] {
		if meant := h.nearMiss(h.headings[column]); meant != "" {
			return atLine(h.line, `the heading %.60q is unknown, but close to a known one: rename it to %s, or add "note" to it to have it ignored`, h.headings[column].text, meant)
		}
	}
	return nil
}

func (h *header) sameMeaning(column, other int) error {
	return atLine(h.line, `the columns %q and %q mean the same: add "note" to the heading of the one to ignore`, h.headings[column].text, h.headings[other].text)
}

// nearMiss returns the heading that an unknown one may stand for, if ignoring it could lose something.
func (h *header) nearMiss(unknown heading) string {
	lacks := func(r role) bool { return h.column(r) < 0 }
	mayLackAddresses := !h.isLibreQoS() || len(h.columns[addresses]) < 2
	switch {
	case unknown.resembles("note comment min minimum"):
		return ""
	case mayLackAddresses && unknown.resemblesAddresses():
		return `"prefixes"`
	case lacks(downCeilings) && unknown.resembles(downWords):
		return `"down" or "down (Mbit/s)"`
	case lacks(upCeilings) && unknown.resembles(upWords):
		return `"up" or "up (Mbit/s)"`
	case lacks(downCeilings) && lacks(upCeilings) && unknown.resembles("ceiling bandwidth speed rate rx tx kbit mbit kbps mbps"):
		return `"down" or "up"`
	case lacks(circuitIDs) && h.column(deviceIDs) >= 0 && unknown.resembles("circuit"):
		return `"Circuit ID"`
	case lacks(names) && lacks(circuitIDs) && unknown.resembles("name "+ownerWords):
		return `"name"`
	}
	return ""
}
