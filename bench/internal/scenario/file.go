package scenario

import (
	"headgate/internal/input"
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

	document *input.Document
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
