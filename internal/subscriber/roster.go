package subscriber

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"headgate/internal/input"
	"headgate/internal/units"
)

// rounding is the relative error that parts 1.1Mbit from 1100k.
const rounding = 1e-12

// roster joins rows into subscribers.
type roster struct {
	table   *table
	members []*member
	joined  map[identity]*member
	claims  map[netip.Prefix]claim
}

// identity is the same for the rows of one subscriber. A row that has none stands alone.
type identity struct{ name, id string }

type member struct {
	identity
	line                     int
	prefixes                 []netip.Prefix
	down, up, minDown, minUp listedRate
	parent                   *Node
	fingerprint              uint64
	parentLine               int
}

type listedRate struct {
	rate float64
	line int
}

type claim struct {
	owner *member
	line  int
}

func newRoster(t *table) *roster {
	return &roster{table: t, joined: map[identity]*member{}, claims: map[netip.Prefix]claim{}}
}

func (r *roster) add(l listing) error {
	m, err := r.memberFor(l)
	if err != nil {
		return err
	}
	for _, prefix := range l.prefixes {
		switch earlier, taken := r.claims[prefix]; {
		case !taken:
			r.claims[prefix] = claim{m, l.line}
			m.prefixes = append(m.prefixes, prefix)
		case earlier.owner != m:
			return atLine(l.line, "%s already belongs to the subscriber on line %d: remove it from one of them", prefix, earlier.line)
		}
	}
	return cmp.Or(r.settle(&m.down, listedRate{l.down, l.line}, "down"), r.settle(&m.up, listedRate{l.up, l.line}, "up"), r.place(m, l))
}

// memberFor joins rows by their circuit, or else by their name and ID together: one customer may have two sites.
func (r *roster) memberFor(l listing) (*member, error) {
	if namesakes := r.table.namesakes[l.name]; l.id == "" {
		if namesakes.differ {
			return nil, atLine(l.line, "the row has no ID, and several subscribers are named %q: give it the ID of one", l.name)
		}
		l.id = namesakes.id
	}
	key := l.identity
	if r.table.column(circuitIDs) >= 0 {
		key.name = ""
	}
	m := r.joined[key]
	if m == nil || key == (identity{}) {
		m = &member{identity: l.identity, line: l.line}
		if r.joined[key] = m; key != (identity{}) {
			m.fingerprint = fingerprintOf("subscriber", key.name, key.id)
		}
		r.members = append(r.members, m)
	}
	return m, nil
}

func (r *roster) settle(held *listedRate, next listedRate, direction string) error {
	if held.rate == 0 {
		*held = next
	}
	// LibreQoS lets the first row win.
	if r.table.isLibreQoS() || next.rate == 0 || max(held.rate, next.rate)/min(held.rate, next.rate) < 1+rounding {
		return nil
	}
	return atLine(next.line, "%s is %s here, but %s for the same subscriber on line %d: give it once, or use two names",
		direction, units.FormatRate(next.rate), units.FormatRate(held.rate), held.line)
}

// list leaves out those who have no address.
func (r *roster) list() (list List) {
	var leftOut, parted, capped []int
	for _, m := range r.members {
		if len(m.prefixes) == 0 {
			leftOut = append(leftOut, m.line)
			continue
		}
		if namesakes := r.table.namesakes[m.name]; r.table.hasBareID() && m.id != namesakes.id && namesakes.differ {
			parted = append(parted, m.line)
		}
		slices.SortFunc(m.prefixes, netip.Prefix.Compare)
		e := Entry{Name: shortened(cmp.Or(m.name, m.id)), ID: shortened(m.id), Prefixes: m.prefixes, Down: m.down.rate, Up: m.up.rate, Parent: m.parent, fingerprint: m.fingerprint}
		e.MinDown, e.MinUp = min(m.minDown.rate, cmp.Or(e.Down, m.minDown.rate)), min(m.minUp.rate, cmp.Or(e.Up, m.minUp.rate))
		if e.MinDown+e.MinUp < (1-rounding)*(m.minDown.rate+m.minUp.rate) {
			capped = append(capped, m.line)
		}
		list.Entries = append(list.Entries, e)
	}
	if len(capped) > 0 {
		list.Warnings = append(list.Warnings, lines(capped)+": a minimum is above its ceiling, so the ceiling counts for both: lower the one, or raise the other")
	}
	if len(leftOut) > 0 {
		list.Warnings = append(list.Warnings, lines(leftOut)+": a subscriber with no address is left out: give it one, or delete its row")
	}
	if len(parted) > 0 {
		list.Warnings = append(list.Warnings, lines(parted)+`: a name is repeated under another ID, so it is another subscriber: if that is right, head the column "Customer ID", and if not, "ID note"`)
	}
	return list
}

func lines(numbers []int) string {
	var named []string
	for _, number := range numbers[:min(len(numbers), input.MostFaults)] {
		named = append(named, strconv.Itoa(number))
	}
	switch more := len(numbers) - len(named); {
	case len(named) == 1:
		return "line " + named[0]
	case more > 0:
		return fmt.Sprintf("lines %s and %d more", strings.Join(named, ", "), more)
	}
	return "lines " + strings.Join(named, ", ")
}

// oneLine leaves single spaces between words, and nothing that steers a terminal.
func oneLine(text string) string {
	return strings.Join(strings.FieldsFunc(input.Printable(text), unicode.IsSpace), " ")
}

// shortened returns a copy, so that a name does not keep its whole row in memory.
func shortened(name string) string {
	if utf8.RuneCountInString(name) > longestName {
		return string([]rune(name)[:longestName-1]) + "…"
	}
	return strings.Clone(name)
}
