package measure

import (
	"fmt"
	"time"

	"headgate/bench/internal/link"
)

// Result is what one run showed.
type Result struct {
	Zero     time.Time  `json:"zero"` // the moment from which the series count
	Figures  Figures    `json:"figures"`
	Flows    []Flow     `json:"flows"`
	Emulator Health     `json:"emulator,omitzero"`
	Failures []string   `json:"failures,omitempty"`        // connections that broke
	Warnings []string   `json:"daemon_warnings,omitempty"` // from the daemon's log
	Path     UploadPath `json:"upload_path,omitzero"`
	Series   Series     `json:"series"`
}

// UploadPath is how a daemon controlled uploads. It is zero where there was no
// choice: in passthrough, and for a controller that does not ask for the shim.
type UploadPath struct {
	// Name is "shim", "portable" or "mixed".
	Name string `json:"name"`
	// Reason says why the portable path ran, and Limit what it cannot do.
	Reason string `json:"reason,omitempty"`
	Limit  string `json:"limit,omitempty"`
}

const (
	// Lateness is how late a packet may be delivered without being counted.
	Lateness = time.Millisecond
	// toleratedShare of the packets may be late, which is too few to move a 95th percentile far.
	toleratedShare = 0.02
	// toleratedStall is the longest that any packet may be late.
	toleratedStall = 25 * time.Millisecond
)

// Health says how well the lab's emulator kept up.
type Health struct {
	Delivered  int           `json:"delivered"`
	Lost       int           `json:"lost"`                 // on purpose: to a full buffer, or at random
	Late       int           `json:"late"`                 // delivered over a millisecond late
	Worst      time.Duration `json:"worst_ns"`             // the latest delivery
	Dropped    int           `json:"dropped"`              // by accident, in the emulator's own sockets
	Uncaptured int           `json:"uncaptured,omitempty"` // left out of a full capture
	RealTime   bool          `json:"real_time"`

	// Connections are what it saw of each TCP connection after the start-up.
	Connections map[link.FlowKey]link.ConnStats `json:"-"`
}

// Void reports whether the link lost packets that it was not set to lose.
func (h Health) Void() bool { return h.Dropped > 0 }

// Problem says what makes the run's figures or its capture doubtful, or is empty.
func (h Health) Problem() string {
	if h.Void() {
		return fmt.Sprintf("the emulator dropped %d packets by accident, which voids the run", h.Dropped)
	}
	if share := float64(h.Late) / float64(max(1, h.Delivered)); share > toleratedShare || h.Worst > toleratedStall {
		return fmt.Sprintf("the emulator fell behind: %.1f%% of packets were over %v late, the worst by %v",
			share*100, Lateness, h.Worst.Round(100*time.Microsecond))
	}
	if h.Uncaptured > 0 {
		return fmt.Sprintf("the capture reached its limit, and lacks the last %d packets", h.Uncaptured)
	}
	return ""
}
