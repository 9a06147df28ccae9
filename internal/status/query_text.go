package status

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

const (
	usualTop = 20
	// longestFind is in characters. The page's search box has the same bound.
	longestFind = 100
	// longestNode is the network file's bound on a name.
	longestNode = 250
)

// ParseQuery reads a Query as a person gives it, with empty text for a default. An
// error begins with the name of the part at fault, and repeats none of its text.
func ParseQuery(find, node, sort, top string, mostTop int) (Query, error) {
	q := Query{Find: strings.TrimSpace(find), Node: strings.TrimSpace(node), Sort: cmp.Or(Order(sort), ByDelay), Top: usualTop}
	if !utf8.ValidString(q.Find) {
		return Query{}, errors.New("find: the text is not UTF-8")
	}
	if utf8.RuneCountInString(q.Find) > longestFind {
		return Query{}, fmt.Errorf("find: the text is longer than %d characters: give a part of it", longestFind)
	}
	if !utf8.ValidString(q.Node) || utf8.RuneCountInString(q.Node) > longestNode {
		return Query{}, errors.New("node: no site or sector can have this name")
	}
	if !slices.Contains([]Order{ByDelay, ByRate, ByLoss}, q.Sort) {
		return Query{}, errors.New("sort: give delay, rate or loss")
	}
	if top != "" {
		var err error
		if q.Top, err = strconv.Atoi(top); err != nil || q.Top < 1 || q.Top > mostTop {
			return Query{}, fmt.Errorf("top: give a whole number from 1 to %d", mostTop)
		}
	}
	return q, nil
}
