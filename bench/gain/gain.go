// Package gain is `headgate gain`. It has a running daemon alternate between governing and
// passthrough under the user's own load, and compares what the daemon measured in each.
// It is in the router build, so it links neither the lab nor the plots. docs/ab.md is its manual.
package gain

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"time"

	"headgate/internal/input"
	"headgate/internal/units"
)

const (
	mostRuns    = 100
	shortestRun = 4 * time.Second
	longestTime = 10 * time.Minute
	// longestSettle is in seconds. A shorter run gives half of its time.
	longestSettle = 15
)

// Options is the command line of `headgate gain`, tagged for kong.
type Options struct {
	Link     string `placeholder:"NAME" help:"The link to compare on (default: each that is loaded)."`
	Runs     int    `default:"3" placeholder:"N" help:"Runs of each arm, of which the median counts (default: ${default})."`
	Duration string `default:"20s" placeholder:"TIME" help:"Length of a run. Its first half, up to 15 s, is left out (default: ${default})."`
	Wait     string `default:"1m" placeholder:"TIME" help:"How long to wait for a full link, before beginning with a lighter load (default: ${default})."`
	JSON     bool   `name:"json" help:"Print the result as JSON, which 'headgate report' reads."`
}

// Plan is the options, checked. Its times are in seconds, each of which is one answer of the daemon.
type Plan struct {
	link                         string
	runs, duration, settle, wait int
	json                         bool
}

// Plan checks the options.
func (o Options) Plan() (Plan, error) {
	if o.Runs < 1 || o.Runs > mostRuns {
		return Plan{}, fmt.Errorf("--runs must be from 1 to %d", mostRuns)
	}
	duration, durationErr := wholeSeconds("--duration", o.Duration, shortestRun)
	wait, waitErr := wholeSeconds("--wait", o.Wait, time.Second)
	p := Plan{link: o.Link, runs: o.Runs, duration: duration, settle: min(duration/2, longestSettle), wait: wait, json: o.JSON}
	return p, cmp.Or(durationErr, waitErr)
}

func wholeSeconds(flag, text string, least time.Duration) (int, error) {
	length, err := units.ParseDuration(text)
	if err != nil {
		return 0, fmt.Errorf("%s: %w", flag, err)
	}
	if length < least || length > longestTime {
		return 0, fmt.Errorf("%s must be from %s to %s", flag, units.FormatDuration(least), units.FormatDuration(longestTime))
	}
	return int(length.Round(time.Second).Seconds()), nil
}

// Run compares the arms over a connection on which status.Trial was requested, and closes it.
// It prints the finished runs however it ends. kernel is the release, for the saved result.
func (p Plan) Run(ctx context.Context, conn net.Conn, kernel string) error {
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	t := newTrial(p, conn, os.Stderr)
	saved := newResult(kernel)
	err := t.run()
	conn.Close() // the daemon governs again before anything is printed
	t.progress.clear()
	if err != nil && ctx.Err() != nil {
		err = fmt.Errorf("interrupted after %d of %d runs", len(t.finished), 2*p.runs)
	}
	if len(t.finished) == 0 {
		return err
	}
	saved.Build, saved.Complete, saved.Rows = t.latest.Version, err == nil, p.rows(t.finished)
	if errors.Is(err, errLoadEnded) {
		for i := range saved.Rows {
			saved.Rows[i].Inconclusive = loadEnded
		}
	}
	return errors.Join(err, p.print(saved))
}

func (p Plan) print(saved result) error {
	text := io.Writer(os.Stdout)
	if p.json {
		text = os.Stderr
	}
	for _, row := range saved.Rows {
		if err := row.writeText(text); err != nil {
			return err
		}
	}
	fmt.Fprintln(text, methodNote)
	if !p.json {
		return nil
	}
	return json.NewEncoder(input.PrintableJSON{To: os.Stdout}).Encode(saved)
}
