package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"time"

	"headgate/bench/internal/lab"
	"headgate/bench/internal/load"
	"headgate/bench/internal/measure"
	"headgate/bench/internal/report"
	"headgate/bench/internal/scenario"
)

const (
	onServer       = "--on-server"
	longestExec    = 24 * time.Hour
	wholeFrames    = 65535
	statusTimedOut = 124 // as timeout(1) has it
)

// execPlan is the command line of `headgate bench exec`, checked.
type execPlan struct {
	*plan
	c              scenario.Case
	client, server []string
}

// Exec runs a program behind the link, once for each arm and run. It starts this program again as
// Run does. The first program to fail gives its status to an ExitError, after all have run.
func Exec(ctx context.Context, o ExecOptions) error {
	p, err := newExecPlan(o)
	if err != nil {
		return err
	}
	return p.start(ctx, p.execute)
}

func newExecPlan(o ExecOptions) (*execPlan, error) {
	p := &execPlan{client: o.Command}
	if i := slices.Index(o.Command, onServer); i >= 0 {
		if p.client, p.server = o.Command[:i], o.Command[i+1:]; len(p.client) == 0 || len(p.server) == 0 {
			return nil, fmt.Errorf("%s needs a program on each side, as in: -- iperf3 -c {server} %[1]s iperf3 -s", onServer)
		}
	}
	for _, args := range [][]string{p.client, p.server} {
		if len(args) == 0 {
			continue
		}
		if _, err := exec.LookPath(args[0]); err != nil {
			return nil, fmt.Errorf("%w: give the program and each of its arguments as separate words, as no shell reads them", err)
		}
	}
	if o.Timeout.Given && o.Timeout.Length == 0 {
		return nil, errors.New("--timeout must be above zero")
	}
	var err error
	p.plan, err = newPlan(Options{Scenarios: []string{o.Scenario}, Setup: o.Setup})
	if err != nil {
		return nil, err
	}
	first, last := p.cases[0], p.cases[len(p.cases)-1]
	if len(first.Swept) > 0 {
		return nil, fmt.Errorf("--scenario %s has a sweep: use a scenario of one link", o.Scenario)
	}
	if first.Scenario != last.Scenario || (o.Loaded && len(p.cases) > 1) {
		return nil, fmt.Errorf("--scenario %s has several cases: choose one, like %s", o.Scenario, first.ID())
	}
	p.c = background(first, cmp.Or(o.Timeout.Length, longestExec), o.Loaded)
	return p, nil
}

// background is the case that plays while a program runs. Loads that would last to its end last as long as the program.
func background(c scenario.Case, length time.Duration, loaded bool) scenario.Case {
	loads := c.Loads
	c.Loads = nil
	for _, load := range loads {
		if load.Stop == c.Duration {
			load.Stop = longestExec
		}
		if loaded {
			c.Loads = append(c.Loads, load)
		}
	}
	c.Duration, c.Warmup = length, 0
	return c
}

// execute leaves standard output to the client program.
func (p *execPlan) execute(ctx context.Context) error {
	if _, err := p.skipAbsentRivals(); err != nil {
		return err
	}
	summary := report.Table{Title: p.c.Summary()}
	summary.Add("arm", "run", "status", "time", "added delay p50", "p95", "peak")
	status := 0
	for run := 1; run <= p.Runs; run++ {
		c := p.c
		c.Link.Seed += uint64(run - 1)
		for _, a := range p.armsOf(&p.cases[0]) {
			what := fmt.Sprintf("%s, run %d", a.name, run)
			fmt.Fprintln(os.Stderr, "==", what)
			values := map[string]string{"server": lab.ServerAddress(0).String(), "arm": a.name, "run": strconv.Itoa(run)}
			config := p.labConfig(&p.cases[0], a, run)
			config.Capture.Snap = wholeFrames
			e, err := load.Exec(ctx, &c, config, p.EndpointCC, lab.Program{Args: p.client, Values: values}, lab.Program{Args: p.server, Values: values})
			if ctx.Err() != nil {
				return errors.New("interrupted")
			}
			if err != nil {
				return fmt.Errorf("%s: %w", a.name, err)
			}
			notes := slices.Concat([]string{e.Emulator.Problem()}, e.Failures, e.Warnings)
			if e.TimedOut {
				e.Status, notes = statusTimedOut, append(notes, "the program was ended by --timeout")
			}
			// The delays cover the program's whole run, with its start-up.
			delay := func(percent int) string {
				if len(e.Series.Probes.Added) == 0 {
					return "-"
				}
				return fmt.Sprintf("%.1f ms", measure.Percentile(e.Series.Probes.Added, percent))
			}
			summary.Add(a.name, strconv.Itoa(run), strconv.Itoa(e.Status), fmt.Sprintf("%.2f s", e.Length.Seconds()), delay(50), delay(95), delay(100))
			for _, note := range notes {
				if note != "" {
					summary.Notes = append(summary.Notes, "! "+what+": "+note)
				}
			}
			status = cmp.Or(status, e.Status)
		}
	}
	fmt.Fprintln(os.Stderr)
	if err := summary.WriteText(os.Stderr); err != nil || status == 0 {
		return err
	}
	return ExitError(status)
}
