package governor

import (
	"math"
	"net/netip"
	"time"

	"headgate/cc"
)

// RecordEntry is one tick of one direction, and one line of --record. docs/controllers.md
// describes the fields. A nil RecordEntry ignores what it is given.
type RecordEntry struct {
	Seconds    float64        `json:"t"`
	Link       string         `json:"link,omitempty"`
	Subscriber netip.Prefix   `json:"subscriber,omitzero"`
	Direction  string         `json:"direction"`
	State      string         `json:"state,omitempty"`
	Rate       int64          `json:"rate_bps"`
	Pace       int64          `json:"pace_bps"`
	Queue      int64          `json:"queue_us"`
	Target     int64          `json:"target_us"`
	Foreign    int            `json:"foreign_bytes"`
	Flows      []recordedFlow `json:"flows"`
}

type recordedFlow struct {
	ID        uint64           `json:"id"`
	Kind      string           `json:"kind,omitempty"`
	Backlog   int              `json:"backlog_bytes,omitempty"`
	Dropped   int              `json:"dropped_bytes,omitempty"`
	Delivered int              `json:"delivered_bytes"`
	Lost      int              `json:"lost,omitempty"`
	TimedOut  bool             `json:"timed_out,omitempty"`
	Window    int              `json:"window_bytes"`
	Pace      int64            `json:"pace_bps,omitempty"`
	Samples   []recordedSample `json:"samples,omitempty"`
}

type recordedSample struct {
	At     int64  `json:"at_us"`
	Bytes  int    `json:"bytes"`
	RTT    int64  `json:"rtt_us"`
	OneWay *int64 `json:"one_way_us,omitempty"`
}

var kinds = [...]string{cc.Split: "", cc.Shaped: "shaped", cc.Exempt: "exempt", cc.Probe: "probe"}

func bits(bytesPerSecond float64) int64 { return int64(math.Round(8 * bytesPerSecond)) }

// Begin starts the entry of a tick.
func (w *Recorder) Begin(now time.Duration, d cc.Direction, foreign int, decision cc.Decision) *RecordEntry {
	if w == nil {
		return nil
	}
	return &RecordEntry{
		Seconds: float64(now.Microseconds()) / 1e6, Direction: d.String(), State: decision.State, Foreign: foreign,
		Rate: bits(decision.Rate), Pace: bits(decision.Pace),
		Queue: decision.Queue.Microseconds(), Target: decision.Target.Microseconds(),
	}
}

// Locate names the bottleneck. The prefix is zero if that is the whole link.
func (e *RecordEntry) Locate(link string, subscriber netip.Prefix) {
	if e != nil {
		e.Link, e.Subscriber = link, subscriber
	}
}

// Add copies a flow's report and allowance.
func (e *RecordEntry) Add(id uint64, f *cc.Flow) {
	if e == nil {
		return
	}
	samples := make([]recordedSample, len(f.Samples))
	for i, s := range f.Samples {
		samples[i] = recordedSample{At: s.At.Microseconds(), Bytes: s.Bytes, RTT: s.RTT.Microseconds()}
		if s.HasOneWay {
			samples[i].OneWay = new(s.OneWay.Microseconds())
		}
	}
	e.Flows = append(e.Flows, recordedFlow{id, kinds[f.Kind], f.Backlog, f.Dropped, f.Delivered, f.Lost, f.TimedOut, f.Window, bits(f.Pace), samples})
}
