package cli

import (
	"cmp"
	"context"
	"fmt"

	"github.com/alecthomas/kong"
)

// kong's own Parse and Run find hooks by reflection. That keeps the linker from dropping any
// unused method of any library, which is 3 MB of the router build. So its steps are called
// here. From v1.16 its Validate reflects too, and .ci/run would find the build too large.

// usageStatus is the exit status for a command line that does not parse, as in kong.
const usageStatus = 80

// parse exits after --help and --version.
func parse(parser *kong.Kong, args []string) (*kong.Context, error) {
	parsed, err := kong.Trace(parser, args)
	if err != nil || parsed.Error != nil {
		return nil, cmp.Or(err, parsed.Error)
	}
	var given []string
	for _, step := range parsed.Path {
		switch {
		case step.Flag == nil:
		case step.Flag.Name == "help":
			defer parser.Exit(0)
			return parsed, parsed.PrintUsage(false)
		case step.Flag.Name == "version":
			defer parser.Exit(0)
			_, err := fmt.Fprintln(parser.Stdout, versionLine())
			return parsed, err
		default:
			given = append(given, step.Flag.Name)
		}
	}
	if err := cmp.Or(parsed.Reset(), parsed.Resolve()); err != nil {
		return nil, err
	}
	if _, err := parsed.Apply(); err != nil {
		return nil, err
	}
	if run, ok := cmp.Or(parsed.Selected(), parser.Model.Node).Target.Addr().Interface().(*runCommand); ok {
		run.given = given
	}
	return parsed, parsed.Validate()
}

func runSelected(ctx context.Context, parsed *kong.Context) error {
	switch command := parsed.Selected().Target.Addr().Interface().(type) {
	case interface{ Run(context.Context) error }:
		return command.Run(ctx)
	case interface{ Run(*kong.Context) error }:
		return command.Run(parsed)
	case interface{ Run() error }:
		return command.Run()
	}
	return fmt.Errorf("%s needs a sub-command: see --help", parsed.Command())
}
