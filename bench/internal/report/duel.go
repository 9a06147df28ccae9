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

// duel is one arm against another, over the rows that compare them.
type duel struct {
	arm, other Arm
	rounds     []round
}

type round struct {
	id         string
	arm, other Arm
	Comparison
}

func byDelay(a, b round) int {
	return cmp.Compare(a.arm.Figures[scenario.DelayP95], b.arm.Figures[scenario.DelayP95])
}

func (r *Report) duel(arm, other Arm) duel {
	d := duel{arm: arm, other: other}
	for _, row := range r.Rows {
		ours, _ := row.find(arm)
		theirs, _ := row.find(other)
		if i := slices.IndexFunc(ours.Comparisons, func(c Comparison) bool { return c.With == other.identity() }); i >= 0 {
			d.rounds = append(d.rounds, round{row.ID, ours, theirs, ours.Comparisons[i]})
		}
	}
	return d
}

func (d duel) where(holds func(round) bool) (ids []string) {
	for _, r := range d.rounds {
		if holds(r) {
			ids = append(ids, r.id)
		}
	}
	return ids
}

func (d duel) delayIs(outcome Outcome) []string {
	return d.where(func(r round) bool { return r.Delay == outcome })
}

func (d duel) goodputIs(outcome Outcome) []string {
	return d.where(func(r round) bool { return r.goodputIs(outcome) })
}

// kept is the goodput in each row and direction, in percent of the other arm's.
func (d duel) kept() (percents []measure.Number) {
	for _, r := range d.rounds {
		for _, way := range r.arm.directions() {
			if base := r.other.Figures[r.arm.whole(scenario.Throughput, way)]; base > 0 {
				percents = append(percents, 100*r.arm.Figures[r.arm.whole(scenario.Throughput, way)]/base)
			}
		}
	}
	return percents
}

// sentence quotes the row in which the arm's delay is worst, or counts the rows if they are many or disagree.
func (d duel) sentence() string {
	worst := slices.MaxFunc(d.rounds, byDelay)
	ours, theirs := worst.arm.show(scenario.DelayP95), worst.other.show(scenario.DelayP95)
	agreed := len(d.delayIs(worst.Delay)) == len(d.rounds)
	with := ""
	if d.other.identity() != Passthrough {
		with = " with " + d.other.subject()
	}
	switch {
	case agreed && worst.Delay == Unclear && len(d.goodputIs(Lower))+len(d.goodputIs(Higher)) == 0:
		return fmt.Sprintf("There is no clear difference between %s and %s: a busy link adds %s of delay against %s%s.",
			d.arm.subject(), d.other.subject(), ours, theirs, d.speed(", at %s of the speed"))
	case !agreed || len(d.rounds) > fewRows:
		return d.counts()
	case worst.Delay == Lower:
		return fmt.Sprintf("With %s, a busy link adds %s of delay instead of %s%s%s.", d.arm.subject(), ours, theirs, with, d.speedClause())
	case worst.Delay == Higher:
		return fmt.Sprintf("With %s, a busy link adds more delay, %s instead of %s%s%s.", d.arm.subject(), ours, theirs, with, d.speedClause())
	}
	return fmt.Sprintf("With %s, the added delay does not clearly change (%s against %s%s)%s.", d.arm.subject(), ours, theirs, with, d.speedClause())
}

// speed puts the range of the goodput kept into a phrase, if there is any.
func (d duel) speed(format string) string {
	kept := d.kept()
	if len(kept) == 0 {
		return ""
	}
	ends := slices.Compact([]string{fmt.Sprintf("%.0f", slices.Min(kept)), fmt.Sprintf("%.0f", slices.Max(kept))})
	return fmt.Sprintf(format, strings.Join(ends, "–")+"%")
}

func (d duel) speedClause() string {
	repeated := len(d.rounds[0].arm.Runs) > 1 && len(d.rounds[0].other.Runs) > 1
	unclear := repeated && len(d.goodputIs(Lower))+len(d.goodputIs(Higher)) == 0
	switch {
	case unclear && slices.ContainsFunc(d.kept(), func(percent measure.Number) bool { return percent < nearlyAll }):
		return d.speed(", and transfers may be slower, at %s of the speed")
	case unclear:
		return d.speed(", with no clear change in speed (%s)")
	case d.other.identity() == Passthrough:
		return d.speed(", and transfers run at %s of their speed without it")
	}
	return d.speed(", and transfers run at %s of the speed")
}

// typicalGain quotes the middle one of the rows in which the arm adds less delay.
func (d duel) typicalGain() (ours, theirs string, ok bool) {
	won := slices.DeleteFunc(slices.SortedFunc(slices.Values(d.rounds), byDelay), func(r round) bool { return r.Delay != Lower })
	if len(won) == 0 {
		return "", "", false
	}
	middle := won[len(won)/2]
	return middle.arm.show(scenario.DelayP95), middle.other.show(scenario.DelayP95), true
}

// counts names the rows that the arm loses.
func (d duel) counts() string {
	sentence := fmt.Sprintf("Against %s, %s adds less delay in %d of %d rows", d.other.subject(), d.arm.subject(), len(d.delayIs(Lower)), len(d.rounds))
	if ours, theirs, ok := d.typicalGain(); ok {
		sentence += fmt.Sprintf(" (typically %s instead of %s)", ours, theirs)
	}
	if more := d.delayIs(Higher); len(more) > 0 {
		sentence += fmt.Sprintf(" and more in %d (%s)", len(more), list(more, mostNamed))
	}
	if unclear := d.delayIs(Unclear); len(unclear) > 0 {
		sentence += fmt.Sprintf(", with no clear change in %d", len(unclear))
	}
	slower, faster := d.goodputIs(Lower), d.goodputIs(Higher)
	switch {
	case len(slower) > 0 && len(faster) > 0:
		sentence += fmt.Sprintf("; it is faster in %d and slower in %d (%s)", len(faster), len(slower), list(slower, mostNamed))
	case len(slower) > 0:
		sentence += fmt.Sprintf("; it is slower in %d (%s)", len(slower), list(slower, mostNamed))
	case len(faster) > 0:
		sentence += fmt.Sprintf("; it is faster in %d", len(faster))
	}
	return sentence + d.speed("; transfers run at %s of the speed") + "."
}
