package report

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"

	"headgate/internal/input"
)

// Compare sets each row of the second result against the same row of the first.
// Each arm's Source is the name of its file.
func Compare(first, second *Report, paths [2]string) (*Report, error) {
	names, results := sourceNames(paths), [2]*Report{first, second}
	merged := New(Compared)
	merged.Complete = first.Complete && second.Complete
	merged.Notes = []string{"The runs of two results are not interleaved, so whatever else changed between them counts as a difference too."}
	for i, result := range results {
		if result.Kind == Compared {
			return nil, fmt.Errorf("%s is itself a comparison: name the results from which it was made", paths[i])
		}
		origin := result.Origin
		origin.Source = names[i]
		merged.Parts = append(merged.Parts, origin)
		for _, note := range result.Notes {
			merged.Notes = append(merged.Notes, names[i]+": "+note)
		}
	}
	for _, row := range first.Rows {
		i := slices.IndexFunc(second.Rows, func(other Row) bool { return other.ID == row.ID })
		if len(first.Rows) == 1 && len(second.Rows) == 1 {
			i = 0
		}
		if i >= 0 {
			merged.Rows = append(merged.Rows, mergeRows([2]Row{row, second.Rows[i]}, names))
		}
	}
	if len(merged.Rows) == 0 {
		return nil, fmt.Errorf("the results have no row in common: %s has %s, and %s has %s",
			paths[0], input.Printable(list(first.ids(), mostNamed)), paths[1], input.Printable(list(second.ids(), mostNamed)))
	}
	for i, result := range results {
		others := results[1-i].ids()
		only := slices.DeleteFunc(result.ids(), func(id string) bool { return slices.Contains(others, id) })
		if len(only) > 0 && len(first.Rows)+len(second.Rows) > 2 {
			merged.Notes = append(merged.Notes, fmt.Sprintf("Left out, being only in %s: %s.", names[i], list(only, mostNamed)))
		}
	}
	return merged, nil
}

// sourceNames are the shortest that tell the two files apart.
func sourceNames(paths [2]string) [2]string {
	for _, names := range [][2]string{{filepath.Base(paths[0]), filepath.Base(paths[1])}, paths} {
		if names[0] != names[1] {
			return names
		}
	}
	return [2]string{"A", "B"}
}

func (r *Report) ids() (ids []string) {
	for _, row := range r.Rows {
		ids = append(ids, row.ID)
	}
	return ids
}

func mergeRows(rows [2]Row, names [2]string) Row {
	merged := rows[0]
	merged.Arms, merged.Notes, merged.Simulated = nil, nil, rows[0].Simulated || rows[1].Simulated
	merged.Baseline, merged.Inconclusive = "", cmp.Or(rows[0].Inconclusive, rows[1].Inconclusive)
	for i, row := range rows {
		for _, arm := range row.Arms {
			arm.Source = names[i]
			merged.Arms = append(merged.Arms, arm)
		}
		for _, note := range row.Notes {
			merged.Notes = append(merged.Notes, names[i]+": "+note)
		}
	}
	if a, b := rows[0], rows[1]; a.ID != b.ID || a.Summary != b.Summary || a.Duration != b.Duration || a.Simulated != b.Simulated {
		merged.Notes = append(merged.Notes, fmt.Sprintf("The conditions differ. %s has %s; %s has %s.", names[0], a.heading(), names[1], b.heading()))
	}
	merged.sumUp()
	return merged
}
