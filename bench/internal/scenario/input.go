package scenario

import (
	"crypto/sha256"
	"fmt"
	"slices"
)

const (
	largestScenario = 1 << 20
	largestTrace    = 64 << 20
	largestSwept    = 16 << 20
	largestKept     = 8 << 20
)

// Input is a scenario or a trace as it was read, so that a result can be repeated without the file.
type Input struct {
	Name   string `json:"name"`
	SHA256 string `json:"sha256"`         // of the text
	Text   string `json:"text,omitempty"` // unless it is over largestKept
}

// Inputs gathers what is read, once each. A nil one keeps nothing.
type Inputs []Input

func (inputs *Inputs) keep(name, text string) {
	if inputs == nil || slices.ContainsFunc(*inputs, func(kept Input) bool { return kept.Name == name }) {
		return
	}
	kept := Input{Name: name, SHA256: fmt.Sprintf("%x", sha256.Sum256([]byte(text)))}
	if len(text) <= largestKept {
		kept.Text = text
	}
	*inputs = append(*inputs, kept)
}
