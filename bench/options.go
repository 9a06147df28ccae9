// Package bench is headgate's lab. It runs real kernel TCP across an emulated
// link, with and without the daemon, and compares the two. docs/bench.md is its manual.
//
// This package has the commands. Of those beneath it, each imports only earlier ones:
//
//	link      the model of a link, which the emulator and both simulators share
//	scenario  a Case: the link, loads and targets of a run
//	measure   a run's Log, its Result, and statistics
//	lab       Run: namespaces, the emulator, and the daemon or a rival
//	load      the hosts, which play a Case in the lab
//	sim       plays a Case with no kernel
//	report    sums results up, and writes tables, plots, CSV and JSON
//	isp, relay, papers and ab are experiments built from those.
//
// Package gain uses only measure and scenario, because it is in the router build.
package bench

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"

	"headgate/bench/internal/report"
	"headgate/bench/internal/scenario"
)

// Options is the command line of `headgate bench`, tagged for kong.
type Options struct {
	Scenarios []string `arg:"" optional:"" name:"scenario" help:"Built-in scenarios, NAME/CASE, TOML files, or 'all'. With none, a short comparison under a household's load."`

	List   bool `help:"List the built-in scenarios."`
	Random int  `placeholder:"N" help:"Also run N links drawn at random from the seed."`

	Search   int  `placeholder:"N" help:"Draw N rough links and loads from the seed, and write each on which headgate is worse than passthrough to a file."`
	NoShrink bool `help:"With --search, write a case as it was drawn, and not in its simplest form."`

	Duration scenario.Duration `group:"Arms and runs" placeholder:"TIME" help:"Length of a run (default: the scenario's)."`
	Sweep    []string          `group:"Changes to the scenario" sep:"none" placeholder:"KEY=A,B,..." help:"Run once with each value of a scenario's key, like rtt=10ms,50ms, or of a controller's option, like cc.bfa.on=5ms,10ms. Several give every combination."`
	Simulate bool              `group:"Arms and runs" help:"Run in a fast, deterministic simulator instead of the lab. Its figures are a guide, not a result."`

	Busy   int   `group:"The scenario isp" placeholder:"N" help:"How many of the 100 subscribers are loaded at once (default: 30)."`
	Known  []int `group:"The scenario isp" placeholder:"N" help:"The numbers of subscribers that isp/cost compares (default: 100,1000,10000)."`
	Bridge bool  `group:"The scenario isp" help:"Make the gateway a bridge in the cable, with only a management address."`

	Setup         `embed:""`
	report.Output `embed:""`
}

// Setup is the flags that `headgate bench` and `headgate bench exec` share.
type Setup struct {
	Seed uint64 `default:"1" help:"Seed of everything random."`
	Pcap string `placeholder:"DIR" help:"Keep the packets at both ends of the link, two files for each run."`

	CC            []string `name:"cc" group:"Arms and runs" sep:"none" placeholder:"NAME,..." help:"Controllers to compare with passthrough (default: knee). 'passthrough' alone runs no daemon."`
	Against       []string `group:"Arms and runs" sep:"none" placeholder:"QDISC,..." help:"Add arms with cake, fq_codel or pfifo on the gateway, shaped to 95% of the link's rate, or as in cake:90%."`
	NoPassthrough bool     `group:"Arms and runs" help:"Leave out the passthrough arm."`
	Runs          int      `group:"Arms and runs" placeholder:"N" help:"Runs of each arm, of which the median counts (default: 1, or 3 with 'all')."`
	EndpointCC    string   `name:"endpoint-cc" group:"Arms and runs" default:"cubic" help:"The kernel's congestion controller at the hosts and servers."`

	Down   scenario.Rate     `group:"Changes to the scenario" placeholder:"RATE" help:"Download rate, like 50Mbit."`
	Up     scenario.Rate     `group:"Changes to the scenario" placeholder:"RATE" help:"Upload rate, like 256k."`
	RTT    scenario.Duration `name:"rtt" group:"Changes to the scenario" placeholder:"TIME" help:"Idle round trip, like 20ms."`
	Buffer scenario.Buffer   `group:"Changes to the scenario" placeholder:"SIZE" help:"The link's buffer, like 500ms or 20packets."`
	Flows  int               `group:"Changes to the scenario" placeholder:"N" help:"Flows in each bulk load."`
	Trace  string            `group:"Changes to the scenario" placeholder:"NAME" help:"Mahimahi traces for the link: NAME.down and NAME.up, or DOWN,UP."`

	Offloads  bool `group:"Changes to the scenario" help:"Turn GRO and GSO on around the gateway."`
	PPPoE     bool `name:"pppoe" group:"Changes to the scenario" help:"Join the gateway to the link by PPPoE, which needs root."`
	Flowtable bool `group:"Changes to the scenario" help:"Have the gateway offload what it forwards to a flowtable."`

	Record string `group:"Passed to the daemon" placeholder:"DIR" help:"Record the controller's samples and decisions, one file for each run."`
	QUIC   string `name:"quic" group:"Passed to the daemon" placeholder:"pass|tcp" help:"What to do with QUIC."`
	Shim   string `group:"Passed to the daemon" placeholder:"auto|on|off" help:"When to control uploads through BPF, which needs root. 'off' forces the portable path."`
	Target string `group:"Passed to the daemon" placeholder:"TIME" help:"The queueing delay to aim at."`
}

// ExitError is the status of a lab that failed and has already said why.
type ExitError int

func (e ExitError) Error() string { return fmt.Sprintf("the lab ended with status %d", int(e)) }

// ExecOptions is the command line of `headgate bench exec`, tagged for kong.
type ExecOptions struct {
	Command []string `arg:"" help:"After --, the program to run on a LAN host. After the word --on-server, one to run beyond the link. {server}, {arm} and {run} are replaced in their arguments."`

	Scenario string            `default:"cable-down" help:"The scenario whose link to use: built in, NAME/CASE, or a TOML file."`
	Loaded   bool              `help:"Also play the scenario's loads."`
	Timeout  scenario.Duration `placeholder:"TIME" help:"End the program after this long (default: a day)."`

	Setup `embed:""`
}

// RelayOptions is the command line of `headgate bench relay`, tagged for kong.
type RelayOptions struct {
	Parts []string `arg:"" optional:"" name:"part" help:"bulk, link, open, latency, idle or day, or one case such as bulk/down4. With none, all of them."`

	Arms        []string          `placeholder:"NAME" help:"Some of forwarding, haproxy and headgate (default: all, or without HAProxy if it is not installed)."`
	Runs        int               `default:"1" placeholder:"N" help:"Runs of each arm, of which the median counts (default: ${default})."`
	Duration    scenario.Duration `default:"3s" placeholder:"TIME" help:"Length of a measurement (default: ${default})."`
	Connections int               `default:"9000" placeholder:"N" help:"Idle connections; a tenth as many are measured too (default: ${default})."`

	Format `embed:""`
}

// PapersOptions is the command line of `headgate bench papers`, tagged for kong.
type PapersOptions struct {
	Names []string `arg:"" optional:"" name:"name" help:"bfa, sweet, africa, mathis, freedrop or crosscheck. With none, all of them, in about 12 minutes."`

	List     bool   `help:"List the papers."`
	Simulate bool   `help:"Leave the lab out, and run only the simulator."`
	Quick    bool   `help:"Cut each run to a fifth, for a first look. Some figures then miss."`
	Seed     uint64 `default:"1" help:"Seed of everything random."`
	Shim     string `enum:"auto,on,off" default:"auto" placeholder:"auto|on|off" help:"Passed to the daemon. The lab has the BPF shim only as root, and 'off' forces the portable path."`

	Plots   string `group:"Output" default:"headgate-papers" placeholder:"DIR" help:"Where to write the plots (default: ${default})."`
	NoPlots bool   `group:"Output" help:"Write no plots."`
	Format  `embed:""`
}

// Format is the flags that choose the output of a command whose result is only tables.
type Format struct {
	JSON     bool `name:"json" group:"Output" xor:"format" help:"Print every figure as JSON."`
	Markdown bool `group:"Output" xor:"format" help:"Print Markdown tables."`
}

func (f Format) text() io.Writer { return report.Output{JSON: f.JSON, Markdown: f.Markdown}.Text() }

// show prints tables for a person, as soon as they are finished.
func (f Format) show(tables ...report.Table) (err error) {
	for _, table := range tables {
		err = errors.Join(err, table.WriteText(f.text()))
		fmt.Fprintln(f.text())
	}
	return err
}

// finish prints the whole result, if a format was asked for.
func (f Format) finish(result interface{ Tables() []report.Table }) (err error) {
	switch {
	case f.JSON:
		return json.NewEncoder(os.Stdout).Encode(result)
	case f.Markdown:
		for _, table := range result.Tables() {
			err = errors.Join(err, table.WriteMarkdown(os.Stdout))
			fmt.Println()
		}
	}
	return err
}
