package bench

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"headgate/bench/internal/measure"
	"headgate/bench/internal/report"
	"headgate/bench/internal/scenario"
)

func (o Options) checkSearch() error {
	switch {
	case o.Search < 0 || o.Search > mostRandom:
		return fmt.Errorf("--search must be from 1 to %d", mostRandom)
	case o.Search == 0:
		return nil
	case o.NoPassthrough || slices.Contains(o.CC, report.Passthrough):
		return errors.New("--search compares a controller with passthrough: drop --no-passthrough and --cc passthrough")
	case len(o.Scenarios)+len(o.Sweep)+o.Random+o.Flows > 0 || o.Trace != "" || o.Down.Bits+o.Up.Bits > 0 || o.Duration.Given || o.RTT.Given || o.Buffer != scenario.Buffer{} || o.Offloads || o.PPPoE || o.Flowtable:
		return errors.New("--search draws its own links and loads: drop the scenarios, and the flags that change them")
	case o.Baseline != "":
		return errors.New("--search compares a controller with passthrough: drop --baseline")
	}
	return nil
}

// search prints only the cases that do not hold, and writes the simplest form of each to a file.
func (p *plan) search(ctx context.Context) (err error) {
	result, held, collapsed := p.newReport(), 0, 0
	for n := 1; n <= p.Search && err == nil; n++ {
		name, drawn := fmt.Sprintf("search-%d-%d", p.Seed, n), scenario.Draw(p.Seed, n, !p.Simulate)
		var row report.Row
		if row, err = p.runDrawn(ctx, name, drawn); err != nil {
			break
		}
		if result.Rows = append(result.Rows, row); !has(row, report.Missed, report.Void, report.Unjudged) {
			held++
			continue
		}
		if hasCollapsed(row) {
			collapsed++
		}
		if err = row.WriteText(p.Text()); !has(row, report.Missed) {
			continue
		}
		if err == nil && !p.NoShrink {
			drawn, err = p.shrink(ctx, name, drawn)
		}
		if err == nil {
			err = p.save(name+".toml", drawn)
		}
	}
	result.Complete = err == nil
	fmt.Fprintf(p.Text(), "%d of %d cases held. In %d, goodput was under %.0f%% of passthrough's.\n", held, len(result.Rows), collapsed, 100*collapse)
	return errors.Join(err, p.Finish(result))
}

func has(row report.Row, verdicts ...report.Verdict) bool {
	return slices.ContainsFunc(row.Arms, func(a report.Arm) bool { return slices.Contains(verdicts, a.Verdict) })
}

// collapse is the share of passthrough's goodput that no case should fall below.
const collapse = 0.75

// hasCollapsed relies on passthrough being the first arm.
func hasCollapsed(row report.Row) bool {
	return slices.ContainsFunc(row.Arms, func(a report.Arm) bool {
		return slices.ContainsFunc(a.Checks, func(c report.Check) bool {
			return c.AtLeast && a.Figures[c.Figure] < collapse*row.Arms[0].Figures[c.Figure]
		})
	})
}

func (p *plan) runDrawn(ctx context.Context, name string, drawn scenario.Drawn) (report.Row, error) {
	c, err := drawn.Case(name, scenario.Overrides{Seed: p.Seed})
	if err != nil {
		return report.Row{}, fmt.Errorf("%s: %w", name, err)
	}
	row, err := p.runCase(ctx, c, p.newProgress(*c))
	for _, arm := range row.Arms {
		for i := range arm.Runs {
			arm.Runs[i].Series = measure.Series{} // thousands of them would fill the memory
		}
	}
	return row, err
}

func (p *plan) shrink(ctx context.Context, name string, drawn scenario.Drawn) (scenario.Drawn, error) {
	for _, simpler := range drawn.Simpler() {
		if row, err := p.runDrawn(ctx, name, simpler); err != nil {
			return drawn, err
		} else if has(row, report.Missed) {
			return p.shrink(ctx, name, simpler)
		}
	}
	return drawn, nil
}

// save keeps a file that is there, as somebody may have edited it.
func (p *plan) save(path string, drawn scenario.Drawn) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if errors.Is(err, os.ErrExist) {
		fmt.Fprintf(p.Text(), "%s is there already, and is left as it is.\n\n", path)
		return nil
	} else if err != nil {
		return err
	}
	_, err = fmt.Fprintf(file, "# Run it with --seed %d.\n%s", p.Seed, drawn.Text())
	fmt.Fprintf(p.Text(), "That case is in %s.\n\n", path)
	return errors.Join(err, file.Close())
}
