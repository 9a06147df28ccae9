package input

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"
)

// longestValue bounds one value of a TOML file, or one item of a list, in bytes.
const longestValue = 16 << 10

// Node is a table, a list or a value of a TOML file, as it was written. go-toml's decoder forgets the lines.
type Node struct {
	// Key is empty for the file itself, and for an item of a list.
	Key  string
	Line int
	// Kind is Table or Array for one that has Children, however it was written.
	Kind     unstable.Kind
	Text     string
	Children []*Node
	// IsHeading tells [table] from other ways to write one.
	IsHeading bool
}

// Document is a TOML file that has been parsed.
type Document struct {
	Node
	// Source is the text, with True and 0X in the lower case that TOML asks for.
	Source []byte
}

// ParseTOML takes time in proportion to the text. Its error begins with the line, and repeats
// no value, which may be a password.
func ParseTOML(text string) (*Document, error) {
	d := &Document{Node: Node{Kind: unstable.Table}, Source: []byte(text)}
	capitals := regexp.MustCompile(`(?im)^[ \t]*[\w"'-]+[ \t]*=[ \t]*(true|false|0x[0-9a-f_]+)[ \t]*(#|$)`)
	for _, at := range capitals.FindAllStringSubmatchIndex(text, -1) {
		copy(d.Source[at[2]:at[3]], strings.ToLower(text[at[2]:at[3]]))
	}
	b, table := builder{source: d.Source, line: 1, tables: map[place]*Node{}}, &d.Node
	var parser unstable.Parser
	for parser.Reset(d.Source); parser.NextExpression(); {
		if expression := parser.Expression(); expression.Kind == unstable.KeyValue {
			b.addKeyValue(table, expression)
		} else {
			table = b.addHeading(&d.Node, expression)
		}
	}
	if fault, failed := errors.AsType[*unstable.ParserError](parser.Error()); failed {
		// The end of the text is on its last line.
		offset := min(int(parser.Range(fault.Highlight).Offset), len(strings.TrimRight(text, "\n")))
		line, _, _ := strings.Cut(text[strings.LastIndexByte(text[:offset], '\n')+1:], "\n")
		return nil, Brief(fmt.Errorf("line %d: %s", 1+strings.Count(text[:offset], "\n"), advise(strings.TrimSpace(line), fault.Message)))
	}
	return d, parser.Error()
}

type place struct {
	parent *Node
	key    string
}

type builder struct {
	source       []byte
	offset, line int
	tables       map[place]*Node
}

// add gives a node that has no position of its own the line of the one before it.
func (b *builder) add(parent *Node, key string, kind unstable.Kind, at *unstable.Node) *Node {
	if offset := int(at.Raw.Offset); offset > b.offset {
		b.line, b.offset = b.line+bytes.Count(b.source[b.offset:offset], []byte("\n")), offset
	}
	node := &Node{Key: key, Line: b.line, Kind: kind}
	parent.Children = append(parent.Children, node)
	return node
}

// enter finds or makes the table, or the list of tables, that a part of a key names.
func (b *builder) enter(parent *Node, key *unstable.Node, kind unstable.Kind) *Node {
	if parent.Kind == unstable.Array {
		parent = parent.Children[len(parent.Children)-1]
	}
	at := place{parent, string(key.Data)}
	if b.tables[at] == nil {
		b.tables[at] = b.add(parent, at.key, kind, key)
	}
	return b.tables[at]
}

func (b *builder) addHeading(table *Node, heading *unstable.Node) *Node {
	for keys := heading.Key(); keys.Next(); {
		kind := unstable.Table
		if keys.IsLast() && heading.Kind == unstable.ArrayTable {
			kind = unstable.Array
		}
		table = b.enter(table, keys.Node(), kind)
		if table.IsHeading = true; kind == unstable.Array {
			return b.add(table, "", unstable.Table, keys.Node())
		}
	}
	return table
}

func (b *builder) addKeyValue(table *Node, pair *unstable.Node) {
	for keys := pair.Key(); keys.Next(); {
		if keys.IsLast() {
			b.fill(b.add(table, string(keys.Node().Data), unstable.Invalid, keys.Node()), pair.Value())
		} else {
			table = b.enter(table, keys.Node(), unstable.Table)
		}
	}
}

func (b *builder) fill(node *Node, value *unstable.Node) {
	switch node.Kind = value.Kind; value.Kind {
	case unstable.InlineTable:
		node.Kind = unstable.Table
		for pairs := value.Children(); pairs.Next(); {
			b.addKeyValue(node, pairs.Node())
		}
	case unstable.Array:
		for items := value.Children(); items.Next(); {
			b.fill(b.add(node, "", unstable.Invalid, items.Node()), items.Node())
		}
	default:
		node.Text = string(value.Data)
	}
}

// UnknownKey refuses the node's key.
func (n *Node) UnknownKey(advice string) error {
	return fmt.Errorf("line %d: unknown key %q: %s", n.Line, n.Key, advice)
}

// CheckLength refuses a value that is longer than any that has a meaning.
func CheckLength(value string) error {
	if len(value) > longestValue {
		return fmt.Errorf("a value of %d bytes is over the limit of %d KiB: shorten it", len(value), longestValue>>10)
	}
	return nil
}

// advise says how to mend a line that is not TOML.
func advise(line, complaint string) string {
	matches := func(pattern string) bool { return regexp.MustCompile(pattern).MatchString(line) }
	parts := regexp.MustCompile(`^([\w-]+)\s*=\s*([^#]*?)\s*(#.*)?$`).FindStringSubmatch(line)
	switch {
	case strings.HasPrefix(line, "```"):
		return "this is a Markdown code fence, not TOML: delete it, and the one that closes it"
	case matches(`[=,\[]\s*[“”„‘’]|=\s*"[^"]*[“”][^"]*$`):
		return `TOML cannot read curly quotes: use straight ones, like "20ms"`
	case strings.HasPrefix(line, ";"), strings.HasPrefix(line, "//"):
		return "a comment begins with #"
	case parts == nil && matches(`^-*([\w-]+)(:\s*|\s+)[^=\s]`):
		return `this is not TOML: write each setting as key = "value"`
	case parts == nil:
		return complaint + `: write each setting as key = "value", and a list as key = ["one", "two"]`
	case parts[2] == "":
		return fmt.Sprintf("%s has no value: give it one, or delete the line", parts[1])
	case !strings.ContainsAny(parts[2], `"'[`):
		return fmt.Sprintf(`the value of %s needs quotes: write %[1]s = "..."`, parts[1])
	case strings.Contains(parts[2], `\`):
		return complaint + ": put a value that has a backslash in 'single quotes'"
	}
	return fmt.Sprintf(`%s: write %s = "value", or a list as %[2]s = ["one", "two"]`, complaint, parts[1])
}
