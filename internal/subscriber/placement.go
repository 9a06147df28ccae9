package subscriber

import (
	"cmp"
	"slices"
	"strings"
)

// placementColumns put a subscriber in a network. They are looked for only if there is
// one, so that without it nothing in them can refuse a list. An absent one is -1.
type placementColumns struct {
	network                  *Network
	parent, parentID, anchor int
	// minimums and their units are down and up.
	minimums [2]int
	units    [2]string
}

// placement is what one row says of that.
type placement struct {
	parent   *Node
	minimums [2]float64
}

// findPlacement returns nil for a flat network too, in which LibreQoS ignores parents.
func findPlacement(h *header, network *Network) (*placementColumns, error) {
	if network == nil || len(network.Nodes) == 0 {
		return nil, nil
	}
	p := &placementColumns{network: network, parent: -1, parentID: -1, anchor: -1, minimums: [2]int{-1, -1}}
	named := map[string]*int{"parent": &p.parent, "parentnode": &p.parent, "parentname": &p.parent, "parentnodeid": &p.parentID, "parentid": &p.parentID, "anchornodeid": &p.anchor}
	for _, column := range slices.Concat(h.columns[ignored], h.columns[minimums]) {
		title := h.headings[column]
		letters := lettersOf(title.text)
		found := named[strings.ToLower(letters)]
		if r, unit := readRateHeading(withoutMinimum.Replace(letters)); r == downCeilings || r == upCeilings {
			found, p.units[r-downCeilings] = &p.minimums[r-downCeilings], unit
		}
		switch {
		case found == nil && title.role == minimums && !title.resembles("note comment"):
			return nil, atLine(h.line, `the heading %.60q is unknown, but close to a known one: rename it like "min down (Mbit/s)", or add "note" to it to have it ignored`, title.text)
		case found == nil:
		case *found >= 0:
			return nil, h.sameMeaning(*found, column)
		default:
			*found = column
		}
	}
	if max(p.parent, p.parentID, p.anchor) < 0 {
		return nil, atLine(h.line, `no column says where in %s a subscriber is: head the one with the sectors' names "parent", or drop --network`, network.path)
	}
	return p, nil
}

var withoutMinimum = strings.NewReplacer("minimum", "", "Minimum", "", "MINIMUM", "", "min", "", "Min", "", "MIN", "")

func (t *table) readPlacement(r row) (found placement, err error) {
	p := t.placement
	if p == nil {
		return found, nil
	}
	name := r.at(p.parent)
	if found.parent, err = p.network.find(oneLine(name.text), oneLine(r.at(p.parentID).text)); err != nil {
		return found, atLine(name.line, "%w", err)
	}
	if anchor := oneLine(r.at(p.anchor).text); !isBlank(anchor) {
		found.parent = cmp.Or(found.parent, p.network.byID[anchor])
	}
	for i, column := range p.minimums {
		if number, _ := cutNumber(r.at(column).text); number != "" && strings.Trim(number, "0.,") == "" {
			continue
		}
		if found.minimums[i], err = t.readRate(r, column, p.units[i]); err != nil {
			return found, err
		}
	}
	return found, nil
}

// place refuses to choose between two parents, as LibreQoS does.
func (r *roster) place(m *member, l listing) error {
	if m.parent == nil {
		m.parent, m.parentLine = l.parent, l.line
	} else if l.parent != nil && l.parent != m.parent {
		return atLine(l.line, "the parent is %q here, but %q for the same subscriber on line %d: give it one", l.parent.Name, m.parent.Name, m.parentLine)
	}
	return cmp.Or(r.settle(&m.minDown, listedRate{l.minimums[0], l.line}, "min down"), r.settle(&m.minUp, listedRate{l.minimums[1], l.line}, "min up"))
}

// restoreIDCells mends a row in LibreQoS's older layout under its newer header, as its own
// example has them. Such a row has its two minimums where the addresses belong.
func (t *table) restoreIDCells(r row) row {
	const firstID, ipv4, ipv6 = 5, 8, 9
	if len(r) <= ipv6 || !t.isLibreQoS() || !slices.Equal(t.columns[addresses], []int{ipv4, ipv6}) || mentionsAddress(r[ipv4].text) || mentionsAddress(r[ipv6].text) {
		return r
	}
	isNumber := func(c cell) bool { return c.text != "" && strings.Trim(c.text, digits+".,") == "" }
	hasSlid := isNumber(r[ipv4]) && isNumber(r[ipv6]) || r[ipv4].text+r[ipv6].text != "" && isAddresses(r[ipv4-2].text+" "+r[ipv6-2].text)
	if !hasSlid || !strings.EqualFold(lettersOf(t.headings[firstID].text+t.headings[firstID+1].text), "ParentNodeIDAnchorNodeID") {
		return r
	}
	r = slices.Insert(r, firstID, cell{line: r[firstID].line}, cell{line: r[firstID].line})
	// A spreadsheet has padded it to the header's width.
	if len(r) > len(t.headings) && r[len(t.headings):].isEmpty() {
		r = r[:len(t.headings)]
	}
	return r
}
