package cli

import (
	"context"
	"encoding/json"
	"errors"
	"os"

	"github.com/alecthomas/kong"

	"headgate/internal/check"
)

// Run fails if the daemon would.
func (c *checkCommand) Run(ctx context.Context) error {
	report := check.Run(ctx, c.settings())
	if !c.JSON {
		report.WriteText(os.Stdout)
	} else if err := json.NewEncoder(os.Stdout).Encode(report); err != nil {
		return err
	}
	if !report.CanRun {
		return errors.New("correct each failure above, and check again")
	}
	return nil
}

// settings are those that `headgate run` would have. After a bad file the machine
// is still checked, under the defaults.
func (c *checkCommand) settings() check.Settings {
	run := &runCommand{}
	parser := kong.Must(run, helpVariables())
	flags := []string{"--config=" + c.Config}
	for _, link := range c.Link {
		flags = append(flags, "--link="+link)
	}
	_, err := parse(parser, flags)
	if err == nil {
		var merged *runCommand
		if merged, _, err = run.load(); err == nil {
			run = merged
		}
	}
	pools, _ := run.pools() // load has checked them
	return check.Settings{
		Links: run.linkNames(), Subscribers: pools, Wait: run.Wait, Refusal: err,
		DryRunArgs: []string{"dry-run"},
	}
}

// Run prints what the kernel lacks.
func (*dryRunCommand) Run() error { return check.DryRun(os.Stdout) }
