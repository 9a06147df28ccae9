package scenario

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"headgate/internal/typed"
)

// file is a scenario as it is written. docs/bench.md describes each key.
type file struct {
	Description      string        `toml:"description"`
	Duration         Duration      `toml:"duration"`
	Warmup           Duration      `toml:"warmup"`
	ServerTimestamps *bool         `toml:"server_timestamps"`
	ServerICMP       *bool         `toml:"server_icmp"`
	Gateway          Gateway       `toml:"router"`
	Settle           Duration      `toml:"settle"`
	DaemonStart      Duration      `toml:"daemon_start"`
	Event            *eventTable   `toml:"event"`
	Link             linkTable     `toml:"link"`
	LAN              *lanTable     `toml:"lan"`
	Servers          []serverTable `toml:"server"`
	Cases            []caseTable   `toml:"case"`
	Sweeps           []Sweep       `toml:"sweep"`
}

type eventTable struct {
	Start Duration `toml:"start"`
	End   Duration `toml:"end"`
}

type linkTable struct {
	Down      Rate          `toml:"down"`
	Up        Rate          `toml:"up"`
	RTT       Duration      `toml:"rtt"`
	Buffer    Buffer        `toml:"buffer"`
	Loss      chance        `toml:"loss"`
	Reorder   chance        `toml:"reorder"`
	ReorderBy Duration      `toml:"reorder_by"`
	Policer   size          `toml:"policer"`
	Slots     Duration      `toml:"slots"`
	Cellular  *bool         `toml:"cellular"`
	DownTrace string        `toml:"down_trace"`
	UpTrace   string        `toml:"up_trace"`
	Changes   []changeTable `toml:"changes"`
	Repeat    Duration      `toml:"repeat"`
	Redraw    *redrawTable  `toml:"redraw"`
}

type changeTable struct {
	At      Duration `toml:"at"`
	Down    Rate     `toml:"down"`
	Up      Rate     `toml:"up"`
	RTT     Duration `toml:"rtt"`
	Silence Duration `toml:"silence"`
}

type redrawTable struct {
	Every   Duration   `toml:"every"`
	Down    []Rate     `toml:"down"`
	Up      []Rate     `toml:"up"`
	RTT     []Duration `toml:"rtt"`
	Silence Duration   `toml:"silence"`
}

type serverTable struct {
	Name      string   `toml:"name"`
	ExtraRTT  Duration `toml:"extra_rtt"`
	Rate      Rate     `toml:"rate"`
	Buffer    Buffer   `toml:"buffer"`
	Loss      chance   `toml:"loss"`
	Reorder   chance   `toml:"reorder"`
	ReorderBy Duration `toml:"reorder_by"`
	CC        string   `toml:"cc"`
}

type lanTable struct {
	Host   int    `toml:"host"`
	Down   Rate   `toml:"down"`
	Up     Rate   `toml:"up"`
	Buffer Buffer `toml:"buffer"`
}

type caseTable struct {
	Name    string        `toml:"name"`
	Link    *linkTable    `toml:"link"`
	LAN     *lanTable     `toml:"lan"`
	Loads   []loadTable   `toml:"loads"`
	Targets []targetTable `toml:"targets"`
}

type loadTable struct {
	Name      string    `toml:"name"`
	Kind      Kind      `toml:"kind"`
	Direction direction `toml:"direction"`
	Flows     *int      `toml:"flows"`
	Host      *int      `toml:"host"`
	Gateway   bool      `toml:"gateway"`
	Neighbour bool      `toml:"neighbour"`
	Weight    float64   `toml:"weight"`
	Server    string    `toml:"server"`
	Start     Duration  `toml:"start"`
	Stagger   Duration  `toml:"stagger"`
	Stop      Duration  `toml:"stop"`
	Rate      Rate      `toml:"rate"`
	Sizes     []size    `toml:"sizes"`
	Every     Duration  `toml:"every"`
	Reuse     bool      `toml:"reuse"`
}

type targetTable struct {
	Figure Figure `toml:"figure"`
	Min    string `toml:"min"`
	Max    string `toml:"max"`
}

// bareNumber finds a number without quotes where a key takes a unit.
var bareNumber = regexp.MustCompile(`\b((?:duration|warmup|settle|daemon_start|start|stagger|stop|end|down|up|rtt|extra_rtt|buffer|loss|reorder|reorder_by|policer|slots|repeat|at|silence|every|rate|sizes)[ \t]*=[ \t\[]*)([-+]?\d[\d._]*)([\s,}\]#]|$)`)

func parse(text string) (*file, error) {
	var f file
	err := toml.NewDecoder(strings.NewReader(text)).DisallowUnknownFields().Decode(&f)
	if strict, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		unknown := strict.Errors[0]
		line, _ := unknown.Position()
		key := unknown.Key()
		if key[0] == "sweep" {
			return nil, fmt.Errorf("line %d: unknown key %q: %s", line, key[len(key)-1], sweepForm)
		}
		return nil, fmt.Errorf("line %d: unknown key %q: %s", line, key[len(key)-1], suggestKey(key[len(key)-1]))
	}
	if invalid, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := invalid.Position()
		if advice := typed.Pasted(text, line); advice != "" {
			return nil, fmt.Errorf("line %d: %s", line, advice)
		}
		return nil, fmt.Errorf("line %d: %s", line, explain(strings.TrimPrefix(invalid.Error(), "toml: ")))
	}
	// The decoder gives the line of a bad value only if that is a string.
	if quoted := bareNumber.ReplaceAllString(text, `$1"$2"$3`); err != nil && quoted != text {
		if _, located := parse(quoted); located != nil {
			return nil, located
		}
	}
	return &f, err
}

// explain replaces what the decoder says of Go's types, and of a bare unit, with what to write.
func explain(message string) string {
	if strings.HasPrefix(message, "expected newline") {
		return message + `: put a value that has a unit in quotes, like "20ms"`
	}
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

// suggestKey says where a misplaced key belongs, or which known key a misspelt one is nearest to.
func suggestKey(unknown string) string {
	best, bestPlace, bestScore := "", "", -1
	var search func(table reflect.Type, place string)
	search = func(table reflect.Type, place string) {
		for table.Kind() == reflect.Slice || table.Kind() == reflect.Pointer {
			table = table.Elem()
		}
		if table.Kind() != reflect.Struct {
			return
		}
		for field := range table.Fields() {
			key := field.Tag.Get("toml")
			if key == "" {
				continue
			}
			if score := likeness(unknown, key); score > bestScore {
				best, bestPlace, bestScore = key, place, score
			}
			search(field.Type, fmt.Sprintf("in %q", key))
		}
	}
	search(reflect.TypeFor[file](), "at the top of the file")
	if bestScore < 50 {
		return "remove it, or see docs/bench.md for the keys"
	}
	return fmt.Sprintf("did you mean %q, %s?", best, bestPlace)
}

// likeness is the percentage of two words that is in their common beginning and end.
func likeness(a, b string) int {
	shortest, same := min(len(a), len(b)), 0
	for same < shortest && a[same] == b[same] {
		same++
	}
	for back := 1; same < shortest && a[len(a)-back] == b[len(b)-back]; back++ {
		same++
	}
	return 100 * same / max(len(a), len(b))
}
