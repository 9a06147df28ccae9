//go:build !linux

package cli

import "errors"

// Run fails.
func (*uciCommand) Run() error { return errors.New("this is for OpenWrt") }
