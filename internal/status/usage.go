package status

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"headgate/internal/units"
)

const (
	// UsageStep is the length of a Usage.
	UsageStep = 15 * time.Minute
	// UsageKept is how far back they go at least.
	UsageKept = 7 * 24 * time.Hour
	// MostHistories is how many of the subscribers that a search finds get their History.
	MostHistories = 5
)

// Sample is the last second of a subscriber or a node that moved bytes in it.
type Sample struct {
	Fingerprint uint64
	Seconds     float64
	Down, Up    SampleDirection
}

// SampleDirection has the units of LineDirection, and zero for what is unknown.
type SampleDirection struct {
	Throughput, Rate, Delay, Loss float64
	HasDelay                      bool
}

// Usage is one step of the history of a subscriber or a node. An idle step has none.
type Usage struct {
	From time.Time `json:"from"`
	To   time.Time `json:"to"`
	// Busy counts the seconds with traffic. Of those, Slow had a high delay in either direction.
	Busy        int            `json:"busy_seconds"`
	Slow        int            `json:"slow_seconds"`
	Passthrough int            `json:"passthrough_seconds"`
	Down        UsageDirection `json:"down"`
	Up          UsageDirection `json:"up"`
}

// UsageDirection has zero for what is unknown. Peak and Worst are of one second.
type UsageDirection struct {
	Bytes float64 `json:"bytes"`
	Peak  float64 `json:"peak_bps"`
	// Rate is the latest estimate.
	Rate float64 `json:"estimated_rate_bps"`
	// Delay is the mean of the Measured seconds.
	Delay    float64 `json:"queue_delay_ms"`
	Worst    float64 `json:"worst_delay_ms"`
	Measured int     `json:"measured_seconds"`
	Loss     float64 `json:"loss"`
}

// Add takes a later span. It weighs loss by the bytes that met it.
func (d *UsageDirection) Add(more UsageDirection) {
	bytes, measured := d.Bytes+more.Bytes, d.Measured+more.Measured
	*d = UsageDirection{
		Bytes: bytes, Peak: max(d.Peak, more.Peak), Rate: cmp.Or(more.Rate, d.Rate), Worst: max(d.Worst, more.Worst), Measured: measured,
		Delay: (d.Delay*float64(d.Measured) + more.Delay*float64(more.Measured)) / float64(max(measured, 1)),
		Loss:  (d.Loss*d.Bytes + more.Loss*more.Bytes) / max(bytes, 1),
	}
}

// rowsOf joins steps, so that a span takes about a screen. Rows begin at whole hours of the local time.
func rowsOf(steps []Usage, since time.Duration) (rows []Usage, length time.Duration) {
	const mostRows = 30
	for _, length = range []time.Duration{UsageStep, time.Hour, 3 * time.Hour, 6 * time.Hour} {
		if since <= mostRows*length {
			break
		}
	}
	for _, step := range steps {
		at := step.From.Local()
		minutes := 60*at.Hour() + at.Minute()
		from := time.Date(at.Year(), at.Month(), at.Day(), 0, minutes-minutes%int(length.Minutes()), 0, 0, time.Local)
		if len(rows) == 0 || !rows[len(rows)-1].From.Equal(from) {
			rows = append(rows, Usage{From: from})
		}
		row := &rows[len(rows)-1]
		row.Busy, row.Slow, row.Passthrough = row.Busy+step.Busy, row.Slow+step.Slow, row.Passthrough+step.Passthrough
		row.Down.Add(step.Down)
		row.Up.Add(step.Up)
	}
	return rows, length
}

// histories follows the tables of a search.
func (p *page) histories(s *Subscribers, q Query) {
	if s.Network != nil && len(s.Network.Nodes) > 0 && s.Network.Nodes[0].History != nil {
		p.history(s.Network.Nodes[0].Name, s.Network.Nodes[0].History, q.Since)
	}
	for _, one := range s.List {
		if one.History != nil {
			p.history(strings.TrimSpace(prefixText(one.Prefixes[0])+" "+one.Name), one.History, q.Since)
		}
	}
	if q.Find != "" && q.Since > 0 && s.Found > MostHistories {
		p.line("")
		p.line(fmt.Sprintf("  Only the first %d have their history here: search for an address or an ID.", MostHistories))
	}
}

func (p *page) history(of string, steps []Usage, since time.Duration) {
	p.line("")
	last := "the last " + age(since.Seconds())
	if since > UsageKept {
		last += ", of which " + age(UsageKept.Seconds()) + " are kept"
	}
	if len(steps) == 0 {
		p.line("  no traffic is recorded in " + last + " for " + of)
		return
	}
	joined, length := rowsOf(steps, since)
	p.line(fmt.Sprintf("  %s, by %s, for %s", last, strings.TrimSuffix(age(length.Seconds()), " 0 min"), of))
	rows := [][]string{
		{"", "", "carried", "down Mbit/s", "up Mbit/s", "mean ms", "worst ms", "loss %", "", ""},
		{"from", "busy", "down/up", "peak/line", "peak/line", "down/up", "down/up", "down/up", "slow for", ""},
	}
	for _, u := range joined {
		both := func(show func(UsageDirection) string) string { return show(u.Down) + "/" + show(u.Up) }
		row := []string{
			u.From.Format("Mon Jan 2 15:04"), age(float64(u.Busy)), both(func(d UsageDirection) string { return units.FormatSize(int64(d.Bytes)) }), u.Down.use(), u.Up.use(),
			both(func(d UsageDirection) string { return figureIf(d.Measured > 0, figure(d.Delay)) }),
			both(func(d UsageDirection) string { return figureIf(d.Measured > 0, figure(d.Worst)) }),
			both(func(d UsageDirection) string { return hundredths(d.Loss) }), figureIf(u.Slow > 0, age(float64(u.Slow))), "",
		}
		if 2*u.Passthrough > u.Busy {
			row[len(row)-1] = "passthrough"
		}
		rows = append(rows, row)
	}
	p.table(rows)
}

func (d UsageDirection) use() string {
	return megabits(d.Peak) + "/" + figureIf(d.Rate > 0, megabits(d.Rate))
}

func figureIf(isKnown bool, text string) string {
	if !isKnown {
		return "-"
	}
	return text
}
