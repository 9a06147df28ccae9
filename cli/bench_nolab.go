//go:build nolab

package cli

import (
	"errors"
)

type benchCommand struct {
	Ignored []string `arg:"" optional:"" passthrough:"all" hidden:""`
}

func (*benchCommand) Run() error {
	return errors.New("this binary was built without the lab: build it again without the tag nolab")
}

// Both belong on other machines than the router: the daemon never splits the gateway's own connections.
type (
	abCommand    = benchCommand
	serveCommand = benchCommand
)

// reportCommand is left out with the lab, whose plots it needs.
type reportCommand = benchCommand
