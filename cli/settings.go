package cli

import (
	"strings"

	"github.com/alecthomas/kong"

	"headgate/cc"
	"headgate/internal/settings"
)

func helpVariables() kong.Vars { return kong.Vars{"controllers": strings.Join(cc.Names(), ", ")} }

// flags describes c's own fields.
func (c *runCommand) flags() []*kong.Flag {
	return kong.Must(c, kong.NoDefaultHelp(), helpVariables()).Model.Flags
}

// withFile returns a copy of the command line that also has the settings of its
// file. Pass any error about one of them through the copy's file.Locate.
func (c *runCommand) withFile() (_ *runCommand, err error) {
	merged := *c
	if c.Config != "" {
		merged.file, err = settings.Load(c.Config, merged.flags(), c.given)
	}
	return &merged, err
}
