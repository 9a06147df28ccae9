package scenario

import (
	"fmt"

	"headgate/bench/internal/link"
	"headgate/internal/input"
	"headgate/internal/units"
)

const (
	// mostTraced bounds the memory of a scenario's links, at 8 bytes for each packet of a trace.
	mostTraced = 40_000_000
	// packetsPerPhase is what one state of a changing link counts for.
	packetsPerPhase = 6
	// syntheticLength is that of link.Cellular's trace, in seconds.
	syntheticLength = 60
)

// traceStore lets the cases of a scenario share their traces.
type traceStore struct {
	traces  map[string]link.Trace
	packets int
}

func (s *traceStore) reserve(packets int) error {
	if s.packets += packets; s.packets > mostTraced {
		return fmt.Errorf("the traces and changes of all the cases are over the limit of %d entries: use fewer cases, or slower or shorter traces", mostTraced)
	}
	return nil
}

func (s *traceStore) keep(name string, trace link.Trace) link.Trace {
	if s.traces == nil {
		s.traces = map[string]link.Trace{}
	}
	s.traces[name] = trace
	return trace
}

func (s *traceStore) file(path string, inputs *Inputs) (link.Trace, error) {
	if trace := s.traces[path]; trace != nil {
		return trace, nil
	}
	trace, err := readTrace(path, inputs)
	if err != nil {
		return nil, err
	}
	return s.keep(path, trace), s.reserve(len(trace))
}

func (s *traceStore) cellular(rate float64, seed uint64, d link.Direction) (link.Trace, error) {
	name := fmt.Sprint("\x00", rate, seed, d) // as no path begins
	if trace := s.traces[name]; trace != nil {
		return trace, nil
	}
	if err := s.reserve(int(min(rate/8/link.MTU*syntheticLength, mostTraced+1))); err != nil {
		return nil, err
	}
	return s.keep(name, link.Cellular(rate, seed, d)), nil
}

func readTrace(path string, inputs *Inputs) (link.Trace, error) {
	text, err := input.Text(path, largestTrace)
	if err != nil {
		return nil, err
	}
	inputs.keep(path, text)
	trace, err := link.ParseTrace(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if rate := trace.Rate(); rate < leastRate || rate > greatestRate {
		return nil, fmt.Errorf("%s: its mean rate is %s, and must be from %s to %s: check that each line is in milliseconds",
			path, units.FormatRate(rate), units.FormatRate(leastRate), units.FormatRate(greatestRate))
	}
	return trace, nil
}
