package status

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"
)

// longestName keeps a row of the table within about 100 columns.
const longestName = 20

func (s *Subscribers) summary() [][]string {
	rows := [][]string{{"subscribers", fmt.Sprintf("%d busy, %d active, %d in the list", s.Busy, s.Active, s.Listed)}}
	if s.Measured == 0 {
		return rows
	}
	var counts []string
	for i, bound := range SubscriberDelays {
		counts = append(counts, fmt.Sprintf("%d over %.0f ms", s.Measured-s.Within[i], bound))
	}
	return append(rows, []string{"their delay", fmt.Sprintf("of %d measured, %s", s.Measured, strings.Join(counts, ", "))})
}

func (p *page) subscribers(s *Subscribers, q Query) {
	p.line("")
	p.line("  " + s.caption(q))
	if len(s.List) == 0 {
		return
	}
	// The name is last, so that wide or right-to-left letters move no figure.
	rows := [][]string{
		{"", "down Mbit/s", "up Mbit/s", "delay ms", "loss %", "", "", ""},
		{"prefix", "now/line", "now/line", "down/up", "down/up", "open", "idle", "name"},
	}
	for _, one := range s.List {
		rows = append(rows, one.rows(q.Find != "")...)
	}
	p.table(rows)
}

func (s *Subscribers) caption(q Query) string {
	matching := ""
	if q.Find != "" {
		matching = ` matching "` + q.Find + `"`
	}
	if q.Node != "" {
		matching += " beneath " + q.Node
	}
	switch {
	case s.Found == 0 && matching == "":
		return "no subscriber has had traffic lately"
	case s.Found == 0:
		return "no subscriber" + matching
	case s.Found == 1:
		return "1 subscriber" + matching
	case s.Found > len(s.List):
		return fmt.Sprintf("%d of %d subscribers%s, highest %s first (--top shows more)", len(s.List), s.Found, matching, q.Sort)
	}
	return fmt.Sprintf("%d subscribers%s, highest %s first", s.Found, matching, q.Sort)
}

// rows is one line, unless the whole name, the ID, the parent and every prefix are wanted.
func (s Subscriber) rows(whole bool) [][]string {
	name := strings.Join(strings.Fields(s.Name), " ")
	if letters := []rune(name); !whole && len(letters) > longestName {
		name = string(letters[:longestName-3]) + "..."
	}
	if whole && s.ID != "" && s.ID != s.Name {
		name += ", ID " + s.ID
	}
	if whole && s.Parent != "" {
		name = strings.TrimPrefix(name+", on "+s.Parent, ", ")
	}
	rows := [][]string{{
		"", s.Down.use(), s.Up.use(),
		known(s.Down.Delay, figure) + "/" + known(s.Up.Delay, figure),
		known(s.Down.Loss, hundredths) + "/" + known(s.Up.Loss, hundredths),
		strconv.Itoa(s.Connections), known(s.Idle, age), name,
	}}
	for i, prefix := range s.Prefixes {
		switch {
		case i == 0:
			rows[0][0] = prefixText(prefix)
		case whole:
			row := make([]string, len(rows[0]))
			row[0] = "  " + prefixText(prefix)
			rows = append(rows, row)
		default:
			rows[0][0] += fmt.Sprintf(" +%d", len(s.Prefixes)-1)
			return rows
		}
	}
	return rows
}

func (w LineDirection) use() string { return megabits(w.Throughput) + "/" + known(w.Rate, megabits) }

func prefixText(prefix netip.Prefix) string {
	if prefix.IsSingleIP() {
		return prefix.Addr().String()
	}
	return prefix.String()
}

func megabits(bits float64) string {
	if bits > 0 && bits < 0.9995e6 {
		return fmt.Sprintf("%.3f", bits/1e6)
	}
	return figure(bits / 1e6)
}

func hundredths(share float64) string { return figure(100 * share) }

func figure(value float64) string {
	if value == 0 || value >= 99.95 {
		return fmt.Sprintf("%.0f", value)
	}
	return fmt.Sprintf("%.1f", value)
}
