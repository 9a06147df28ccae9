package subscriber

import (
	"cmp"
	"math"
	"net/netip"
	"slices"
	"strings"

	"headgate/internal/input"
)

// table reads the rows under a header.
type table struct {
	*header
	// placement is nil without a network.
	placement *placementColumns
	marks     decimalMarks
	// narrowest is the fewest cells in a row. Beyond the header's, every row is padded alike.
	narrowest int
	// rates remembers those already read, since a provider has few plans.
	rates map[writtenRate]float64
	// namesakes is by name, and is empty unless customers have IDs.
	namesakes map[string]namesakes
}

// namesakes has the first ID of the rows with one name.
type namesakes struct {
	id     string
	differ bool
}

type writtenRate struct{ text, unit string }

// listing is what one row says.
type listing struct {
	identity
	placement
	line     int
	prefixes []netip.Prefix
	down, up float64
}

// survey learns what only the rows together can tell.
func survey(h *header, p *placementColumns) *table {
	t := &table{header: h, placement: p, narrowest: math.MaxInt, rates: map[writtenRate]float64{}, namesakes: map[string]namesakes{}}
	rateColumns := slices.Concat(h.columns[downCeilings], h.columns[upCeilings], h.columns[minimums])
	if p != nil {
		rateColumns = append(rateColumns, p.minimums[:]...)
	}
	var faults input.Faults // the reading proper meets them again, in order with the others
	for r, err := range t.rows {
		if faults.Add(err) {
			break
		} else if err != nil {
			continue
		}
		t.narrowest = min(t.narrowest, len(r))
		for _, column := range rateColumns {
			t.marks.learn(r.at(column).text)
		}
		if len(t.columns[customerIDs]) > 0 {
			t.learnID(t.identify(r))
		}
	}
	// With its own delimiter, LibreQoS's format has decimal points.
	if h.isLibreQoS() && h.body.delimiter == ',' && !t.marks.comma {
		t.marks.point = true
	}
	return t
}

func (t *table) learnID(who identity) {
	if who.name != "" && who.id != "" {
		earlier := t.namesakes[who.name]
		t.namesakes[who.name] = namesakes{cmp.Or(earlier.id, who.id), earlier.differ || earlier.id != "" && earlier.id != who.id}
	}
}

func (t *table) identify(r row) identity {
	id := r.at(t.column(circuitIDs)).text
	for _, column := range t.columns[customerIDs] {
		if text := r.at(column).text; !isBlank(text) {
			id += " " + text
		}
	}
	return identity{oneLine(r.at(t.column(names)).text), oneLine(id)}
}

// rows yields each row or its fault. It passes over comments, empty rows and repeats of the header.
func (t *table) rows(yield func(row, error) bool) {
	for at, more := t.body, true; at.rest != "" && more; {
		if at.atComment() {
			if err := t.checkComment(at); err != nil {
				more = yield(nil, err)
			}
			at.takeLine()
		} else if cells, err := at.takeRow(longestRow); err != nil || !cells.isEmpty() && !t.repeatsHeader(cells) {
			more = yield(t.restoreIDCells(cells), err)
		}
	}
}

// checkQuotes refuses a cell in which two stray quotes have caught the address of another row.
func (t *table) checkQuotes(r row) error {
	for start, c := range r {
		if !strings.Contains(c.text, "\n") {
			continue
		}
		column := start
		for line := range strings.SplitSeq(c.text, "\n") {
			parts := strings.Split(line, string(t.body.delimiter))
			for i, part := range parts {
				if len(parts) > 1 && !slices.Contains(t.columns[addresses], start) && slices.Contains(t.columns[addresses], column+i) && isAddresses(strings.Trim(part, `" `)) {
					return atLine(c.line, "a cell opens a quote that takes in another row: add the closing quote on this line, or delete the stray one")
				}
			}
			column = 0
		}
	}
	return nil
}

func (t *table) repeatsHeader(r row) bool {
	return slices.EqualFunc(r, t.headings, func(c cell, h heading) bool { return c.text == h.text })
}

// checkComment refuses a name like "#12 Elm Street", which spreadsheets do not quote.
func (t *table) checkComment(at cursor) error {
	number := at.line
	line := strings.TrimSpace(at.takeLine())
	if t.column(names) == 0 && len(line) > 1 && isDigits(line[1:2]) && mentionsAddress(line) {
		return atLine(number, "this could be a comment, or a name that starts with #: put a space after the #, or quote the name")
	}
	return nil
}

func (t *table) read(r row) (listing, error) {
	l := listing{line: r[0].line, identity: t.identify(r)}
	err := cmp.Or(t.checkQuotes(r), t.checkWidth(r))
	if err != nil {
		return l, err
	}
	if l.prefixes, err = t.readPrefixes(r); err != nil {
		return l, err
	}
	if l.placement, err = t.readPlacement(r); err != nil {
		return l, err
	}
	if l.down, err = t.readCeiling(r, downCeilings); err != nil {
		return l, err
	}
	l.up, err = t.readCeiling(r, upCeilings)
	return l, err
}

// checkWidth refuses a row whose cells may have slid from under their headings.
func (t *table) checkWidth(r row) error {
	width := len(t.headings)
	lastRate := max(t.column(downCeilings), t.column(upCeilings))
	var slid bool
	switch {
	case t.isLibreQoS() && len(r) <= lastRate && mentionsAddressIn(r):
		return atLine(r[0].line, "the row stops after %d of %d cells: complete it, with %q between them", len(r), width, t.body.delimiter)
	case len(r) <= width:
	case t.isLibreQoS() && lastRate+1 < width:
		// LibreQoS allows cells after the comment. A slide pushes a rate into it.
		slid = isDigits(strings.Replace(r[lastRate+1].text, ".", "", 1)) && (len(r) > t.narrowest || !r[width:].isEmpty())
	default:
		slid = !r[width:].isEmpty() || len(r) > t.narrowest && r[width-1].text != "" && t.maySplitNumber(r)
	}
	if slid {
		return atLine(r[0].line, "the row has %d cells and the header %d: put quotes around a cell that holds %q, or remove the extra ones", len(r), width, t.body.delimiter)
	}
	return nil
}

// maySplitNumber reports whether a decimal comma could have been taken for the delimiter.
func (t *table) maySplitNumber(r row) bool {
	return t.body.delimiter == ',' && slices.ContainsFunc([]int{t.column(downCeilings), t.column(upCeilings)}, func(column int) bool {
		return isDigits(r.at(column).text) && isDigits(r.at(column+1).text)
	})
}

func (t *table) readPrefixes(r row) ([]netip.Prefix, error) {
	var all []netip.Prefix
	for _, column := range t.columns[addresses] {
		c, title := r.at(column), t.headings[column].text
		prefixes, err := parsePrefixes(c.text)
		// Beside a column of IP addresses, plain "address" is often the street.
		isStreet := err != nil && len(t.columns[addresses]) > 1 && strings.EqualFold(title, "address") && strings.Contains(c.text, " ") && !mentionsAddress(c.text)
		if err != nil && !isStreet {
			return nil, atLine(c.line, "under %q, %w", title, err)
		}
		all = append(all, prefixes...)
	}
	// LibreQoS's devices may be named after an address that they do not have.
	if len(all) == 0 && !t.isLibreQoS() && mentionsAddressIn(r) {
		return nil, atLine(r[0].line, "the row has an address, but not under %q: move it there, with %q between cells", t.headings[t.column(addresses)].text, t.body.delimiter)
	}
	return all, nil
}

func mentionsAddressIn(r row) bool {
	return slices.ContainsFunc(r, func(c cell) bool { return mentionsAddress(c.text) })
}

func (t *table) readCeiling(r row, direction role) (float64, error) {
	column := t.column(direction)
	if column < 0 {
		return 0, nil
	}
	return t.readRate(r, column, t.headings[column].unit)
}

func (t *table) readRate(r row, column int, unit string) (float64, error) {
	c := r.at(column)
	if unit == "" && t.isLibreQoS() {
		unit = "Mbit" // Some of its versions leave this out of the heading.
	}
	written := writtenRate{c.text, unit}
	if rate, seen := t.rates[written]; seen {
		return rate, nil
	}
	rate, err := t.marks.parseRate(c.text, unit)
	if err != nil {
		return 0, atLine(c.line, "under %q, %w", t.headings[column].text, err)
	}
	t.rates[written] = rate
	return rate, nil
}
