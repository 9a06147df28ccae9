//go:build !linux

package cli

import "errors"

var errNoDaemonHere = errors.New("the daemon runs on Linux only: give this command on the gateway")

// Run explains that there is nothing to ask here.
func (*statusCommand) Run() error { return errNoDaemonHere }

// Run explains that there is nothing to ask here.
func (*pauseCommand) Run() error { return errNoDaemonHere }

// Run explains that there is nothing to ask here.
func (resumeCommand) Run() error { return errNoDaemonHere }

// Run explains that there is nothing to check here.
func (*checkCommand) Run() error { return errNoDaemonHere }

// Run explains that there is nothing to keep here.
func (*keepCommand) Run() error { return errNoDaemonHere }

// Run explains that there is nothing to try here.
func (*dryRunCommand) Run() error { return errNoDaemonHere }
