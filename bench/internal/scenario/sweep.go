package scenario

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// mostVariants bounds the combinations of a scenario's sweeps.
const mostVariants = 1000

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

// variants resolves the scenario once for each combination of its sweeps' values. The last sweep turns fastest.
func variants(text string, o Overrides, resolve func(*file) ([]Case, error)) (cases []Case, err error) {
	f, err := parse(text)
	if err != nil {
		return nil, err
	}
	sweeps, err := f.sweeps(text, o)
	if err != nil {
		return nil, err
	}
	for _, settings := range combine(sweeps) {
		more, err := variant(text, settings, resolve)
		if err != nil && len(settings) > 0 {
			err = fmt.Errorf("with%s: %w", describe(settings), err)
		}
		if err != nil {
			return nil, err
		}
		cases = append(cases, more...)
	}
	return cases, nil
}

func variant(text string, settings []Setting, resolve func(*file) ([]Case, error)) ([]Case, error) {
	f, err := parse(text) // again, for a copy that shares nothing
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
func (f *file) sweeps(text string, o Overrides) ([]Sweep, error) {
	var sweeps []Sweep
	var paths []string
	count := 1
	for i, sweep := range slices.Concat(o.Sweeps, f.Sweeps) {
		path := fullPath(sweep.Key)
		earlier := slices.Index(paths, path)
		if i >= len(o.Sweeps) && earlier >= 0 && earlier < len(o.Sweeps) {
			continue
		}
		culprit, err := sweep.check(text, o)
		if earlier >= 0 {
			err = errors.New("it is swept twice: put all its values in one list")
		}
		if count *= max(1, len(sweep.Values)); count > mostVariants {
			err = fmt.Errorf("the sweeps make over %d combinations: list fewer values", mostVariants)
		}
		switch {
		case err == nil:
			sweeps, paths = append(sweeps, sweep), append(paths, path)
		case i < len(o.Sweeps):
			return nil, fmt.Errorf("--sweep %s: %w", sweep.Key, err)
		default:
			return nil, fmt.Errorf("line %d: the sweep of %q: %w", lineOf(text, i-len(o.Sweeps), sweep.Key, culprit), sweep.Key, err)
		}
	}
	return sweeps, nil
}

// check tries each value on a copy of the scenario, and returns the one at fault, if any is.
func (s Sweep) check(text string, o Overrides) (culprit string, err error) {
	if s.Key == "" || len(s.Values) == 0 {
		return "", errors.New("it needs a key and values: " + sweepForm)
	}
	if flag := o.flagThatSets(fullPath(s.Key)); flag != "" {
		return "", fmt.Errorf("%s would replace every value: drop one of the two", flag)
	}
	f, err := parse(text)
	if err != nil {
		return "", err
	}
	seen := map[value]bool{}
	for _, v := range s.Values {
		if seen[v] {
			return v.text, fmt.Errorf("%q is listed twice: use --runs to repeat a case", v.text)
		}
		seen[v] = true
		if err := f.set(Setting{s.Key, v.text}); err != nil {
			return v.text, err
		}
	}
	return "", nil
}

var sweepHeading = regexp.MustCompile(`(?m)^[ \t]*(\[+[ \t]*sweep|sweep[ \t]*=)`)

// lineOf finds a file's sweep, counted from 0, and in it the key and then the value, as far as they are there.
func lineOf(text string, sweep int, key, value string) int {
	at := 0
	if headings := sweepHeading.FindAllStringIndex(text, sweep+1); len(headings) > 0 {
		at = headings[len(headings)-1][0]
	}
	for _, word := range []string{key, value} {
		for _, quote := range []string{`"`, `'`} {
			if found := strings.Index(text[at:], quote+word+quote); found >= 0 && word != "" {
				at += found
				break
			}
		}
	}
	return 1 + strings.Count(text[:at], "\n")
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
