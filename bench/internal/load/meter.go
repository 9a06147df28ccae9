package load

import (
	"math/rand/v2"
	"sync"
	"time"

	"headgate/bench/internal/measure"
)

const (
	// Step is the resolution of a reading. A run and its start-up last whole steps.
	Step = 100 * time.Millisecond
	// keptDelays is the size of the random sample from which percentiles come.
	keptDelays = 8192
)

// Reading is what the receivers of one direction saw in a run.
type Reading struct {
	Flows [][]int64     `json:"flows"` // the bytes of each flow in each step, up to its last
	First time.Duration `json:"first"` // read of any flow
	Last  time.Duration `json:"last"`
	// The time from a write to the read of its last byte, after the start-up. Zero if none was timed.
	DelayP50 time.Duration `json:"delay_p50"`
	DelayP95 time.Duration `json:"delay_p95"`
}

// Bytes is what all flows read in the steps from one up to another.
func (r Reading) Bytes(from, to int) (bytes int64) {
	for _, steps := range r.Flows {
		for _, n := range steps[min(from, len(steps)):min(to, len(steps))] {
			bytes += n
		}
	}
	return bytes
}

// Meter makes a Reading, in memory that the run's length bounds.
type Meter struct {
	settle, duration time.Duration

	mu      sync.Mutex
	reading Reading
	delays  []time.Duration
	timed   int
}

// NewMeter prepares for one direction of a run.
func NewMeter(flows int, settle, duration time.Duration) *Meter {
	return &Meter{settle: settle, duration: duration, reading: Reading{Flows: make([][]int64, flows)}}
}

// Count notes a read, unless it is outside the run.
func (m *Meter) Count(flow int, at time.Duration, bytes int) {
	if bytes == 0 || at < 0 || at >= m.duration {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	steps, step := m.reading.Flows[flow], int(at/Step)
	steps = append(steps, make([]int64, max(0, step+1-len(steps)))...)
	steps[step] += int64(bytes)
	m.reading.Flows[flow] = steps
	if m.reading.Last == 0 {
		m.reading.First = at
	}
	m.reading.Last = max(m.reading.Last, at)
}

// Recent is what was read in about the given time before a moment, and never less.
func (m *Meter) Recent(at, span time.Duration) int64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.reading.Bytes(int(max(0, at-span)/Step), int(at/Step)+1)
}

func (m *Meter) delay(at, took time.Duration) {
	if at < m.settle || at >= m.duration {
		return
	}
	took = max(took, time.Microsecond) // the two clocks agree only to within the path's asymmetry
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.timed++; len(m.delays) < keptDelays {
		m.delays = append(m.delays, took)
	} else if i := rand.IntN(m.timed); i < keptDelays {
		m.delays[i] = took
	}
}

// Reading may be called once every flow has ended.
func (m *Meter) Reading() Reading {
	r := m.reading
	r.DelayP50, r.DelayP95 = measure.Percentile(m.delays, 50), measure.Percentile(m.delays, 95)
	return r
}
