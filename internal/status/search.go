package status

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// plainLetters has those that Unicode does not decompose.
var plainLetters = strings.NewReplacer("ß", "ss", "æ", "ae", "œ", "oe", "ø", "o", "ł", "l", "đ", "d", "ð", "d", "þ", "th", "ħ", "h", "ı", "i", "ς", "σ", "’", "'")

// fold drops letter case and accents.
func fold(text string) string {
	return plainLetters.Replace(strings.Map(func(r rune) rune {
		// Only this block: the marks of other scripts, such as Indic vowels, tell words apart.
		if 0x300 <= r && r <= 0x36f {
			return -1
		}
		return unicode.ToLower(r)
	}, norm.NFKD.String(text)))
}

// Search keeps the first of the subscribers that a Query asks for, in bounded memory.
type Search struct {
	query Query
	// prefix is valid if the query finds an address or a prefix.
	prefix netip.Prefix
	list   []Subscriber
	found  int
}

// NewSearch has found nobody yet.
func NewSearch(query Query) *Search {
	query.Find, query.Top = fold(strings.TrimSpace(query.Find)), min(max(query.Top, 0), MostSubscribers)
	s := &Search{query: query, list: []Subscriber{}}
	if address, err := netip.ParseAddr(query.Find); err == nil {
		s.prefix = netip.PrefixFrom(address.Unmap(), address.Unmap().BitLen())
	} else {
		s.prefix, _ = netip.ParsePrefix(query.Find) // otherwise it is text
	}
	return s
}

// Address is the first of the prefix that the query finds, if it finds one.
func (s *Search) Address() netip.Addr { return s.prefix.Masked().Addr() }

// Matches says whether a subscriber is to be added.
func (s *Search) Matches(name, id string, prefixes []netip.Prefix) bool {
	return s.query.Find == "" || strings.Contains(fold(name), s.query.Find) || id != "" && strings.Contains(fold(id), s.query.Find) || slices.ContainsFunc(prefixes, func(p netip.Prefix) bool {
		if s.prefix.IsValid() {
			return p.Overlaps(s.prefix)
		}
		return strings.Contains(p.String(), s.query.Find)
	})
}

// Add counts a subscriber as found.
func (s *Search) Add(found Subscriber) {
	s.found++
	if s.list = append(s.list, found); len(s.list) > 2*s.query.Top {
		s.trim()
	}
}

// Result gives the first in the query's order, after any with the very ID or name, and the count of all.
func (s *Search) Result() (list []Subscriber, found int) {
	s.trim()
	return s.list, s.found
}

// isExact keeps circuit 17 from being lost among 170 and 1017.
func (s *Search) isExact(found *Subscriber) bool {
	return s.query.Find != "" && (strings.EqualFold(found.ID, s.query.Find) || strings.EqualFold(found.Name, s.query.Find))
}

func (s *Search) trim() {
	slices.SortFunc(s.list, func(a, b Subscriber) int {
		if first := s.isExact(&a); first != s.isExact(&b) {
			if first {
				return -1
			}
			return 1
		}
		if order := cmp.Compare(b.rank(s.query.Sort), a.rank(s.query.Sort)); order != 0 {
			return order
		}
		return cmp.Or(cmp.Compare(b.rank(ByRate), a.rank(ByRate)), a.Prefixes[0].Compare(b.Prefixes[0]))
	})
	s.list = s.list[:min(len(s.list), s.query.Top)]
}

// rank is below zero for what has not been measured.
func (s *Subscriber) rank(order Order) float64 {
	down, up := s.Down.Delay, s.Up.Delay
	switch order {
	case ByRate:
		return s.Down.Throughput + s.Up.Throughput
	case ByLoss:
		down, up = s.Down.Loss, s.Up.Loss
	}
	unknown := -1.0
	return max(*cmp.Or(down, &unknown), *cmp.Or(up, &unknown))
}
