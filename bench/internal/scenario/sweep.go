package scenario

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"headgate/internal/input"
)

// mostVariants bounds the combinations of a scenario's sweeps.
const mostVariants = 1000

// mostCases bounds those combinations times its cases.
const mostCases = 10_000

const sweepForm = `write each sweep as [[sweep]] with lines like key = "rtt" and values = ["10ms", "50ms"]`

// Sweep is the values that one key of a scenario takes in turn.
type Sweep struct {
	Key    string  `toml:"key"`
	Values []value `toml:"values"`
}

// value is a swept value as it was written: text, a number, true or false.
type value struct{ text string }

func (v *value) UnmarshalText(text []byte) error {
	v.text = strings.TrimSpace(string(text))
	return nil
}

// ParseSweeps reads the command line's, each like KEY=A,B,C.
func ParseSweeps(texts []string) ([]Sweep, error) {
	sweeps := make([]Sweep, len(texts))
	for i, text := range texts {
		key, list, found := strings.Cut(text, "=")
		if !found || strings.TrimSpace(key) == "" {
			return nil, fmt.Errorf("%q needs a key and its values, like rtt=10ms,50ms", text)
		}
		sweeps[i].Key = strings.TrimSpace(key)
		for item := range strings.SplitSeq(list, ",") {
			sweeps[i].Values = append(sweeps[i].Values, value{strings.TrimSpace(item)})
		}
	}
	return sweeps, nil
}

// Setting is the value that a swept key has in one case.
type Setting struct{ Key, Value string }

// Option is the setting of a key like cc.bfa.on, which changes a controller and not the scenario.
type Option struct{ Controller, Name, Value string }

func (s Setting) option() (Option, bool) {
	table, rest, _ := strings.Cut(strings.ToLower(s.Key), ".")
	controller, name, _ := strings.Cut(rest, ".")
	return Option{controller, name, s.Value}, table == "cc"
}

// check leaves the name and the value to the controller.
func (o Option) check() error {
	if o.Controller == "" || o.Name == "" {
		return errors.New("name a controller and its option, like cc.bfa.on; to compare whole controllers, list them in --cc")
	}
	return nil
}

// Options lists the swept options of controllers.
func (c *Case) Options() (options []Option) {
	for _, s := range c.Swept {
		if option, isOption := s.option(); isOption {
			options = append(options, option)
		}
	}
	return options
}

// variants resolves the scenario once for each combination of its sweeps' values. The last sweep turns fastest.
func (f *file) variants(o Overrides, resolve func(*file) ([]Case, error)) (cases []Case, err error) {
	sweeps, err := f.sweeps(o)
	if err != nil {
		return nil, err
	}
	for _, settings := range combine(sweeps) {
		more, err := variant(f.document, settings, resolve)
		if err != nil && len(settings) > 0 {
			err = fmt.Errorf("with%s: %w", describe(settings), err)
		}
		if err != nil {
			return nil, err
		}
		if cases = append(cases, more...); len(cases) > mostCases {
			return nil, fmt.Errorf("its sweeps make over %d cases: list fewer values", mostCases)
		}
	}
	return cases, nil
}

func variant(document *input.Document, settings []Setting, resolve func(*file) ([]Case, error)) ([]Case, error) {
	f, err := decode(document)
	for i := 0; i < len(settings) && err == nil; i++ {
		err = f.set(settings[i])
		key, isLinks := strings.CutPrefix(fullPath(settings[i].Key), "link.")
		for _, c := range f.Cases {
			if isLinks && c.Link != nil {
				c.Link.forget(key)
			}
		}
	}
	if err != nil {
		return nil, err
	}
	cases, err := resolve(f)
	for i := range cases {
		cases[i].Swept = settings
	}
	return cases, err
}

// sweeps checks the file's and the command line's. One of those replaces the file's for the same key.
func (f *file) sweeps(o Overrides) ([]Sweep, error) {
	var sweeps []Sweep
	var paths []string
	count := 1
	for i, sweep := range slices.Concat(o.Sweeps, f.Sweeps) {
		path := fullPath(sweep.Key)
		earlier := slices.Index(paths, path)
		if i >= len(o.Sweeps) && earlier >= 0 && earlier < len(o.Sweeps) {
			continue
		}
		place, err := sweep.check(f.document, o)
		if earlier >= 0 {
			err = errors.New("it is swept twice: put all its values in one list")
		}
		if count *= max(1, len(sweep.Values)); count > mostVariants {
			err = fmt.Errorf("the sweeps make over %d combinations: list fewer values", mostVariants)
		} else if (count+i)*len(f.document.Source) > largestSwept {
			err = fmt.Errorf("the file's size times its combinations is over the limit of %d MiB: list fewer values", largestSwept>>20)
		}
		switch {
		case err == nil:
			sweeps, paths = append(sweeps, sweep), append(paths, path)
		case i < len(o.Sweeps):
			return nil, fmt.Errorf("--sweep %s: %w", sweep.Key, err)
		default:
			return nil, at(item("sweep", i-len(o.Sweeps))+"."+place, fmt.Errorf("the sweep of %q: %w", sweep.Key, err))
		}
	}
	return sweeps, nil
}

// check tries each value on a copy of the scenario, and returns the path of what is at fault.
func (s Sweep) check(document *input.Document, o Overrides) (place string, err error) {
	if s.Key == "" || len(s.Values) == 0 {
		return "key", errors.New("it needs a key and values: " + sweepForm)
	}
	if flag := o.flagThatSets(fullPath(s.Key)); flag != "" {
		return "key", fmt.Errorf("%s would replace every value: drop one of the two", flag)
	}
	f, err := decode(document)
	if err != nil {
		return "key", err
	}
	seen := map[value]bool{}
	for i, v := range s.Values[:min(len(s.Values), mostVariants)] {
		if seen[v] {
			return item("values", i), fmt.Errorf("%q is listed twice: use --runs to repeat a case", v.text)
		}
		seen[v] = true
		if err := f.set(Setting{s.Key, v.text}); err != nil {
			return item("values", i), err
		}
	}
	return "key", nil
}

func combine(sweeps []Sweep) [][]Setting {
	combinations := [][]Setting{nil}
	for _, sweep := range sweeps {
		var longer [][]Setting
		for _, settings := range combinations {
			for _, v := range sweep.Values {
				longer = append(longer, append(slices.Clone(settings), Setting{sweep.Key, v.text}))
			}
		}
		combinations = longer
	}
	return combinations
}

// describe puts a space before each setting.
func describe(settings []Setting) (text string) {
	for _, s := range settings {
		text += " " + s.Key + "=" + s.Value
	}
	return text
}
