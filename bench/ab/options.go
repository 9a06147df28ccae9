// Package ab compares passthrough with headgate across a real link, from any
// machine on the LAN, and has the server for its far end. docs/ab.md is its manual.
//
// The daemon never splits a connection from one of its reserved source ports, so
// the choice of port is the choice of arm, and the gateway is never touched.
package ab

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"headgate/bench/internal/load"
	"headgate/bench/internal/report"
	"headgate/internal/units"
)

// Options is the command line of `headgate ab`, tagged for kong.
type Options struct {
	Target string `arg:"" name:"host|url" help:"A host beyond the link that runs 'headgate serve', or the HTTP or HTTPS address of a large file."`

	Token `embed:""`

	Quick    bool     `group:"Runs" help:"Finish in under 45 s, with fewer and shorter runs."`
	MaxBytes string   `group:"Runs" placeholder:"SIZE" help:"The most data to move, like 500MB. Runs are shortened to fit."`
	Runs     int      `group:"Runs" placeholder:"N" help:"Runs of each arm under each load (default: 3)."`
	Duration string   `group:"Runs" placeholder:"TIME" help:"Length of a run (default: 10s, or more on a long path)."`
	Load     []string `group:"Runs" placeholder:"down,up,both" help:"The loads to measure (default: all three, or down for a file)."`
	QUIC     bool     `name:"quic" group:"Runs" help:"Load the link with QUIC, which headgate shapes, in place of TCP."`
	Flows    int      `group:"Runs" default:"4" placeholder:"N" help:"Transfers at once in each direction (default: ${default})."`

	ReservedPorts string `default:"9810-9873" placeholder:"RANGE" help:"The daemon's --reserved-ports, if they were moved (default: ${default})."`
	EndpointCC    string `name:"endpoint-cc" default:"cubic" placeholder:"NAME" help:"The congestion controller of uploads, where Linux lets this user choose (default: ${default})."`

	report.Output `embed:""`
}

const (
	// quickTime leaves some of the promised 45 s for starting and for the report, on a busy machine too.
	quickTime = 39 * time.Second
	forever   = time.Duration(math.MaxInt64 / 2)
	unlimited = math.MaxInt64 / 2
	mostRuns  = 100
	// leastBytes is enough for the idle probes, a download's first windows and little else.
	leastBytes = 1e6
)

// settings are the options, read and checked. Zero runs or duration leave the choice to the plan.
type settings struct {
	Options
	loads    []pattern
	duration time.Duration
	time     time.Duration // for everything
	bytes    int64
	reserved units.PortRange
}

func (o Options) isURL() bool { return strings.Contains(o.Target, "://") }

func (o Options) read() (s settings, err error) {
	s = settings{Options: o, time: forever, bytes: unlimited}
	if o.Quick {
		s.time = quickTime
	}
	if o.Runs < 0 || o.Runs > mostRuns {
		return s, fmt.Errorf("--runs: give from 1 to %d, not %d", mostRuns, o.Runs)
	}
	if o.Flows < 1 || o.Flows > MostFlows {
		return s, fmt.Errorf("--flows: give from 1 to %d, not %d", MostFlows, o.Flows)
	}
	if o.QUIC && o.isURL() {
		return s, errors.New("--quic: a file is fetched by TCP: run `headgate serve` on a host beyond the link")
	}
	if o.Duration != "" {
		if s.duration, err = units.ParseDuration(o.Duration); err != nil {
			return s, fmt.Errorf("--duration: %w", err)
		}
		if s.duration = s.duration.Round(load.Step); s.duration < shortest.time || s.duration > LongestRun {
			return s, fmt.Errorf("--duration: give from 1s to 10min, not %q", o.Duration)
		}
	}
	if o.MaxBytes != "" {
		if s.bytes, err = units.ParseSize(o.MaxBytes); err != nil {
			return s, fmt.Errorf("--max-bytes: %w", err)
		}
		if s.bytes < leastBytes {
			return s, fmt.Errorf("--max-bytes: no link can be measured with %q: give 1MB at least, and some 10MB for each Mbit/s", o.MaxBytes)
		}
	}
	if s.reserved, err = units.ParsePortRange(o.ReservedPorts); err != nil {
		return s, fmt.Errorf("--reserved-ports: %w", err)
	}
	if needed := 2 * o.Flows; s.reserved.Len() < max(needed, leastPorts) {
		return s, fmt.Errorf("--reserved-ports: %s is too few: give the daemon and ab %d ports or more", s.reserved, max(needed, leastPorts))
	}
	if s.loads, err = o.patterns(); err != nil {
		return s, fmt.Errorf("--load: %w", err)
	}
	return s, o.Check()
}

func (o Options) patterns() (chosen []pattern, err error) {
	for _, name := range o.Load {
		if !slices.ContainsFunc(patterns, func(p pattern) bool { return p.name == name }) {
			return nil, fmt.Errorf("%q is no load: give down, up or both", name)
		}
		if o.isURL() && name != "down" {
			return nil, errors.New("a file can only be downloaded: run `headgate serve` on a host beyond the link to measure uploads")
		}
	}
	for _, p := range patterns {
		if slices.Contains(o.Load, p.name) || len(o.Load) == 0 && (!o.isURL() || p.name == "down") {
			chosen = append(chosen, p)
		}
	}
	return chosen, nil
}

// command is how to repeat the measurement, with no secret in it.
func (o Options) command(target string) []string {
	words := []string{"ab", target}
	if o.Quick {
		words = append(words, "--quick")
	}
	if o.QUIC {
		words = append(words, "--quic")
	}
	for _, flag := range [][3]string{
		{"--max-bytes", o.MaxBytes, ""}, {"--runs", strconv.Itoa(o.Runs), "0"}, {"--duration", o.Duration, ""},
		{"--load", strings.Join(o.Load, ","), ""}, {"--flows", strconv.Itoa(o.Flows), "4"},
		{"--reserved-ports", o.ReservedPorts, units.ReservedPorts}, {"--endpoint-cc", o.EndpointCC, "cubic"},
	} {
		if name, value, usual := flag[0], flag[1], flag[2]; value != usual {
			words = append(words, name, value)
		}
	}
	return words
}
