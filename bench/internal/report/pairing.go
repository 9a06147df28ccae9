package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"headgate/bench/internal/measure"
	"headgate/bench/internal/scenario"
)

// nearlyAll is the percent of the goodput below which a loss is told as one, though the runs are too few to prove it.
const nearlyAll = 95

// pairing is one arm against another, over the rows that compare them.
type pairing struct {
	arm, other Arm
	rows       []pairedRow
}

type pairedRow struct {
	id         string
	arm, other Arm
	Comparison
}

func byDelay(a, b pairedRow) int {
	return cmp.Compare(a.arm.Figures[scenario.DelayP95], b.arm.Figures[scenario.DelayP95])
}

func (r *Report) pairing(arm, other Arm) pairing {
	p := pairing{arm: arm, other: other}
	for _, row := range r.Rows {
		ours, _ := row.find(arm)
		theirs, _ := row.find(other)
		if i := slices.IndexFunc(ours.Comparisons, func(c Comparison) bool { return c.With == other.identity() }); i >= 0 {
			p.rows = append(p.rows, pairedRow{row.ID, ours, theirs, ours.Comparisons[i]})
		}
	}
	return p
}

func (p pairing) where(holds func(pairedRow) bool) (ids []string) {
	for _, r := range p.rows {
		if holds(r) {
			ids = append(ids, r.id)
		}
	}
	return ids
}

func (p pairing) delayIs(outcome Outcome) []string {
	return p.where(func(r pairedRow) bool { return r.Delay == outcome })
}

func (p pairing) goodputIs(outcome Outcome) []string {
	return p.where(func(r pairedRow) bool { return r.goodputIs(outcome) })
}

// kept is the goodput in each row and direction, in percent of the other arm's.
func (p pairing) kept() (percents []measure.Number) {
	for _, r := range p.rows {
		for _, way := range r.arm.directions() {
			if base := r.other.Figures[r.arm.whole(scenario.Throughput, way)]; base > 0 {
				percents = append(percents, 100*r.arm.Figures[r.arm.whole(scenario.Throughput, way)]/base)
			}
		}
	}
	return percents
}

// sentence quotes the row in which the arm's delay is worst, or counts the rows if they are many or disagree.
func (p pairing) sentence() string {
	worst := slices.MaxFunc(p.rows, byDelay)
	ours, theirs := worst.arm.show(scenario.DelayP95), worst.other.show(scenario.DelayP95)
	agreed := len(p.delayIs(worst.Delay)) == len(p.rows)
	with := ""
	if p.other.identity() != Passthrough {
		with = " with " + p.other.subject()
	}
	switch {
	case agreed && worst.Delay == Unclear && len(p.goodputIs(Lower))+len(p.goodputIs(Higher)) == 0:
		return fmt.Sprintf("There is no clear difference between %s and %s: a busy link adds %s of delay (p95) against %s%s.",
			p.arm.subject(), p.other.subject(), ours, theirs, p.speed(", at %s of the speed"))
	case !agreed || len(p.rows) > fewRows:
		return p.counts()
	case worst.Delay == Lower:
		return fmt.Sprintf("With %s, a busy link adds %s of delay (p95) instead of %s%s%s.", p.arm.subject(), ours, theirs, with, p.speedClause())
	case worst.Delay == Higher:
		return fmt.Sprintf("With %s, a busy link adds more delay (p95), %s instead of %s%s%s.", p.arm.subject(), ours, theirs, with, p.speedClause())
	}
	return fmt.Sprintf("With %s, the added delay (p95) does not clearly change (%s against %s%s)%s.", p.arm.subject(), ours, theirs, with, p.speedClause())
}

// speed puts the range of the goodput kept into a phrase, if there is any.
func (p pairing) speed(format string) string {
	kept := p.kept()
	if len(kept) == 0 {
		return ""
	}
	ends := slices.Compact([]string{fmt.Sprintf("%.0f", slices.Min(kept)), fmt.Sprintf("%.0f", slices.Max(kept))})
	return fmt.Sprintf(format, strings.Join(ends, "–")+"%")
}

func (p pairing) speedClause() string {
	repeated := len(p.rows[0].arm.Runs) > 1 && len(p.rows[0].other.Runs) > 1
	unclear := repeated && len(p.goodputIs(Lower))+len(p.goodputIs(Higher)) == 0
	switch {
	case unclear && slices.ContainsFunc(p.kept(), func(percent measure.Number) bool { return percent < nearlyAll }):
		return p.speed(", and transfers may be slower, at %s of the speed")
	case unclear:
		return p.speed(", with no clear change in speed (%s)")
	case p.other.identity() == Passthrough:
		return p.speed(", and transfers run at %s of their speed without it")
	}
	return p.speed(", and transfers run at %s of the speed")
}

// typicalGain quotes the middle one of the rows in which the arm adds less delay.
func (p pairing) typicalGain() (ours, theirs string, ok bool) {
	won := slices.DeleteFunc(slices.SortedFunc(slices.Values(p.rows), byDelay), func(r pairedRow) bool { return r.Delay != Lower })
	if len(won) == 0 {
		return "", "", false
	}
	middle := won[len(won)/2]
	return middle.arm.show(scenario.DelayP95), middle.other.show(scenario.DelayP95), true
}

// counts names the rows that the arm loses.
func (p pairing) counts() string {
	sentence := fmt.Sprintf("Against %s, %s adds less delay (p95) in %d of %d rows", p.other.subject(), p.arm.subject(), len(p.delayIs(Lower)), len(p.rows))
	if ours, theirs, ok := p.typicalGain(); ok {
		sentence += fmt.Sprintf(" (typically %s instead of %s)", ours, theirs)
	}
	if more := p.delayIs(Higher); len(more) > 0 {
		sentence += fmt.Sprintf(" and more in %d (%s)", len(more), list(more, mostNamed))
	}
	if unclear := p.delayIs(Unclear); len(unclear) > 0 {
		sentence += fmt.Sprintf(", with no clear change in %d", len(unclear))
	}
	slower, faster := p.goodputIs(Lower), p.goodputIs(Higher)
	switch {
	case len(slower) > 0 && len(faster) > 0:
		sentence += fmt.Sprintf("; it is faster in %d and slower in %d (%s)", len(faster), len(slower), list(slower, mostNamed))
	case len(slower) > 0:
		sentence += fmt.Sprintf("; it is slower in %d (%s)", len(slower), list(slower, mostNamed))
	case len(faster) > 0:
		sentence += fmt.Sprintf("; it is faster in %d", len(faster))
	}
	return sentence + p.speed("; transfers run at %s of the speed") + "."
}
