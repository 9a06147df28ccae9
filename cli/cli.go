// Package cli is the headgate command: its flags, its signals and the wiring of
// the other packages. A program that registers its own controllers with package
// cc, and calls Main, is a headgate that has them too.
package cli

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/alecthomas/kong"

	"headgate/internal/input"
)

type commands struct {
	AB      abCommand      `cmd:"" name:"ab" help:"Compare passthrough with headgate on your own link, from a machine on the LAN."`
	Bench   benchCommand   `cmd:"" help:"Compare passthrough with headgate on an emulated link. Needs no root."`
	Check   checkCommand   `cmd:"" help:"Say whether this machine can run headgate, and how to fix what is in the way. Changes nothing."`
	Cleanup cleanupCommand `cmd:"" help:"Remove what a killed daemon has left, and end its fallback daemon."`
	Gain    gainCommand    `cmd:"" help:"Measure what the running daemon gains on this link, under your own load. Needs no server."`
	Model   modelCommand   `cmd:"" help:"Solve the Mathis model of TCP for the rate, the loss or the round trip."`
	Pause   pauseCommand   `cmd:"" help:"Have the running daemon let all traffic through. No connection breaks."`
	Report  reportCommand  `cmd:"" help:"Show a saved result again, or compare two."`
	Resume  resumeCommand  `cmd:"" help:"End a pause."`
	Run     runCommand     `cmd:"" help:"Govern the link of this gateway."`
	Serve   serveCommand   `cmd:"" help:"Be the far end of 'headgate ab', on a host beyond the link."`
	Status  statusCommand  `cmd:"" help:"Show what the running daemon is doing."`
	Version versionCommand `cmd:"" help:"Print the version."`

	ShowVersion bool `name:"version" help:"Print the version."`

	Complete completeCommand `cmd:"" hidden:""`
	Keep     keepCommand     `cmd:"" hidden:""`
	Man      manCommand      `cmd:"" hidden:""`
	DryRun   dryRunCommand   `cmd:"" hidden:""`
	UCI      uciCommand      `cmd:"" name:"uci" hidden:""`
}

func newParser(cli *commands, more ...kong.Option) *kong.Kong {
	return kong.Must(cli, append(more,
		kong.Name("headgate"),
		kong.Help(printHelp),
		helpVariables(),
		kong.Description("Removes bufferbloat on a Linux gateway, with nothing to configure."))...)
}

// Main runs the command in os.Args, and exits if it fails. It must be all that
// the program's main function does, because the lab starts the program again as
// its emulator and its daemon, and the daemon as its keeper.
func Main() {
	parser := newParser(&commands{})
	parsed, err := parse(parser, os.Args[1:])
	if err != nil {
		parser.Errorf("%s", err)
		os.Exit(usageStatus)
	}

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err = runSelected(ctx, parsed)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "headgate:", input.PrintableLines(err.Error()))
		os.Exit(1)
	}
}
