package status

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"

	"headgate/internal/units"
)

// mostShown bounds the hosts and the flows in the text.
const mostShown = 8

var headlines = map[State]string{
	Governing: "governing",
	Paused:    "paused: all traffic passes through until `headgate resume`",
	Observing: "observing: it measures, and all traffic passes through",
	Passing:   "letting new connections through: see the warnings",
	Waiting:   "waiting for the link",
	Stopping:  "stopping",
}

// Text is the snapshot for people, with no list of subscribers.
func (s Snapshot) Text() string { return s.TextFor(Query{}) }

// TextFor takes the Query that the snapshot answers. A search leaves out the links' own figures.
func (s Snapshot) TextFor(q Query) string {
	var out page
	out.line("headgate is " + cmp.Or(headlines[s.State], string(s.State)))
	about := fmt.Sprintf("version %s, process %d, up %s", s.Version, s.PID, age(s.Uptime))
	if s.Config != "" {
		about += ", settings from " + s.Config
	}
	out.line(about)
	for _, w := range s.Warnings {
		out.line("")
		out.line(fmt.Sprintf("warning %s, for %s: %s", w.Code, age(s.Time.Sub(w.Since).Seconds()), w.Message))
		if cause, _, _ := strings.Cut(w.Detail, "\n"); cause != "" {
			out.line("  cause: " + cause)
		}
		out.line("  fix: " + w.Fix)
	}
	for _, link := range s.Links {
		switch isSearch := q.Find != "" || q.Node != ""; {
		case !isSearch && link.Worst != nil:
			out.worst(link, q.Since)
		case !isSearch:
			out.link(link)
			if link.Subscribers != nil && q.Top > 0 && !s.Restricted {
				out.network(link.Subscribers.Network, q)
				out.subscribers(link.Subscribers, q)
			}
			out.busiest(link)
		case link.Subscribers != nil && (q.Node == "" || link.HasReachedNode()):
			out.line("")
			out.line("link " + link.Name)
			out.network(link.Subscribers.Network, q)
			out.subscribers(link.Subscribers, q)
			out.histories(link.Subscribers, q)
		}
	}
	if s.Restricted && len(s.Links) > 0 {
		out.line("")
		private := "hosts and flows"
		if s.HasSubscribers() {
			private = "subscribers and flows"
		}
		out.line("Only root and the daemon's user see " + private + ": try again with sudo.")
	}
	return out.String()
}

// HasSubscribers says whether any link leads to some.
func (s Snapshot) HasSubscribers() bool {
	return slices.ContainsFunc(s.Links, func(l Link) bool { return l.Subscribers != nil })
}

// HasReachedNode says whether the link has the Node of the Query.
func (l Link) HasReachedNode() bool {
	return l.Subscribers != nil && l.Subscribers.Network != nil && len(l.Subscribers.Network.Path) > 0
}

type page struct{ strings.Builder }

func (p *page) link(l Link) {
	p.line("")
	controller := l.Controller
	if l.UploadPath == "shim" {
		controller += " (uploads on the shim)"
	}
	p.line("link " + l.Name + ", controller " + controller)
	if l.Summary.Headline != "" {
		p.line("  " + l.Summary.Headline + ".")
		p.line(strings.TrimRight("  "+l.Summary.Detail, " "))
		p.line("")
	}
	p.table(l.directions())
	p.line("")
	governed := "no traffic in the last 10 s"
	if l.GovernedShare != nil {
		governed = percent(*l.GovernedShare) + " of the last 10 s of traffic"
	}
	if all := l.Down.Bytes + l.Up.Bytes; all > 0 {
		governed += ", " + percent(float64(l.Down.GovernedBytes+l.Up.GovernedBytes)/float64(all)) + " since the start"
	}
	c := l.Connections
	var rows [][]string
	if l.Subscribers != nil {
		rows = l.Subscribers.summary()
	}
	p.table(append(rows, [][]string{
		{"governed", governed},
		{"connections", fmt.Sprintf("%d open of at most %d, %d split since the start", c.Open, c.Limit, c.Split)},
		{"passed through", fmt.Sprint(c.Passed)},
	}...))
	var reasons [][]string
	for _, reason := range slices.SortedFunc(maps.Keys(l.Passed), func(a, b string) int {
		return cmp.Or(cmp.Compare(l.Passed[b], l.Passed[a]), cmp.Compare(a, b))
	}) {
		reasons = append(reasons, []string{"  " + reason, fmt.Sprint(l.Passed[reason])})
	}
	p.table(reasons)
	var unparsed []string
	for _, kind := range slices.Sorted(maps.Keys(l.Unparsed)) {
		if bytes := l.Unparsed[kind]; bytes > 0 {
			unparsed = append(unparsed, kind+" "+units.FormatSize(int64(bytes)))
		}
	}
	if unparsed != nil {
		p.table([][]string{{"not parsed", strings.Join(unparsed, ", ")}})
	}
}

func (l Link) directions() [][]string {
	both := func(name string, show func(Direction) string) []string {
		return []string{name, show(l.Down), show(l.Up)}
	}
	throughput := both("throughput", func(d Direction) string { return units.FormatRate(d.Throughput) })
	carried := both("carried", func(d Direction) string { return units.FormatSize(int64(d.Bytes)) })
	queueing := func(d Direction) string { return known(d.Delay, delay) }
	shares := both("split, shaped, rest", func(d Direction) string {
		if d.Shares == nil {
			return "-"
		}
		return percent(d.Shares.Split) + ", " + percent(d.Shares.Shaped) + ", " + percent(d.Shares.Untouched)
	})
	if l.Subscribers != nil {
		// Estimates, targets and states are each subscriber's own.
		return [][]string{{"", "to subscribers", "from subscribers"}, throughput, both("mean delay", queueing), carried, shares}
	}
	return [][]string{
		{"", "down", "up"},
		both("estimated rate", func(d Direction) string { return known(d.Rate, units.FormatRate) }),
		throughput,
		both("queueing delay", queueing),
		both("target delay", func(d Direction) string { return known(d.Target, delay) }),
		both("state", func(d Direction) string { return d.State }),
		carried,
		shares,
	}
}

func (p *page) busiest(l Link) {
	rows := [][]string{{"busiest hosts", "down", "up", "carried", "connections", "name"}}
	for _, h := range l.Hosts[:min(len(l.Hosts), mostShown)] {
		rows = append(rows, []string{
			h.Address.String(), units.FormatRate(h.Down), units.FormatRate(h.Up), units.FormatSize(int64(h.DownBytes + h.UpBytes)), fmt.Sprint(h.Connections), h.Name,
		})
	}
	if len(rows) > 1 {
		p.line("")
		p.table(rows)
	}
	rows = [][]string{{"busiest flows", "remote end", "protocol", "down", "up", "age"}}
	for _, f := range l.Flows[:min(len(l.Flows), mostShown)] {
		rows = append(rows, []string{f.Host.String(), f.Remote.String(), f.Protocol, units.FormatRate(f.Down), units.FormatRate(f.Up), age(f.Age)})
	}
	if len(rows) > 1 {
		p.line("")
		p.table(rows)
	}
}

func (p *page) line(text string) { p.WriteString(Printable(text) + "\n") }

func (p *page) table(rows [][]string) {
	var aligned strings.Builder
	columns := tabwriter.NewWriter(&aligned, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for i := range row {
			row[i] = Printable(row[i])
		}
		fmt.Fprintln(columns, "  "+strings.Join(row, "\t"))
	}
	_ = columns.Flush() // into memory
	for line := range strings.Lines(aligned.String()) {
		p.WriteString(strings.TrimRight(line, " \n") + "\n")
	}
}

// Printable keeps names and errors from steering the terminal.
func Printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return '?'
	}, text)
}

func known(value *float64, format func(float64) string) string {
	if value == nil {
		return "-"
	}
	return format(*value)
}

func delay(milliseconds float64) string { return fmt.Sprintf("%.1f ms", milliseconds) }

func percent(share float64) string { return fmt.Sprintf("%.0f%%", 100*share) }

func age(seconds float64) string {
	const day = 24 * time.Hour
	switch d := time.Duration(max(seconds, 0)) * time.Second; {
	case d < time.Minute:
		return fmt.Sprintf("%d s", d/time.Second)
	case d < time.Hour:
		return fmt.Sprintf("%d min", d/time.Minute)
	case d < day:
		return fmt.Sprintf("%d h %d min", d/time.Hour, d%time.Hour/time.Minute)
	default:
		return fmt.Sprintf("%d d %d h", d/day, d%day/time.Hour)
	}
}

// Fit drops the lines that would scroll a terminal. One of unknown size takes all.
func Fit(text string, width, height int) string {
	if width <= 0 || height <= 0 {
		return text
	}
	var kept strings.Builder
	for line := range strings.Lines(text) {
		if height -= 1 + max(len([]rune(line))-2, 0)/width; height < 1 {
			break
		}
		kept.WriteString(line)
	}
	return kept.String()
}
