package bench

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"headgate/bench/internal/isp"
	"headgate/bench/internal/lab"
	"headgate/bench/internal/report"
	"headgate/bench/internal/scenario"
	"headgate/cc"
	"headgate/internal/units"
)

const (
	// quickDuration fits the four runs of the bare command into 45 s.
	quickDuration = 9 * time.Second
	mostRandom    = 10_000
)

// plan is the command line, checked.
type plan struct {
	Options
	cases  []scenario.Case
	arms   []string // passthrough and the controllers
	rivals []lab.Rival
	inputs scenario.Inputs
}

func newPlan(o Options) (*plan, error) {
	if o.Busy != 0 || o.Known != nil || o.Bridge {
		return nil, errors.New("--busy, --known and --bridge apply only to the scenario isp")
	}
	if err := o.checkSearch(); err != nil {
		return nil, err
	}
	p, err := planArms(o)
	if err == nil && o.Search == 0 {
		p.cases, err = cases(o, &p.inputs)
	}
	if err == nil {
		err = p.checkSweptOptions()
	}
	if err == nil && o.Simulate {
		err = p.keepSimulated()
	}
	return p, err
}

// planArms is a plan that has no cases yet.
func planArms(o Options) (p *plan, err error) {
	p = &plan{Options: o}
	switch {
	case o.Runs < 0 || o.Flows < 0:
		return nil, errors.New("--runs and --flows must be at least 1")
	case o.Random < 0 || o.Random > mostRandom:
		return nil, fmt.Errorf("--random must be from 1 to %d", mostRandom)
	case o.QUIC != "" && o.QUIC != "pass" && o.QUIC != "tcp":
		return nil, fmt.Errorf("--quic must be pass or tcp, not %q", o.QUIC)
	case !slices.Contains([]string{"", "auto", "on", "off"}, o.Shim):
		return nil, fmt.Errorf("--shim must be auto, on or off, not %q", o.Shim)
	case o.Runs == 0 && slices.Contains(o.Scenarios, "all"):
		p.Runs = 3
	case o.Runs == 0:
		p.Runs = 1
	}
	if _, err := units.ParseDuration(cmp.Or(o.Target, "0")); err != nil {
		return nil, fmt.Errorf("--target: %w", err)
	}
	if p.arms, err = arms(o); err != nil {
		return nil, err
	}
	if p.rivals, err = lab.ParseRivals(o.Against); err != nil {
		return nil, fmt.Errorf("--against: %w", err)
	}
	if o.Simulate {
		if err := p.checkSimulation(); err != nil {
			return nil, err
		}
	}
	return p, nil
}

// splitNames splits at commas, except those between a controller's options: "bfa:on=1ms,off=0ms,sweet" is two.
func splitNames(list string) (names []string) {
	for part := range strings.SplitSeq(list, ",") {
		head, _, _ := strings.Cut(part, ":")
		if len(names) > 0 && strings.Contains(head, "=") {
			names[len(names)-1] += "," + part
		} else {
			names = append(names, strings.TrimSpace(part))
		}
	}
	return names
}

func arms(o Options) ([]string, error) {
	arms := []string{report.Passthrough}
	for _, name := range splitNames(cmp.Or(strings.Join(o.CC, ","), "knee")) {
		if strings.EqualFold(name, report.Passthrough) {
			continue
		}
		if _, err := cc.Lookup(name); err != nil {
			return nil, err
		}
		if !slices.Contains(arms, name) {
			arms = append(arms, name)
		}
	}
	if o.NoPassthrough {
		arms = arms[1:]
	}
	if len(arms) == 0 && len(o.Against) == 0 {
		return nil, errors.New("--no-passthrough leaves nothing to run: name a controller with --cc")
	}
	return arms, nil
}

func cases(o Options, inputs *scenario.Inputs) (cases []scenario.Case, err error) {
	overrides := scenario.Overrides{Down: o.Down, Up: o.Up, RTT: o.RTT, Buffer: o.Buffer, Flows: o.Flows, Duration: o.Duration, Seed: o.Seed, Inputs: inputs}
	overrides.Gateway = scenario.Gateway{Offloads: o.Offloads, PPPoE: o.PPPoE, Flowtable: o.Flowtable}
	if o.Trace != "" {
		if overrides.Traces, err = scenario.ReadTraces(o.Trace, inputs); err != nil {
			return nil, fmt.Errorf("--trace: %w", err)
		}
	}
	if overrides.Sweeps, err = scenario.ParseSweeps(o.Sweep); err != nil {
		return nil, fmt.Errorf("--sweep: %w", err)
	}
	if len(o.Sweep) > 0 && (len(o.Scenarios) == 0 || o.Random > 0) {
		return nil, errors.New("--sweep needs a scenario and no --random, as in: headgate bench cable-down --sweep rtt=10ms,50ms")
	}
	names := o.Scenarios
	if len(names) == 0 && o.Random == 0 {
		if o.Trace == "" {
			return quickCases(overrides)
		}
		names = []string{"cellular"}
	}
	if cases, err = openEach(names, overrides); err != nil {
		return nil, err
	}
	drawn, err := scenario.Random(o.Random, overrides)
	return append(cases, drawn...), err
}

func openEach(names []string, overrides scenario.Overrides) (cases []scenario.Case, err error) {
	for _, name := range names {
		more, err := scenario.Open(name, overrides)
		if err != nil {
			return nil, err
		}
		cases = append(cases, more...)
	}
	return cases, nil
}

// quickCases is a first look: too short to be judged, unless the link is so slow or long that it needs the usual time.
func quickCases(overrides scenario.Overrides) ([]scenario.Case, error) {
	cases, err := openEach([]string{"household"}, overrides)
	for i := range cases {
		c := &cases[i]
		c.Targets = nil
		if !overrides.Duration.Given && c.Duration < time.Minute && c.Settle() < quickDuration/2 {
			c.Duration = quickDuration
			for i := range c.Loads {
				c.Loads[i].Stop = quickDuration
			}
		}
	}
	return cases, err
}

var unsafeInFileName = regexp.MustCompile(`[^\pL\d_.=-]+`)

func fileName(c *scenario.Case, arm string, run int) string {
	return unsafeInFileName.ReplaceAllString(fmt.Sprintf("%s-%s-%d", c.ID(), arm, run), "-")
}

func (p *plan) recordPath(c *scenario.Case, arm string, run int) string {
	return filepath.Join(p.Record, fileName(c, arm, run)+".jsonl")
}

// daemonArguments is empty for passthrough. Runs count from 1.
func (p *plan) daemonArguments(c *scenario.Case, arm string, run int) []string {
	if arm == report.Passthrough {
		return nil
	}
	controller, target := p.controller(c, arm)
	args := []string{"--cc", controller}
	for _, load := range c.Loads {
		if load.Weight > 0 {
			args = append(args, "--weight", fmt.Sprint(lab.HostAddress(load.Host), "=", load.Weight))
		}
	}
	if p.Record != "" {
		args = append(args, "--record", p.recordPath(c, arm, run))
	}
	for _, flag := range [][2]string{{"--quic", p.QUIC}, {"--shim", p.Shim}, {"--target", target}} {
		if flag[1] != "" {
			args = append(args, flag[:]...)
		}
	}
	return args
}

func writeList(w io.Writer) error {
	entries, err := scenario.List()
	if err != nil {
		return err
	}
	var table report.Table
	table.Add("scenario", "cases", "what it shows")
	for _, entry := range entries {
		table.Add(entry.Name, strings.Join(entry.Cases, ", "), entry.Description)
	}
	table.Add(isp.Name, "down, up, isolation, sector, plans, reload, cost", "A provider's gateway in front of 100 modems; not part of 'all'")
	return table.WriteText(w)
}
