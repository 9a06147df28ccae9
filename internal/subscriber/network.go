package subscriber

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"headgate/internal/input"
	"headgate/internal/units"
)

const (
	largestNetwork = 32 << 20
	mostNodes      = 50_000
	deepestNode    = 32
	// longestNodeName is in characters. A longer one is refused, as cutting could join two.
	longestNodeName = 250

	downKey, upKey, childrenKey = "downloadBandwidthMbps", "uploadBandwidthMbps", "children"
	exampleNetwork              = `{"Hill": {"` + downKey + `": 100, "` + upKey + `": 20}}`
)

// Network is the tree of sites and sectors that a file describes.
type Network struct {
	// Nodes are in the order of the file, so each is followed by all that lie beneath it.
	Nodes []*Node

	path         string
	byName, byID map[string]*Node
	// byLowerName has nil for names that only their letter case tells apart.
	byLowerName map[string]*Node
}

// ReadNetwork reads all of LibreQoS's network.json or none of it. docs/subscriber-list.md describes the format.
func ReadNetwork(path string) (*Network, error) {
	text, err := readRegularFile(path, largestNetwork)
	if err != nil {
		return nil, err
	}
	network, err := parseNetwork(text)
	if err != nil {
		return nil, input.Brief(fmt.Errorf("%s: %w", path, err))
	}
	network.path = path
	return network, nil
}

// networkReader goes token by token, as a decoded map would hide repeated keys, their order and their lines.
type networkReader struct {
	*Network
	text   string
	tokens *json.Decoder
	// offsets has the place of each node's name.
	offsets map[*Node]int64
	faults  input.Faults
}

func parseNetwork(text string) (*Network, error) {
	if strings.TrimSpace(text) == "" {
		return nil, atLine(1, "the file is empty, as if half-written: for a network with no sites, write {}")
	}
	r := &networkReader{
		Network: &Network{byName: map[string]*Node{}, byID: map[string]*Node{}, byLowerName: map[string]*Node{}},
		text:    text, tokens: json.NewDecoder(strings.NewReader(text)), offsets: map[*Node]int64{},
	}
	// After this check no token can fail.
	if err, isBad := errors.AsType[*json.SyntaxError](json.Unmarshal([]byte(text), &struct{}{})); isBad {
		return nil, atLine(r.lineAt(err.Offset-1), "this is not JSON (%w): check the commas, quotes and braces up to here, and remove any comment", err)
	}
	r.tokens.UseNumber()
	if r.token() != json.Delim('{') {
		return nil, atLine(r.line(), "this is no network: write an object of sites, like %s", exampleNetwork)
	}
	isEmpty := !r.tokens.More()
	if r.readChildren(nil, 1); len(r.faults) == 0 && len(r.Nodes) == 0 && !isEmpty {
		return nil, atLine(1, "the file has no site: write {} for a network with none, or sites like %s", exampleNetwork)
	}
	return r.Network, r.faults.Err()
}

func (r *networkReader) token() json.Token {
	token, _ := r.tokens.Token()
	return token
}

// value returns the text of a string, and the JSON of anything else.
func (r *networkReader) value() string {
	var raw json.RawMessage
	var text string
	if _ = r.tokens.Decode(&raw); raw[0] == '"' {
		_ = json.Unmarshal(raw, &text)
		return oneLine(text)
	}
	return string(raw)
}

// atObject says whether the value of the last key is an object.
func (r *networkReader) atObject() bool {
	return strings.HasPrefix(strings.TrimLeft(r.text[r.tokens.InputOffset():], ": \t\n"), "{")
}

func (r *networkReader) lineAt(offset int64) int { return 1 + strings.Count(r.text[:offset], "\n") }

func (r *networkReader) line() int { return r.lineAt(r.tokens.InputOffset()) }

func (r *networkReader) fault(at *Node, format string, values ...any) {
	r.faults.Add(atLine(r.line(), "at %q: %w", strings.Join(at.Path(), " > "), fmt.Errorf(format, values...)))
}

// hasKey is false at an object's end, and once there is no use in reading on.
func (r *networkReader) hasKey() bool {
	return len(r.faults) <= input.MostFaults && len(r.Nodes) <= mostNodes && r.tokens.More()
}

// readChildren reads the rest of an object whose keys are names.
func (r *networkReader) readChildren(parent *Node, depth int) {
	for r.hasKey() {
		name, _ := r.token().(string)
		node := &Node{Name: oneLine(name), Parent: parent}
		switch {
		case !r.atObject() && parent == nil:
			r.value() // a comment or a version
		case !r.atObject():
			r.fault(node, "a node must be an object: write it like %s", exampleNetwork)
			r.value()
		case depth > deepestNode:
			r.fault(node, "the tree is over the limit of %d levels: leave out nodes that are no bottleneck", deepestNode)
			r.value()
		default:
			r.add(node)
			r.readNode(node, depth)
		}
	}
	r.token()
}

func (r *networkReader) add(node *Node) {
	switch namesake := r.byName[node.Name]; {
	case node.Name == "" || utf8.RuneCountInString(node.Name) > longestNodeName:
		r.fault(node, "a node needs a name of 1 to %d characters: rename it", longestNodeName)
	case namesake != nil && node.IsWithin(namesake):
		r.fault(node, "this is a cycle, as %q of line %d lies beneath itself: rename or remove one", node.Name, r.lineAt(r.offsets[namesake]))
	case namesake != nil:
		r.fault(node, "the name %q is given twice, first on line %d: rename one", node.Name, r.lineAt(r.offsets[namesake]))
	case len(r.Nodes) == mostNodes:
		r.fault(node, "the tree is over the limit of %d nodes: leave out those that are no bottleneck", mostNodes)
	default:
		r.byName[node.Name], r.offsets[node] = node, r.tokens.InputOffset()
		claimOnce(r.byLowerName, strings.ToLower(node.Name), node)
	}
	r.Nodes = append(r.Nodes, node)
}

// claimOnce leaves nil under a key that two nodes have.
func claimOnce(nodes map[string]*Node, key string, node *Node) {
	if _, isTaken := nodes[key]; isTaken {
		node = nil
	}
	nodes[key] = node
}

var nodeKeys = map[string]string{
	"downloadbandwidthmbps": downKey, "uploadbandwidthmbps": upKey, childrenKey: childrenKey, "virtual": "virtual", "type": "type", "id": "id",
}

var keySeparators = strings.NewReplacer("_", "", "-", "", " ", "")

func (r *networkReader) readNode(node *Node, depth int) {
	seen, isVirtual := map[string]bool{}, false
	for r.token(); r.hasKey(); {
		written, _ := r.token().(string)
		plain := keySeparators.Replace(strings.ToLower(written))
		key := nodeKeys[plain]
		if seen[key] {
			r.fault(node, "%q is given twice: keep one", key)
		}
		if seen[key] = key != ""; key == childrenKey && r.atObject() {
			r.token()
			r.readChildren(node, depth+1)
			continue
		}
		switch value := r.value(); key {
		case downKey:
			node.Down = r.rate(node, key, value)
		case upKey:
			node.Up = r.rate(node, key, value)
		case "virtual":
			isVirtual = isVirtual || strings.EqualFold(value, "true")
		case "type":
			isVirtual = isVirtual || strings.EqualFold(value, "virtual")
		case "id":
			claimOnce(r.byID, value, node)
		case childrenKey:
			if !isBlank(strings.Trim(value, "[] \t\n")) {
				r.fault(node, "%q must be an object with a key for each name, like %s", key, exampleNetwork)
			}
		default:
			if meant := mistypedKey(plain); meant != "" {
				r.fault(node, "the key %q is unknown: did you mean %q?", written, meant)
			}
		}
	}
	if r.token(); isVirtual {
		node.Down, node.Up = 0, 0
	}
}

// mistypedKey returns the key that an unknown one may stand for, if ignoring it could lose something.
func mistypedKey(plain string) string {
	const mostSlips = 2
	for _, key := range []string{downKey, upKey, childrenKey} {
		known := strings.ToLower(key)
		isCut := len(plain) >= len("child") && strings.HasPrefix(known, plain)
		if isCut || max(len(plain)-len(known), len(known)-len(plain)) <= mostSlips && input.Slips(plain, known) <= mostSlips {
			return key
		}
	}
	return ""
}

// rate is zero for no ceiling.
func (r *networkReader) rate(node *Node, key, text string) float64 {
	written := text
	if number, err := strconv.ParseFloat(text, 64); isBlank(text) || err == nil && number == 0 {
		return 0
	} else if err == nil {
		text = strconv.FormatFloat(number, 'f', -1, 64) + " Mbit"
	}
	rate, err := units.ParseRate(text)
	if err != nil {
		r.fault(node, "%s: %q is no rate: give a number of Mbit/s, like 100 or 2.5, or 0 for no ceiling", key, written)
	}
	return rate
}

// find returns the node that a row of the list names, or nil if it names none. As in LibreQoS, a known ID wins.
func (n *Network) find(name, id string) (*Node, error) {
	if node := n.byID[id]; node != nil && !isBlank(id) {
		return node, nil
	}
	switch node := cmp.Or(n.byName[name], n.byLowerName[strings.ToLower(name)]); {
	case node != nil || isBlank(name) && isBlank(id):
		return node, nil
	case isBlank(name):
		return nil, fmt.Errorf("no single node of %s has the ID %q: give the parent's name", n.path, id)
	}
	var names []string
	for _, node := range n.Nodes {
		names = append(names, node.Name)
	}
	if meant := input.Nearest(name, names); meant != "" {
		return nil, fmt.Errorf("the parent %q is not in %s: did you mean %q?", name, n.path, meant)
	}
	return nil, fmt.Errorf("the parent %q is not in %s: add it there, or leave the cell empty", name, n.path)
}
