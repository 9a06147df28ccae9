package protocol

import (
	"fmt"
	"time"

	"headgate/bench/internal/stream"
)

// Version rises when the two programs could no longer understand each other.
const Version = 1

// The limits of a run, which bound the server's memory.
const (
	MostFlows  = 16 // in each direction
	LongestRun = 10 * time.Minute
)

// Request is what a client asks. The first has the version. Each later one starts
// a run or, if it has none, ends the last one and asks for its outcome.
type Request struct {
	Version int  `json:"version,omitempty"`
	Run     *Run `json:"run,omitempty"`
}

// Run is some transfers that start and end together. Arrays are by link.Direction.
type Run struct {
	Number   uint32        `json:"number"` // above that of any earlier run
	Settle   time.Duration `json:"settle"`
	Duration time.Duration `json:"duration"`
	Flows    [2]int        `json:"flows"`
	Chunk    [2]int        `json:"chunk"`          // the size of a write
	Bytes    [2]int64      `json:"bytes"`          // the most that may be sent
	QUIC     bool          `json:"quic,omitempty"` // in place of TCP
}

// Check refuses a run that is beyond the limits.
func (r *Run) Check() error {
	if r.Settle < 0 || r.Settle >= r.Duration || r.Duration > LongestRun {
		return fmt.Errorf("a run must be longer than its start-up, and at most %v", LongestRun)
	}
	for way, flows := range r.Flows {
		if flows < 0 || flows > MostFlows {
			return fmt.Errorf("a run may have %d flows each way", MostFlows)
		}
		if flows > 0 && (r.Chunk[way] < stream.SmallestChunk || r.Chunk[way] > stream.LargestChunk) {
			return fmt.Errorf("a write must be from %d to %d bytes", stream.SmallestChunk, stream.LargestChunk)
		}
	}
	return nil
}

// Reply is the server's answer. A refusal ends the session.
type Reply struct {
	Refusal string  `json:"refusal,omitempty"`
	Welcome Welcome `json:"welcome,omitzero"`
	Outcome Outcome `json:"outcome,omitzero"`
}

// Welcome opens a session, and states the server's caps.
type Welcome struct {
	Session    uint32        `json:"session"`
	Time       time.Duration `json:"time"`
	Bytes      int64         `json:"bytes"`
	Controller string        `json:"controller"`
	HasQUIC    bool          `json:"has_quic"`
}

// Outcome is what the server saw of a run.
type Outcome struct {
	Sent      int64          `json:"sent"`
	Exhausted bool           `json:"exhausted"` // a cap on bytes cut the run short
	Up        stream.Reading `json:"up"`
}
