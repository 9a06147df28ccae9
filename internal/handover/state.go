package handover

import (
	"net/netip"
	"time"
)

// State is saved every few seconds. Only a daemon that stops in order adds the rest to the links' estimates and Paused.
type State struct {
	Links  []Link `json:"links,omitempty"`
	Paused bool   `json:"paused,omitempty"`
	// Record is the file of --record.
	Record string `json:"record,omitempty"`
	// Governed has the connections that were, by their IDs.
	Governed map[uint64]*Governed `json:"governed,omitempty"`
}

// Link is what is known of one.
type Link struct {
	Name     string    `json:"name"`
	Governor *Governor `json:"governor,omitempty"`
	Counters Counters  `json:"counters,omitzero"`
}

// Governor is what has been learned about a link.
type Governor struct {
	// Algorithm is the controller's name, without options.
	Algorithm string `json:"algorithm"`
	Opened    uint64 `json:"opened,omitempty"`
	// Lines are its bottlenecks, the latest to be busy first.
	Lines []Line `json:"lines,omitempty"`
}

// Line is one bottleneck. Its ways are indexed by cc.Direction, and its rates are in
// bytes per second.
type Line struct {
	// Key is a subscriber's first prefix, or zero for the whole link.
	Key  netip.Prefix    `json:"key,omitzero"`
	Idle time.Duration   `json:"idle,omitempty"`
	Pace float64         `json:"pace,omitempty"`
	Ways [2]LinkEstimate `json:"ways"`
}

// LinkEstimate is cc.LinkEstimate.
type LinkEstimate struct {
	State       string        `json:"state,omitempty"`
	Rate        float64       `json:"rate,omitempty"`
	Capacity    float64       `json:"capacity,omitempty"`
	Best        float64       `json:"best,omitempty"`
	Bias        float64       `json:"bias,omitempty"`
	Delivered   float64       `json:"delivered,omitempty"`
	Foreign     float64       `json:"foreign,omitempty"`
	Loss        float64       `json:"loss,omitempty"`
	MSS         int           `json:"mss,omitempty"`
	RTT         time.Duration `json:"rtt,omitempty"`
	Queue       time.Duration `json:"queue,omitempty"`
	ReturnQueue time.Duration `json:"return_queue,omitempty"`
	Stall       time.Duration `json:"stall,omitempty"`
	Reserve     time.Duration `json:"reserve,omitempty"`
	ShallowFor  time.Duration `json:"shallow_for,omitempty"`
}

// Governed is the governor's part in one connection. Its sizes are in bytes.
type Governed struct {
	ID uint64 `json:"id"`
	// Steered says that the flows' allowances and estimates are the controllers' own.
	Steered bool    `json:"steered,omitempty"`
	Flows   [2]Flow `json:"flows"`
	// Intake is the inner leg's receive buffer, and Buffer the link leg's.
	Intake int `json:"intake,omitempty"`
	Buffer int `json:"buffer,omitempty"`
	// Promised is how much the windows that the link leg has offered may still bring.
	Promised int `json:"promised,omitempty"`
	// Forgiving says that the link leg was switched to BBR or CUBIC after a loss.
	Forgiving bool `json:"forgiving,omitempty"`
}

// Flow is one direction of a governed connection.
type Flow struct {
	Busy        bool    `json:"busy,omitempty"`
	MSS         int     `json:"mss,omitempty"`
	Window      int     `json:"window,omitempty"`
	Pace        float64 `json:"pace,omitempty"`
	DespiteLoss bool    `json:"despite_loss,omitempty"`
	FlowEstimate
}

// FlowEstimate is cc.FlowEstimate.
type FlowEstimate struct {
	EmptyRTT  time.Duration `json:"empty_rtt,omitempty"`
	Usage     float64       `json:"usage,omitempty"`
	Segments  float64       `json:"segments,omitempty"`
	Threshold float64       `json:"threshold,omitempty"`
}

// IsBusy says whether a connection is known to be moving bytes. It may be called on nil.
func (g *Governed) IsBusy() bool { return g != nil && (g.Flows[0].Busy || g.Flows[1].Busy) }
