package scenario

import (
	"cmp"
	"encoding"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"headgate/internal/input"
)

// mostItems bounds each list of tables, such as a scenario's cases, but not a link's changes.
const mostItems = 1000

// parse checks a scenario's keys and values, and decodes it.
func parse(text string) (*file, error) {
	document, err := input.ParseTOML(text)
	if err != nil {
		return nil, err
	}
	var faults input.Faults
	if checkNode(&document.Node, reflect.TypeFor[file](), &faults); len(faults) > 0 {
		return nil, faults.Err()
	}
	return decode(document)
}

// decode returns a file that shares nothing with any other.
func decode(document *input.Document) (*file, error) {
	f := &file{document: document}
	err := toml.Unmarshal(document.Source, f)
	if invalid, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := invalid.Position()
		return nil, fmt.Errorf("line %d: %s", line, explain(strings.TrimPrefix(invalid.Error(), "toml: ")))
	}
	return f, err
}

// checkNode finds unknown keys and bad values. The decoder takes quadratic time over
// the first, and gives the line of the second only for a string.
func checkNode(node *input.Node, into reflect.Type, faults *input.Faults) (full bool) {
	for into.Kind() == reflect.Pointer || into.Kind() == reflect.Slice {
		into = into.Elem()
	}
	err := input.CheckLength(node.Text)
	value, isValue := reflect.TypeAssert[encoding.TextUnmarshaler](reflect.New(into))
	switch {
	case err != nil:
	case node.Kind == unstable.Array && len(node.Children) > mostItems && !isValue && into != reflect.TypeFor[changeTable]():
		err = fmt.Errorf("a list has %d items, and the limit is %d: split the scenario", len(node.Children), mostItems)
	case node.Kind == unstable.Table && (isValue || into.Kind() != reflect.Struct):
		err = errors.New("this must be a value, not a table")
	case isValue && node.Kind != unstable.Array:
		err = value.UnmarshalText([]byte(node.Text))
	}
	if err != nil {
		return faults.Add(fmt.Errorf("line %d: %w", node.Line, err))
	}
	lines := map[string]int{}
	return slices.ContainsFunc(node.Children, func(child *input.Node) bool {
		if node.Kind == unstable.Array {
			return checkNode(child, into, faults)
		}
		key := strings.ToLower(child.Key)
		switch field, known := fieldFor(into, key); {
		case lines[key] != 0 && !child.IsHeading:
			return faults.Add(fmt.Errorf("line %d: %s is already set on line %d: keep one of the two", child.Line, key, lines[key]))
		case known:
			lines[key] = child.Line
			return checkNode(child, field.Type, faults)
		case into == reflect.TypeFor[Sweep]():
			return faults.Add(child.UnknownKey(sweepForm))
		}
		return faults.Add(child.UnknownKey(suggestKey(child.Key)))
	})
}

// explain replaces what the decoder says of Go's types with what to write.
func explain(message string) string {
	if !strings.HasPrefix(message, "cannot ") {
		return message
	}
	for _, kind := range [][2]string{
		{"[]", "a list in [brackets], or a table with [[two]]"}, {"slice", "a list in [brackets], or a table with [[two]]"},
		{"Table", "a table"}, {"type int", "a whole number, without quotes"},
		{"type float", "a number, without quotes"}, {"type bool", "true or false, without quotes"}, {"type ", "text in quotes"},
	} {
		if _, wanted, _ := strings.Cut(message, " of "); strings.Contains(cmp.Or(wanted, message), kind[0]) {
			return "this value must be " + kind[1]
		}
	}
	return message
}

// suggestKey says where a misplaced key belongs, or which known key a misspelt one is near.
func suggestKey(unknown string) string {
	var keys []string
	places := map[string]string{}
	var gather func(table reflect.Type, place string)
	gather = func(table reflect.Type, place string) {
		for table.Kind() == reflect.Slice || table.Kind() == reflect.Pointer {
			table = table.Elem()
		}
		if table.Kind() != reflect.Struct {
			return
		}
		for field := range table.Fields() {
			if key := field.Tag.Get("toml"); key != "" {
				keys, places[key] = append(keys, key), cmp.Or(places[key], place)
				gather(field.Type, fmt.Sprintf("in %q", key))
			}
		}
	}
	gather(reflect.TypeFor[file](), "at the top of the file")
	if meant := input.Nearest(strings.ToLower(unknown), keys); meant != "" {
		return fmt.Sprintf("did you mean %q, %s?", meant, places[meant])
	}
	return "remove it, or see docs/bench.md for the keys"
}
