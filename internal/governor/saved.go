package governor

import (
	"net/netip"
	"time"
)

// Saved is what has been learned about a link, for the next daemon.
type Saved struct {
	// Algorithm is the controller's name, without options.
	Algorithm string `json:"algorithm"`
	Opened    uint64 `json:"opened,omitempty"`
	// Lines are its bottlenecks, the latest to be busy first.
	Lines []savedLine `json:"lines,omitempty"`
}

// savedLine is one bottleneck. Its ways are indexed by cc.Direction, and its rates are in
// bytes per second.
type savedLine struct {
	// Key is a subscriber's first prefix, or zero for the whole link.
	Key        netip.Prefix    `json:"key,omitzero"`
	Idle       time.Duration   `json:"idle,omitempty"`
	Pace       float64         `json:"pace,omitempty"`
	Directions [2]linkEstimate `json:"ways"`
}

// linkEstimate is cc.LinkEstimate.
type linkEstimate struct {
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

// SavedConn is the governor's part in one connection. Its sizes are in bytes.
type SavedConn struct {
	ID uint64 `json:"id"`
	// Controlled says that the flows' allowances and estimates are the controllers' own.
	Controlled bool         `json:"steered,omitempty"`
	Flows      [2]savedFlow `json:"flows"`
	// Intake is the inner leg's receive buffer, and Buffer the link leg's.
	Intake int `json:"intake,omitempty"`
	Buffer int `json:"buffer,omitempty"`
	// Promised is how much the windows that the link leg has offered may still bring.
	Promised int `json:"promised,omitempty"`
	// Forgiving says that the link leg was switched to BBR or CUBIC after a loss.
	Forgiving bool `json:"forgiving,omitempty"`
}

// savedFlow is one direction of a governed connection.
type savedFlow struct {
	Busy        bool    `json:"busy,omitempty"`
	MSS         int     `json:"mss,omitempty"`
	Window      int     `json:"window,omitempty"`
	Pace        float64 `json:"pace,omitempty"`
	DespiteLoss bool    `json:"despite_loss,omitempty"`
	flowEstimate
}

// flowEstimate is cc.FlowEstimate.
type flowEstimate struct {
	EmptyRTT  time.Duration `json:"empty_rtt,omitempty"`
	Usage     float64       `json:"usage,omitempty"`
	Segments  float64       `json:"segments,omitempty"`
	Threshold float64       `json:"threshold,omitempty"`
}

// IsBusy says whether a connection is known to be moving bytes. It may be called on nil.
func (g *SavedConn) IsBusy() bool { return g != nil && (g.Flows[0].Busy || g.Flows[1].Busy) }
