package scenario

import (
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"headgate/internal/input"
)

//go:embed builtin/*.toml
var builtin embed.FS

// all is what the name "all" stands for, in order.
var all = []string{
	"cable-down", "cable-up", "cable-both", "crowd", "dialup", "dsl", "fibre", "satellite",
	"steps", "cellular", "leo", "slots", "outage", "reroute", "lossy", "shallow",
	"video", "web", "call", "hosts", "mixed-rtt", "elsewhere", "rival",
	"quic", "vpn", "vpn-both", "vpn-steps", "vpn-cellular", "vpn-silent", "mixed", "evening", "own", "joined", "weights",
	"reorder", "lossy-bbr", "bad-server", "hidden-rival", "thin-uplink", "slow-wifi", "page", "cold", "swarm",
}

// extras are built in, but run only by name.
var extras = []string{"household", "no-timestamps", "policer", "random-loss", "rare-loss", "steady"}

// Entry is a line of the list of built-in scenarios.
type Entry struct {
	Name, Description string
	Cases             []string // empty for a scenario of one case
}

// List describes the built-in scenarios.
func List() ([]Entry, error) {
	var entries []Entry
	for _, name := range slices.Concat(all, extras) {
		text, _ := builtinText(name)
		f, err := parse(text)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
		entry := Entry{Name: name, Description: f.Description}
		for _, c := range f.Cases {
			if c.Name != "" {
				entry.Cases = append(entry.Cases, c.Name)
			}
		}
		entries = append(entries, entry)
	}
	return entries, nil
}

func builtinText(name string) (string, bool) {
	text, err := builtin.ReadFile("builtin/" + name + ".toml")
	return string(text), err == nil
}

// Open returns the cases of "all", a built-in scenario or a file. NAME/CASE
// and FILE.toml/CASE choose one case.
func Open(argument string, o Overrides) ([]Case, error) {
	if argument == "all" {
		return openAll(o)
	}
	source, only := argument, ""
	if slash := strings.LastIndex(argument, "/"); slash >= 0 {
		before, after := argument[:slash], argument[slash+1:]
		if _, ok := builtinText(before); ok || filepath.Ext(before) == ".toml" {
			source, only = before, after
		}
	}
	cases, err := open(source, o)
	if err != nil || only == "" {
		return cases, err
	}
	var names []string
	for _, c := range cases {
		if !slices.Contains(names, c.argument()) {
			names = append(names, c.argument())
		}
	}
	if cases = slices.DeleteFunc(cases, func(c Case) bool { return c.Name != only }); len(cases) == 0 {
		return nil, fmt.Errorf("%s has no case %q: choose %s", source, only, strings.Join(names, " or "))
	}
	return cases, nil
}

func openAll(o Overrides) (cases []Case, err error) {
	for _, name := range all {
		more, err := open(name, o)
		if err != nil {
			return nil, err
		}
		cases = append(cases, more...)
	}
	return cases, nil
}

func open(source string, o Overrides) (cases []Case, err error) {
	if slices.Contains([]string{".csv", ".json", ".md"}, filepath.Ext(source)) {
		return nil, fmt.Errorf("%s is not a scenario: --csv, --json and --markdown take no file name, so write `> %[1]s`", source)
	}
	text, ok := builtinText(source)
	if !ok {
		text, err = input.Text(source, largestScenario)
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%q is neither a built-in scenario nor a file: see `headgate bench --list`", source)
	}
	if err != nil {
		return nil, err
	}
	if strings.TrimSpace(text) == "" {
		return nil, fmt.Errorf("%s is empty: docs/bench.md has a scenario to start from", source)
	}
	o.Inputs.keep(source, text)
	f, err := parse(text)
	if err == nil {
		o.store = &traceStore{}
		cases, err = f.variants(o, func(f *file) ([]Case, error) {
			return f.resolve(strings.TrimSuffix(filepath.Base(source), ".toml"), filepath.Dir(source), o)
		})
	}
	if err != nil && !ok && f != nil {
		err = f.withLine(err)
	}
	if err != nil {
		return nil, input.Brief(fmt.Errorf("%s: %w", source, err))
	}
	return cases, nil
}
