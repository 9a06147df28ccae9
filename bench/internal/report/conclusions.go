package report

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"headgate/bench/internal/measure"
	"headgate/bench/internal/scenario"
)

const (
	// fewRows are as many as a sentence sums up by their figures. More are counted.
	fewRows = 3
	// mostNamed rows are listed in a sentence.
	mostNamed = 8
)

// Conclusions begins with the verdict, and goes on to the other comparisons, the targets and the caveats.
func (r *Report) Conclusions() []string {
	return slices.Concat(r.findings(), r.caveats())
}

// findings has a sentence for each pair of arms that were compared, and for each arm's targets.
func (r *Report) findings() (sentences []string) {
	arms := r.arms()
	slices.SortStableFunc(arms, func(a, b Arm) int { return cmp.Compare(a.rank(), b.rank()) })
	for _, arm := range arms {
		for _, other := range r.arms() {
			if d := r.pairing(arm, other); len(d.rows) > 0 {
				sentences = append(sentences, d.sentence())
			}
		}
	}
	sentences = append(sentences, r.inconclusive()...)
	compared := len(sentences) > 0
	for _, arm := range arms {
		if !compared {
			sentences = append(sentences, r.alone(arm))
		}
	}
	for _, arm := range arms {
		if tally := r.tally(arm); tally != "" {
			sentences = append(sentences, tally)
		}
	}
	return sentences
}

// inconclusive has a sentence for each row whose arms cannot be compared.
func (r *Report) inconclusive() (sentences []string) {
	for _, row := range r.Rows {
		switch {
		case row.Inconclusive == "":
		case len(r.Rows) == 1:
			sentences = append(sentences, row.Inconclusive)
		default:
			sentences = append(sentences, row.ID+": "+row.Inconclusive)
		}
	}
	return sentences
}

func (r *Report) caveats() (sentences []string) {
	if len(r.Rows) == 0 {
		return r.Notes
	}
	single, void := false, false
	for _, row := range r.Rows {
		for _, arm := range row.Arms {
			single = single || (len(arm.Runs) == 1 && len(row.Arms) > 1 && row.Inconclusive == "")
			void = void || arm.void()
		}
	}
	if slices.ContainsFunc(r.Rows, func(row Row) bool { return row.Simulated }) {
		sentences = append(sentences, "These figures are simulated. Only the lab's count as results.")
	}
	if single {
		sentences = append(sentences, "A single run cannot show how much is chance, so only a large difference counts. Three runs of each arm give intervals.")
	}
	if void {
		sentences = append(sentences, "The machine was too busy, and some runs are void: repeat them before you rely on this.")
	}
	return slices.Concat(sentences, r.doubts(), r.Notes, r.pathNotes())
}

// doubts are what could make a figure look better or worse than it is.
func (r *Report) doubts() (sentences []string) {
	if where := r.armsWithARun(func(run measure.Result) bool { return len(run.Failures) > 0 }); where != "" {
		sentences = append(sentences, fmt.Sprintf("Transfers failed (%s), so the link may have had less load there.", where))
	}
	if where := r.armsWithARun(func(run measure.Result) bool { return run.Figures[scenario.DelayP95] == measure.LostProbe }); where != "" {
		sentences = append(sentences, fmt.Sprintf("A lost probe counts as %g ms, and so many were lost (%s) that this figure is loss, not delay.", measure.LostProbe, where))
	}
	if !r.Complete {
		sentences = append(sentences, "The measurement ended early. This is what it had finished.")
	}
	return sentences
}

// armsWithARun is like "passthrough in up, cake in both", or empty.
func (r *Report) armsWithARun(matches func(measure.Result) bool) string {
	var places []string
	for _, row := range r.Rows {
		for _, arm := range row.Arms {
			if slices.ContainsFunc(arm.Runs, matches) {
				places = append(places, arm.identity()+" in "+row.ID)
			}
		}
	}
	return list(places, mostNamed)
}

// rank puts headgate first, since it is what the verdict is about.
func (a Arm) rank() int {
	switch {
	case a.isHeadgate():
		return 0
	case a.Rival:
		return 1
	}
	return 2
}

// arms has one of each arm in the report, in order of appearance, to stand for it in all the rows.
func (r *Report) arms() (arms []Arm) {
	for _, row := range r.Rows {
		for _, arm := range row.Arms {
			switch i := slices.IndexFunc(arms, arm.is); {
			case i < 0:
				arms = append(arms, arm)
			case arms[i].Path.Name != arm.Path.Name:
				arms[i].Path = mixedPaths
			}
		}
	}
	return arms
}

func (r Row) find(like Arm) (Arm, bool) {
	if i := slices.IndexFunc(r.Arms, like.is); i >= 0 {
		return r.Arms[i], true
	}
	return Arm{}, false
}

// subject is an arm's name in a sentence.
func (a Arm) subject() string {
	if a.isHeadgate() && a.Source == "" && a.Name != "headgate" {
		return "headgate (" + a.label() + ")"
	}
	return a.label()
}

// alone describes an arm that has nothing to be compared with.
func (r *Report) alone(like Arm) string {
	var worst Arm
	for _, row := range r.Rows {
		if arm, ok := row.find(like); ok && arm.Figures[scenario.DelayP95] >= worst.Figures[scenario.DelayP95] {
			worst = arm
		}
	}
	sentence := fmt.Sprintf("With %s, a busy link adds %s of delay (p95)", like.subject(), worst.show(scenario.DelayP95))
	if len(r.Rows) > 1 {
		sentence += fmt.Sprintf(" in the worst of %d rows", len(r.Rows))
	}
	return sentence + "."
}

// tally is empty unless several rows judged the arm.
func (r *Report) tally(like Arm) string {
	rows, judged := map[Verdict][]string{}, 0
	for _, row := range r.Rows {
		if arm, _ := row.find(like); arm.Verdict != "" {
			rows[arm.Verdict] = append(rows[arm.Verdict], row.ID)
			judged++
		}
	}
	if judged == 0 || len(r.Rows) == 1 {
		return ""
	}
	sentence := fmt.Sprintf("%s met the targets of %d of %d rows", like.label(), len(rows[Met]), judged)
	for _, verdict := range []Verdict{Missed, Void, Unjudged} {
		if len(rows[verdict]) > 0 {
			sentence += fmt.Sprintf("; %s: %s", verdict, list(rows[verdict], math.MaxInt))
		}
	}
	return sentence + "."
}

func list(names []string, most int) string {
	if len(names) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:most-1], ", "), len(names)-most+1)
	}
	return strings.Join(names, ", ")
}
