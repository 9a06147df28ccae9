// Package settings reads a TOML file whose keys are the names of a command's
// flags, and makes one from OpenWrt's UCI. docs/settings.md describes the format.
//
// The tag `file:"no"` keeps a flag out of the file. A flag with "password" at
// the end of its name takes its value exactly as written.
package settings

import (
	"errors"
	"fmt"
	"io/fs"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
	"github.com/pelletier/go-toml/v2/unstable"

	"headgate/internal/input"
)

const largestFile = 1 << 20

// File remembers where each setting came from.
type File struct {
	path  string
	lines map[string]int
}

// Load gives each flag its value from the file, unless it is one of those given
// on the command line. After an error the flags are not to be used.
func Load(path string, flags []*kong.Flag, given []string) (File, error) {
	text, err := read(path)
	if err != nil {
		return File{}, err
	}
	lines, err := apply(text, flags, given)
	if err != nil {
		return File{}, fmt.Errorf("%s: %w", path, err)
	}
	return File{path, lines}, nil
}

func read(path string) (string, error) {
	text, err := input.Text(path, largestFile)
	if failure, found := errors.AsType[*fs.PathError](err); found {
		return "", fmt.Errorf("cannot read the settings in %s (%w): give --config a file that this user may read", path, failure.Err)
	}
	return text, err
}

// Keys lists the flags that a file may set.
func Keys(flags []*kong.Flag) (keys []string) {
	for _, flag := range flags {
		if flag.Tag.Get("file") != "no" {
			keys = append(keys, flag.Name)
		}
	}
	return keys
}

func apply(text string, flags []*kong.Flag, given []string) (map[string]int, error) {
	document, err := input.ParseTOML(text)
	if err != nil {
		return nil, err
	}
	var faults input.Faults
	lines := map[string]int{}
	for _, node := range document.Children {
		if faults.Add(applyKey(node, flags, given, lines)) {
			break
		}
	}
	for _, name := range given {
		delete(lines, name)
	}
	return lines, faults.Err()
}

func applyKey(node *input.Node, flags []*kong.Flag, given []string, lines map[string]int) error {
	name := strings.TrimLeft(strings.ReplaceAll(strings.ToLower(strings.TrimSpace(node.Key)), "_", "-"), "-")
	index := slices.IndexFunc(flags, func(flag *kong.Flag) bool { return flag.Name == name })
	switch {
	case node.IsHeading:
		return fmt.Errorf(`line %d: the file has no sections, so delete the heading %q: each key stands alone, like link = "eth0"`, node.Line, node.Key)
	case index < 0 && node.Kind == unstable.Table && len(node.Children) > 0:
		return node.UnknownKey(suggest(name+"-"+node.Children[0].Key, Keys(flags)))
	case index < 0:
		return node.UnknownKey(suggest(name, Keys(flags)))
	case flags[index].Tag.Get("file") == "no":
		return fmt.Errorf("line %d: %s cannot be set in a file: delete the line, and give --%[2]s on the command line", node.Line, name)
	case lines[name] != 0:
		return fmt.Errorf("line %d: %s is already set on line %d: keep one of the two", node.Line, name, lines[name])
	}
	lines[name] = node.Line
	values, err := flatten(nil, node)
	if err == nil && !slices.Contains(given, name) {
		err = set(flags[index], values)
	}
	if err != nil {
		return fmt.Errorf("line %d: %s: %w", node.Line, name, err)
	}
	return nil
}

func suggest(wrong string, keys []string) string {
	// These are what other programs, and the help, call a setting.
	meant := map[string]string{
		"interface": "link", "iface": "link", "device": "link", "dev": "link", "wan": "link",
		"controller": "cc", "algorithm": "cc", "congestion": "cc", "congestion-control": "cc",
		"debug": "verbose", "log-level": "verbose", "v": "verbose", "listen": "http", "metrics": "http", "password": "http-password",
		"delay": "target", "latency": "target", "ingress": "down", "egress": "up", "upload": "up", "priority": "weight",
	}[wrong]
	if !slices.Contains(keys, meant) {
		meant = input.Nearest(wrong, keys)
	}
	if meant == "" {
		return "delete it, or see `headgate run --help` for the keys"
	}
	return fmt.Sprintf("did you mean %q?", meant)
}

// flatten appends a value, or all those of a list.
func flatten(values []*input.Node, node *input.Node) (_ []*input.Node, err error) {
	if node.Kind == unstable.Table {
		return nil, errors.New("it cannot be a table: give it one value, or a list in [brackets]")
	}
	if node.Kind != unstable.Array {
		return append(values, node), nil
	}
	for _, item := range node.Children {
		if values, err = flatten(values, item); err != nil {
			return nil, err
		}
	}
	return values, nil
}

var switches = map[string]bool{"true": true, "yes": true, "on": true, "1": true, "false": false, "no": false, "off": false, "0": false}

func set(flag *kong.Flag, values []*input.Node) error {
	if flag.IsSlice() {
		return setList(flag, values)
	}
	if len(values) != 1 {
		return errors.New("it takes one value, not a list")
	}
	if err := input.CheckLength(values[0].Text); err != nil {
		return err
	}
	text := plain(values[0])
	on, isSwitch := switches[strings.ToLower(text)]
	switch {
	case flag.IsBool() && !isSwitch:
		return fmt.Errorf("%q is neither true nor false: write one of those", text)
	case flag.IsBool():
		flag.Target.SetBool(on)
		return nil
	case flag.Enum != "" && text != "":
		if text = strings.ToLower(text); isSwitch && flag.EnumMap()["on"] {
			text = map[bool]string{true: "on", false: "off"}[on]
		}
		if !flag.EnumMap()[text] {
			return fmt.Errorf("%q is not a choice: write one of %s", values[0].Text, strings.Join(flag.EnumSlice(), ", "))
		}
	case values[0].Kind == unstable.Bool:
		return fmt.Errorf(`it is not a switch: write %s = "%s", or delete the line`, flag.Name, flag.PlaceHolder)
	case strings.HasSuffix(flag.Name, "password"):
		text = values[0].Text
	}
	if text == "" {
		return nil // the default stands
	}
	return flag.Parse(kong.ScanFromTokens(kong.Token{Type: kong.FlagValueToken, Value: text}), flag.Target)
}

func setList(flag *kong.Flag, values []*input.Node) error {
	var items []string
	for _, v := range values {
		// An item of a flag with the tag sep:"none" may have commas.
		for item := range strings.FieldsFuncSeq(plain(v), func(r rune) bool { return flag.Tag.Sep != -1 && strings.ContainsRune(", \t\n", r) }) {
			if err := input.CheckLength(item); err != nil {
				return err
			}
			items = append(items, item)
		}
	}
	flag.Target.Set(reflect.ValueOf(items))
	return nil
}

// plain drops the spaces around text, and the separators in a number.
func plain(value *input.Node) string {
	if value.Kind == unstable.Integer || value.Kind == unstable.Float {
		return strings.ReplaceAll(value.Text, "_", "")
	}
	return strings.TrimSpace(value.Text)
}

var flagMention = regexp.MustCompile(`--([a-z][a-z0-9-]*)`)

// Locate adds the file and the line to an error about a flag that the file has set. It keeps any error brief.
func (f File) Locate(err error) error {
	if err == nil {
		return nil
	}
	err = input.Brief(err)
	text := err.Error()
	// After the first colon comes advice, which may name flags that are not at fault.
	subject, _, _ := strings.Cut(text, ": ")
	for _, mention := range flagMention.FindAllStringSubmatch(subject, -1) {
		if line := f.lines[mention[1]]; line != 0 {
			return input.Reworded(err, fmt.Sprintf("%s: line %d: %s", f.path, line, strings.Replace(text, mention[0], mention[1], 1)))
		}
	}
	return err
}

// Changed names the flags whose values differ between two sets of the same flags.
func Changed(before, after []*kong.Flag) (names []string) {
	for i, flag := range before {
		if !reflect.DeepEqual(flag.Target.Interface(), after[i].Target.Interface()) {
			names = append(names, flag.Name)
		}
	}
	return names
}
