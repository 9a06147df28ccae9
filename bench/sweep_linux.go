package bench

import (
	"fmt"
	"slices"
	"strings"

	"headgate/bench/internal/report"
	"headgate/bench/internal/scenario"
	"headgate/cc"
	"headgate/internal/units"
)

// targetOption stands in a sweep for --target, which is the daemon's flag and no controller's option.
const targetOption = "target"

func family(arm string) string {
	name, _, _ := strings.Cut(strings.ToLower(arm), ":")
	return strings.TrimSpace(name)
}

func optionsOf(c *scenario.Case, arm string) []scenario.Option {
	return slices.DeleteFunc(c.Options(), func(o scenario.Option) bool { return o.Controller != family(arm) })
}

// controller is an arm's --cc and --target in one case. The arm keeps its name, so that the rows of a sweep pair up.
func (p *plan) controller(c *scenario.Case, arm string) (name, target string) {
	name, target = arm, p.Target
	for _, o := range optionsOf(c, arm) {
		algorithm, _ := cc.Lookup(arm) // the plan has checked it
		switch {
		case o.Name == targetOption && algorithm.TakesLimits():
			target = o.Value
		case strings.Contains(name, ":"):
			name += "," + o.Name + "=" + o.Value
		default:
			name += ":" + o.Name + "=" + o.Value
		}
	}
	return name, target
}

// sweptDetail is like "on=5ms, off=0ms", or empty.
func sweptDetail(c *scenario.Case, arm string) string {
	var settings []string
	for _, o := range optionsOf(c, arm) {
		settings = append(settings, o.Name+"="+o.Value)
	}
	return strings.Join(settings, ", ")
}

// checkSweptOptions tries each value. Without --cc, the swept controllers are the arms.
func (p *plan) checkSweptOptions() (err error) {
	var swept []string
	for _, c := range p.cases {
		for _, o := range c.Options() {
			if !slices.Contains(swept, o.Controller) {
				swept = append(swept, o.Controller)
			}
		}
	}
	if len(p.CC) == 0 && swept != nil {
		p.CC = swept
		if p.arms, err = arms(p.Options); err != nil {
			return fmt.Errorf("the sweep: %w", err)
		}
	}
	for _, name := range swept {
		if name == report.Passthrough || !slices.ContainsFunc(p.arms, func(arm string) bool { return family(arm) == name }) {
			return fmt.Errorf("the sweep varies an option of %s, which is not among the controllers: add it to --cc", name)
		}
	}
	for _, c := range p.cases {
		for _, arm := range p.arms {
			if err := p.checkOptions(&c, arm); err != nil {
				return fmt.Errorf("%s: %w", c.ID(), err)
			}
		}
	}
	return nil
}

func (p *plan) checkOptions(c *scenario.Case, arm string) error {
	options := optionsOf(c, arm)
	if len(options) == 0 {
		return nil
	}
	name, target := p.controller(c, arm)
	if _, err := cc.Lookup(name); err != nil || !slices.ContainsFunc(options, func(o scenario.Option) bool { return o.Name == targetOption }) {
		return err
	}
	if p.Target != "" {
		return fmt.Errorf("--target would replace every value of cc.%s.target: drop one of the two", family(arm))
	}
	if algorithm, _ := cc.Lookup(arm); algorithm.TakesLimits() {
		if length, err := units.ParseDuration(target); err != nil || length <= 0 {
			return fmt.Errorf("the target must be a time above zero, like 5ms, not %q", target)
		}
	}
	return nil
}
