package bench

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"headgate/bench/internal/papers"
	"headgate/bench/internal/report"
)

// papersReport is what --json prints.
type papersReport struct {
	Version  int               `json:"version"`
	Seed     uint64            `json:"seed"`
	Quick    bool              `json:"quick"`
	Complete bool              `json:"complete"`
	Notes    []string          `json:"notes,omitempty"`
	Papers   []*papers.Section `json:"papers"`
}

func (r *papersReport) Tables() (tables []report.Table) {
	var tallies []string
	for _, section := range r.Papers {
		tables, tallies = append(tables, section.Table()), append(tallies, section.Tally())
	}
	return append(tables, report.Table{Notes: append(tallies, r.Notes...)})
}

// RunPapers does what the options say. Like Run, it starts this program again.
func RunPapers(ctx context.Context, o PapersOptions) error {
	selected, err := papers.Select(o.Names)
	switch {
	case err != nil:
		return err
	case o.List:
		for _, paper := range selected {
			fmt.Printf("%-12s%s\n", paper.Name, paper.Title)
		}
		return nil
	}
	if err := o.preparePlots(); err != nil {
		return err
	}
	if o.Simulate {
		return o.compare(ctx, selected, papers.Config{}, "Only the simulator ran.")
	}
	return o.compareInTheLab(ctx, selected)
}

// preparePlots fails before the runs, and not after them.
func (o *PapersOptions) preparePlots() error {
	if o.NoPlots {
		return nil
	}
	var probe *os.File
	err := os.MkdirAll(o.Plots, 0o777)
	if err == nil {
		probe, err = os.CreateTemp(o.Plots, "")
	}
	if err != nil {
		return fmt.Errorf("cannot write the plots (%w): give --plots a writable folder, or add --no-plots", err)
	}
	return errors.Join(probe.Close(), os.Remove(probe.Name()))
}

// withoutTheLab falls back on the simulator.
func (o *PapersOptions) withoutTheLab(ctx context.Context, selected []papers.Paper, why error) error {
	return o.compare(ctx, selected, papers.Config{}, fmt.Sprintf("Only the simulator ran, because %v.", why))
}

// compare prints each paper as it is finished, and keeps the finished ones if a later one fails.
func (o *PapersOptions) compare(ctx context.Context, selected []papers.Paper, config papers.Config, notes ...string) (err error) {
	config.Seed, config.Quick = o.Seed, o.Quick
	config.Progress = func(line string) { fmt.Fprintln(os.Stderr, line) }
	if o.Quick {
		notes = append(notes, "This was a quick look: each run had a fifth of its stated length, and one seed.")
	}
	plots, result := 0, &papersReport{Version: 1, Seed: o.Seed, Quick: o.Quick, Notes: notes, Papers: []*papers.Section{}}
	for i := 0; i < len(selected) && err == nil; i++ {
		var section *papers.Section
		if section, err = selected[i].Run(ctx, config); err == nil {
			err = errors.Join(o.show(section.Table()), o.writePlots(section))
			result.Papers, plots = append(result.Papers, section), plots+len(section.Plots)
		}
	}
	if result.Complete = err == nil; err != nil && ctx.Err() != nil {
		err = fmt.Errorf("interrupted after %d of %d papers", len(result.Papers), len(selected))
	}
	summary := result.Tables()[len(result.Papers)]
	if plots > 0 {
		summary.Notes = append(summary.Notes, fmt.Sprintf("%d plots are in %s.", plots, o.Plots))
	}
	return errors.Join(err, summary.WriteText(o.text()), o.finish(result))
}

func (o *PapersOptions) writePlots(section *papers.Section) error {
	if o.NoPlots {
		section.Plots = []papers.Plot{}
	}
	for _, plot := range section.Plots {
		var svg bytes.Buffer
		if err := plot.Chart.WriteSVG(&svg); err != nil {
			return err
		}
		if err := os.WriteFile(filepath.Join(o.Plots, plot.File), svg.Bytes(), 0o666); err != nil {
			return err
		}
	}
	return nil
}
