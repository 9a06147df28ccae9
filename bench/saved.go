package bench

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"

	"headgate/bench/internal/report"
)

// SavedOptions is the command line of `headgate report`, tagged for kong.
type SavedOptions struct {
	First  string `arg:"" name:"A.json" help:"A result that 'bench', 'ab' or 'gain' printed with --json."`
	Second string `arg:"" name:"B.json" optional:"" help:"Another, to compare with the first."`

	report.Output `embed:""`
}

// ShowSaved prints a saved result, or the comparison of two, in the formats that the options ask for.
func ShowSaved(o SavedOptions) error {
	// The largest result takes over twice its size, and the collector would let that double.
	const softLimit = 1400 << 20
	debug.SetMemoryLimit(min(debug.SetMemoryLimit(-1), softLimit))
	if err := o.Check(); err != nil {
		return err
	}
	result, err := readSaved(o)
	if err != nil {
		return err
	}
	if err := o.RebaseAll(result); err != nil {
		return err
	}
	for _, row := range result.Rows {
		if err := row.WriteText(o.Text()); err != nil {
			return err
		}
	}
	if err := o.Finish(result); err != nil {
		return err
	}
	if o.IsZero() {
		fmt.Fprintln(os.Stderr, "For a page with plots, add --report FILE.html")
	}
	return nil
}

func readSaved(o SavedOptions) (*report.Report, error) {
	first, err := report.Read(o.First)
	if err != nil || o.Second == "" {
		return first, err
	}
	if extension := filepath.Ext(o.Second); extension == ".html" || extension == ".svg" || extension == ".csv" {
		return nil, fmt.Errorf("%s is not a saved result: write a page with --report FILE.html, or a table with --csv > FILE.csv", o.Second)
	}
	second, err := report.Read(o.Second)
	if err != nil {
		return nil, err
	}
	return report.Compare(first, second, [2]string{o.First, o.Second})
}
