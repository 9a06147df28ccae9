package ab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"sync"

	"headgate/bench/internal/load"
	"headgate/bench/internal/report"
	"headgate/internal/units"
)

// Run measures, and prints what was finished even if the rest fails.
func Run(ctx context.Context, o Options) error {
	result, err := compare(ctx, o, os.Stderr)
	if result == nil || len(result.Rows) == 0 {
		return err
	}
	fmt.Fprintln(os.Stderr)
	for _, row := range result.Rows {
		err = errors.Join(err, row.WriteText(o.Text()))
	}
	return errors.Join(err, o.Finish(result))
}

// errOutOfTime and errOutOfBytes end a comparison early, without failing it.
var (
	errOutOfTime  = errors.New("the time ran out")
	errOutOfBytes = errors.New("the cap on bytes was reached")
)

func compare(ctx context.Context, o Options, progress io.Writer) (*report.Report, error) {
	began := load.Now()
	s, err := o.read()
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, s.time, errOutOfTime)
	defer cancel()
	t := &tester{settings: s, began: began, dialer: newDialer(s.reserved, s.EndpointCC), log: &probeLog{}}
	if s.isURL() {
		t.peer, err = openWeb(ctx, s, t.dialer, t.log)
	} else {
		t.peer, err = openServed(ctx, s, t.dialer, t.log)
	}
	if err != nil && errors.Is(ctx.Err(), context.Canceled) {
		return nil, errors.New("interrupted")
	}
	if err != nil {
		return nil, err
	}
	defer t.peer.close()
	far := t.peer.info()
	t.bytes, t.deadline = min(t.bytes, far.bytes), began+min(s.time, far.time)
	ctx, stop := context.WithDeadlineCause(ctx, load.Deadline(t.deadline), errOutOfTime)
	var prober sync.WaitGroup
	defer prober.Wait()
	defer stop()
	t.log.setInterval(far.probeGap)
	prober.Go(func() { t.log.play(ctx, t.peer) })

	c := comparison{tester: t, progress: progress, report: report.New(report.AB)}
	c.report.Command, c.report.EndpointCC = o.command(far.name), senders(far.controllers)
	if err = c.prepare(ctx); err == nil {
		err = c.runAll(ctx)
	}
	if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return c.report, c.conclude(err)
}

// comparison is one command's way from an unknown link to a report.
type comparison struct {
	*tester
	progress io.Writer
	report   *report.Report
	doubt    string // about the arms, before the runs
	plan     plan
	pairs    [][]pair // for each load of the plan
	finished int      // runs that are in pairs
}

// warn tells the user now, and whoever reads the report later.
func (c *comparison) warn(sentence string) {
	if sentence != "" {
		fmt.Fprintln(c.progress, sentence)
		note(c.report, sentence)
	}
}

// prepare looks at the link, and says what the comparison will cost.
func (c *comparison) prepare(ctx context.Context) error {
	fmt.Fprintf(c.progress, "Measuring the link to %s. Finding its speed takes a few seconds of data, and at most %s.\n",
		c.peer.info().name, units.FormatSize(int64(len(c.ways()))*c.trialBytes()))
	if err := c.measureIdle(ctx); err != nil {
		return err
	}
	c.doubt = c.detect(ctx)
	c.warn(c.doubt)
	c.warn(c.idle.String())
	found, err := c.survey(ctx)
	if err != nil {
		return err
	}
	wanted, timeLeft := c.wanted(found), c.deadline-load.Now()
	bytesLeft := c.left(min(wanted.time(), timeLeft))
	var fits bool
	if c.plan, fits = wanted.fit(timeLeft, bytesLeft); !fits {
		if c.plan.time() > timeLeft {
			return fmt.Errorf("this link is too slow to measure in the %.0f s that are left: %s", timeLeft.Seconds(), c.moreTime())
		}
		return fmt.Errorf("this link is too fast to measure with %s: raise --max-bytes, here or on the server, to %s at least, or to %s for full runs",
			units.FormatSize(c.bytes), units.FormatSize((c.plan.neededBytes()+c.bytes-bytesLeft)*3/2), units.FormatSize(wanted.neededBytes()*5/4))
	}
	c.pairs = make([][]pair, len(c.plan.loads))
	estimate := "about " + units.FormatSize(c.plan.bytes())
	if found.partial {
		estimate += ", or several times that: the path is too long for the trial to find its speed"
	}
	fmt.Fprintf(c.progress, "%s will take about %.0f s and move %s.\n", c.plan, c.plan.time().Seconds(), estimate)
	timely, _ := wanted.fit(timeLeft, unlimited)
	if len(timely.loads) < len(wanted.loads) || !c.Quick && timely.String() != wanted.String() {
		c.warn(fmt.Sprintf("There is time for only %s: %s for more.", timely, c.moreTime()))
	}
	if timely.String() != c.plan.String() {
		c.warn(fmt.Sprintf("To stay within %s, %s were cut to %s.", units.FormatSize(c.bytes), timely, c.plan))
	}
	if c.plan.duration < min(wanted.duration, usual.time) {
		note(c.report, fmt.Sprintf("Runs of %s may end before a deep buffer is full. Longer ones can show more delay.", units.FormatDuration(c.plan.duration)))
	}
	return nil
}

func (c *comparison) moreTime() string {
	if c.time < c.peer.info().time {
		return "leave out --quick"
	}
	return "raise the server's --max-time"
}

// runAll takes every load in each round, and swaps the arms from one pair to the
// next, so that a change in the link falls on all alike.
func (c *comparison) runAll(ctx context.Context) error {
	for round := range c.plan.runs {
		for i, traffic := range c.plan.loads {
			order := []arm{passthrough, headgate}
			if (round+i)%2 == 1 {
				slices.Reverse(order)
			}
			results := pair{}
			for _, a := range order {
				run, err := c.play(ctx, a, traffic, c.plan.rates, RunSpec{Settle: c.plan.settle(), Duration: c.plan.duration}, unlimited)
				if err != nil {
					return err
				}
				if run.exhausted {
					return errOutOfBytes
				}
				results[a] = c.plan.result(run, traffic.ways)
				fmt.Fprintf(c.progress, "[%d/%d] %s, %s: %s\n", c.finished+len(results), c.plan.count(), traffic.name, a, brief(results[a], traffic.ways))
				note(c.report, run.notes...)
				if !run.drained {
					note(c.report, "After a run, the delay did not come back to that of the idle link. Other traffic may have disturbed the figures.")
				}
			}
			c.pairs[i], c.finished = append(c.pairs[i], results), c.finished+len(results)
		}
	}
	if c.doubt == "" && c.detect(ctx) == noHeadgate {
		note(c.report, "By the end, headgate had stopped splitting connections, as it does when short of CPU. Some runs of its arm may be passthrough.")
	}
	return nil
}

// conclude puts the finished pairs in the report, and says whether the way that they ended is a failure.
func (c *comparison) conclude(err error) error {
	for i, pairs := range c.pairs {
		if len(pairs) > 0 {
			c.report.Rows = append(c.report.Rows, c.plan.row(c.plan.loads[i], c.Flows, pairs))
		}
	}
	c.report.Complete = err == nil
	capped := errors.Is(err, errOutOfTime) || errors.Is(err, errOutOfBytes)
	switch {
	case capped && c.finished > 0:
		note(c.report, fmt.Sprintf("Only %d of %d runs were made, because %v.", c.finished, c.plan.count(), err))
		err = nil
	case errors.Is(err, errOutOfTime):
		return fmt.Errorf("%w before both arms had run: %s", err, c.moreTime())
	case capped:
		return fmt.Errorf("%w before both arms had run: raise --max-bytes, here or on the server", err)
	case errors.Is(err, context.Canceled):
		err = fmt.Errorf("interrupted after %d runs", c.finished)
	}
	note(c.report, fmt.Sprintf("This took %.0f s and moved about %s.", (load.Now()-c.began).Seconds(), units.FormatSize(c.moved())))
	return err
}
