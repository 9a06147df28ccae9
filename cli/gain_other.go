//go:build !linux

package cli

// Run explains that there is nothing to compare here.
func (*gainCommand) Run() error { return errNoDaemonHere }
