package report

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"text/tabwriter"

	"headgate/bench/internal/measure"
	"headgate/internal/input"
)

// flowsPerLine keeps a crowd of flows within a terminal's width.
const flowsPerLine = 6

// writeFlows prints each flow's rate beside the model's. Flows of different runs
// do not pair up, so it shows the first run, and leaves the others to the JSON.
func (r Row) writeFlows(w io.Writer) error {
	if !slices.ContainsFunc(r.Arms, func(a Arm) bool { return len(a.Runs[0].Flows) > 0 }) {
		return nil
	}
	run := ""
	if len(r.Arms[0].Runs) > 1 {
		run = " of run 1"
	}
	fmt.Fprintf(w, "  each flow%s in Mbit/s, measured / predicted by the Mathis model (- no loss, ? outside the model):\n", run)
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, arm := range r.Arms {
		for _, d := range arm.directions() {
			for line := range slices.Chunk(arm.flowPairs(d), flowsPerLine) {
				fmt.Fprintf(table, "\t\t%s\t%s\t%s\n", input.Printable(arm.label()), d, strings.Join(line, "\t"))
			}
		}
	}
	return table.Flush()
}

func (a Arm) flowPairs(direction string) (pairs []string) {
	for _, flow := range a.Runs[0].Flows {
		if flow.Direction == direction {
			pairs = append(pairs, measuredAndPredicted(flow))
		}
	}
	return pairs
}

func measuredAndPredicted(f measure.Flow) string {
	switch {
	case math.IsInf(float64(f.Predicted), 0):
		return threeDigits(f.Rate) + " / -"
	case len(f.Caveats) > 0:
		return threeDigits(f.Rate) + " / " + threeDigits(f.Predicted) + "?"
	}
	return threeDigits(f.Rate) + " / " + threeDigits(f.Predicted)
}

func threeDigits(n measure.Number) string {
	if n >= 100 {
		return fmt.Sprintf("%.0f", n)
	}
	return fmt.Sprintf("%.3g", n.Rounded())
}
