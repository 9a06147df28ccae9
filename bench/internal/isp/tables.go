package isp

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"headgate/bench/internal/measure"
	"headgate/bench/internal/report"
	"headgate/internal/units"
)

// bandSize subscribers with neighbouring rates share a row.
const bandSize = 20

func (c Case) tables() []report.Table {
	t := report.Table{Title: fmt.Sprintf("%s: %d of %d subscribers busy for %g s. Pairs are the median and the worst.", c.Name, c.Busy, c.Known, c.Seconds)}
	t.Add("arm", "lines", "met", "goodput %", "added p95 ms", "p95 / allowed", "in-stream p95 ms")
	if c.Name == Isolation {
		t.Rows[0] = append(t.Rows[0], "goodput moved", "p95 moved ms")
	}
	var misses []report.Table
	for _, arm := range c.Arms {
		judged := slices.DeleteFunc(slices.Clone(arm.Rows), func(r Row) bool { return r.Disturbance != "" })
		t.Add(summary(arm.Name, "all", judged)...)
		for first := 0; first < Subscribers; first += bandSize {
			band := slices.DeleteFunc(slices.Clone(judged), func(r Row) bool { return r.Subscriber/bandSize != first/bandSize })
			if len(band) > 0 {
				t.Add(summary("", rate(band[0].Down)+" to "+rate(band[len(band)-1].Down), band)...)
			}
		}
		t.Notes = append(t.Notes, c.remarksOn(arm)...)
		if arm.Name != report.Passthrough && arm.Met < arm.Judged {
			misses = append(misses, missTable(c.Name, arm))
		}
	}
	return append([]report.Table{t}, misses...)
}

func rate(bits float64) string {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(bits, 'g', 3, 64), 64)
	return units.FormatRate(rounded)
}

func summary(arm, lines string, rows []Row) []string {
	pair := func(worst func([]measure.Number) measure.Number, value func(Row) measure.Number) string {
		values := each(rows, value)
		return report.Digits(measure.Median(values)) + ", " + report.Digits(worst(values))
	}
	met := len(slices.DeleteFunc(slices.Clone(rows), func(r Row) bool { return len(r.Missed) > 0 }))
	cells := []string{
		arm, lines, fmt.Sprintf("%d of %d", met, len(rows)),
		pair(slices.Min, func(r Row) measure.Number { return r.Goodput }),
		pair(slices.Max, func(r Row) measure.Number { return r.DelayP95 }),
		pair(slices.Max, func(r Row) measure.Number { return r.DelayP95 / r.Allowed }),
		pair(slices.Max, func(r Row) measure.Number { return r.StreamP95 }),
	}
	if rows[0].Undisturbed == nil {
		return cells
	}
	return append(cells,
		pair(slices.Max, func(r Row) measure.Number { return distance(r.Goodput, r.Undisturbed.Goodput) }),
		pair(slices.Max, func(r Row) measure.Number { return distance(r.DelayP95, r.Undisturbed.DelayP95) }))
}

func (c Case) remarksOn(arm Arm) []string {
	u := arm.Usage
	use := fmt.Sprintf("%s: %s Mbit/s; the lab's CPU %s ms/s", arm.Name, report.Digits(u.Rate), report.Digits(u.LabCPU))
	if arm.Name == report.Passthrough {
		return append([]string{use}, arm.remarks(arm.Name)...)
	}
	notes := []string{use + fmt.Sprintf(", the daemon's %s, control %s; tick %s ms; %s MB resident, %s MB of buffers",
		report.Digits(u.CPU), report.Digits(u.Control), report.Digits(u.Tick), report.Digits(u.Resident), report.Digits(u.Buffers))}
	if plain := c.Arms[0]; plain.Name == report.Passthrough {
		slower := 0
		for i, r := range arm.Rows {
			if r.Disturbance == "" && r.StreamP95 > plain.Rows[i].StreamP95+r.Access+r.Internet {
				slower++
			}
		}
		notes = append(notes, fmt.Sprintf("%s: %d of %d have an in-stream p95 over passthrough's plus a round trip", arm.Name, slower, arm.Judged))
	}
	return append(notes, arm.remarks(arm.Name)...)
}

func missTable(part string, arm Arm) report.Table {
	t := report.Table{Title: fmt.Sprintf("%s, %s: MISSED by %d", part, arm.Name, arm.Judged-arm.Met)}
	t.Add("subscriber", "down", "up", "round trips ms", "traffic", "goodput %", "added p95 ms", "allowed", "missed")
	for _, r := range arm.Rows {
		if len(r.Missed) == 0 {
			continue
		}
		goodput, delay := report.Digits(r.Goodput), report.Digits(r.DelayP95)
		if calm := r.Undisturbed; calm != nil {
			goodput, delay = goodput+" (was "+report.Digits(calm.Goodput)+")", delay+" (was "+report.Digits(calm.DelayP95)+")"
		}
		var missed []string
		for _, miss := range r.Missed {
			missed = append(missed, string(miss))
		}
		t.Add(fmt.Sprint(r.Subscriber), rate(r.Down), rate(r.Up), fmt.Sprintf("%g + %g", r.Access, r.Internet), member{traffic: r.Traffic, flows: r.Flows}.String(),
			goodput, delay, report.Digits(r.Allowed), strings.Join(missed, ", "))
		if len(r.Failures) > 0 {
			t.Notes = append(t.Notes, fmt.Sprintf("note: subscriber %d: %s", r.Subscriber, r.Failures[0]))
		}
	}
	return t
}

// Tables lays the whole report out.
func (r *Report) Tables() (all []report.Table) {
	for _, c := range r.Cases {
		all = append(all, c.tables()...)
	}
	for _, t := range r.Trials {
		all = append(all, t.table())
	}
	for _, c := range r.Costs {
		all = append(all, c.table())
	}
	return all
}

func (c Validity) remarks(arm string) (notes []string) {
	if c.Void {
		notes = append(notes, "VOID: "+arm)
	}
	for _, note := range c.Notes {
		notes = append(notes, fmt.Sprintf("note: %s, %s", arm, note))
	}
	return notes
}

func (c Cost) table() report.Table {
	t := c.rateTable()
	switch c.Name {
	case CostKnown:
		t = c.knownTable()
	case CostOffloads:
		t = c.offloadsTable()
	}
	t.Title = fmt.Sprintf("%s, %s: %s", c.Name, c.Arm, t.Title)
	t.Notes = append(t.Notes, c.remarks(c.Arm)...)
	return t
}

func (c Cost) knownTable() report.Table {
	fewest := c.Steps[0].Known
	t := report.Table{Title: fmt.Sprintf("downloads on lines of %s. Ratios are to the same load with %d known.", rate(c.Steps[0].LineRate), fewest)}
	t.Add("known", "busy", "Mbit/s", "control ms/s", "CPU ms/s", "tick ms", "resident MB", "buffers MB", "control ratio", "CPU ratio", "target")
	for _, s := range c.Steps {
		u, growth := s.Usage, []string{"", "", ""}
		if g := s.Growth; g != nil {
			growth = []string{report.Digits(g.Control), report.Digits(g.CPU), map[bool]string{true: "met", false: report.MissedWord}[g.Met]}
		}
		t.Add(append([]string{
			fmt.Sprint(s.Known), fmt.Sprint(s.Busy), report.Digits(u.Rate), report.Digits(u.Control), report.Digits(u.CPU), report.Digits(u.Tick), report.Digits(u.Resident), report.Digits(u.Buffers),
		}, growth...)...)
	}
	if c.PerThousandKnown != nil {
		t.Notes = []string{
			fmt.Sprintf("The target for control and for CPU is %g times that with %d known, plus %d ms/s.", costFactor, fewest, costMargin),
			fmt.Sprintf("A thousand known subscribers add %s MB resident.", report.Digits(*c.PerThousandKnown)),
		}
	}
	return t
}

func (c Cost) rateTable() report.Table {
	t := report.Table{Title: "memory is what a thousand such busy subscribers would add."}
	t.Add("busy", "line", "Mbit/s", "control ms/s", "CPU ms/s", "tick ms", "CPU s/Gbit", "the lab's s/Gbit", "resident MB", "buffers MB")
	for _, s := range c.Steps {
		if u, size := s.Usage, s.Sizing; size != nil {
			t.Add(fmt.Sprint(s.Busy), rate(s.LineRate)+" "+s.Direction, report.Digits(u.Rate), report.Digits(u.Control), report.Digits(u.CPU), report.Digits(u.Tick),
				report.Digits(size.CPU), report.Digits(size.LabCPU), report.Digits(size.Resident), report.Digits(size.Buffers))
		}
	}
	return t
}

func (c Cost) offloadsTable() report.Table {
	t := report.Table{Title: "offloads are on, and only plans limit the subscribers."}
	t.Add("busy", "plan", "Mbit/s", "least % of plan", "most", "control ms/s", "tick ms", "CPU s/Gbit", "the lab's s/Gbit")
	highest := measure.Number(0)
	for _, s := range c.Steps {
		u, plan := s.Usage, measure.Number(s.LineRate*units.PayloadShare/1e6)
		least, most := 100*u.Least/plan, 100*u.Most/plan
		if least >= 100-planTolerance && most <= 100+planTolerance {
			highest = max(highest, u.Rate)
		}
		t.Add(fmt.Sprint(s.Busy), rate(s.LineRate)+" "+s.Direction, report.Digits(u.Rate), report.Digits(least), report.Digits(most),
			report.Digits(u.Control), report.Digits(u.Tick), report.Digits(s.Sizing.CPU), report.Digits(s.Sizing.LabCPU))
	}
	t.Notes = []string{fmt.Sprintf("The highest rate with every plan held within %d%% is %s Mbit/s.", planTolerance, report.Digits(highest))}
	return t
}
