// Package record writes what the controllers saw and decided, as JSON Lines.
// docs/controllers.md describes the fields.
package record

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"time"

	"headgate/cc"
)

const (
	// FileLimit is the size at which the file becomes NAME.1 and starts anew.
	FileLimit = 32 << 20
	// backlog is how many ticks may wait for a slow disk. More are dropped, as
	// control must not wait.
	backlog = 1024
)

// Entry is one tick of one direction. A nil Entry ignores what it is given.
type Entry struct {
	Seconds   float64 `json:"t"`
	Direction string  `json:"direction"`
	State     string  `json:"state,omitempty"`
	Rate      int64   `json:"rate_bps"`
	Pace      int64   `json:"pace_bps"`
	Queue     int64   `json:"queue_us"`
	Target    int64   `json:"target_us"`
	Foreign   int     `json:"foreign_bytes"`
	Flows     []flow  `json:"flows"`
}

type flow struct {
	ID        uint64   `json:"id"`
	Delivered int      `json:"delivered_bytes"`
	Lost      int      `json:"lost,omitempty"`
	TimedOut  bool     `json:"timed_out,omitempty"`
	Window    int      `json:"window_bytes"`
	Pace      int64    `json:"pace_bps,omitempty"`
	Samples   []sample `json:"samples,omitempty"`
}

type sample struct {
	At     int64  `json:"at_us"`
	Bytes  int    `json:"bytes"`
	RTT    int64  `json:"rtt_us"`
	OneWay *int64 `json:"one_way_us,omitempty"`
}

// Writer writes entries from a goroutine of its own. A nil Writer records nothing.
type Writer struct {
	path    string
	limit   int
	entries chan *Entry
	done    chan error
}

// Create starts a recording, whose two files hold at most limit bytes each.
func Create(path string, limit int) (*Writer, error) {
	file, err := create(path)
	if err != nil {
		return nil, fmt.Errorf("cannot record (%w): give --record a file in a folder that exists and is writable", err)
	}
	w := &Writer{path: path, limit: limit, entries: make(chan *Entry, backlog), done: make(chan error, 1)}
	go func() { w.done <- w.drain(file) }()
	return w, nil
}

func create(path string) (*os.File, error) {
	return os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
}

func bits(bytesPerSecond float64) int64 { return int64(math.Round(8 * bytesPerSecond)) }

// Begin starts the entry of a tick.
func (w *Writer) Begin(now time.Duration, d cc.Direction, foreign int, decision cc.Decision) *Entry {
	if w == nil {
		return nil
	}
	return &Entry{
		Seconds: float64(now.Microseconds()) / 1e6, Direction: d.String(), State: decision.State, Foreign: foreign,
		Rate: bits(decision.Rate), Pace: bits(decision.Pace),
		Queue: decision.Queue.Microseconds(), Target: decision.Target.Microseconds(),
	}
}

// Add copies a flow's report and allowance.
func (e *Entry) Add(id uint64, f *cc.Flow) {
	if e == nil {
		return
	}
	samples := make([]sample, len(f.Samples))
	for i, s := range f.Samples {
		samples[i] = sample{At: s.At.Microseconds(), Bytes: s.Bytes, RTT: s.RTT.Microseconds()}
		if s.HasOneWay {
			samples[i].OneWay = new(s.OneWay.Microseconds())
		}
	}
	e.Flows = append(e.Flows, flow{id, f.Delivered, f.Lost, f.TimedOut, f.Window, bits(f.Pace), samples})
}

// Write queues an entry. It never blocks.
func (w *Writer) Write(e *Entry) {
	if w == nil {
		return
	}
	select {
	case w.entries <- e:
	default:
	}
}

// Close writes what is queued, and says whether the recording is whole.
func (w *Writer) Close() error {
	if w == nil {
		return nil
	}
	close(w.entries)
	if err := <-w.done; err != nil {
		return fmt.Errorf("the recording stopped early: %w", err)
	}
	return nil
}

func (w *Writer) drain(file *os.File) error {
	out, size := bufio.NewWriterSize(file, 64<<10), 0
	finish := func() error { return errors.Join(out.Flush(), file.Close()) }
	// A pipe or a device neither fills a disk nor may be renamed.
	info, err := file.Stat()
	rotates := err == nil && info.Mode().IsRegular()
	for entry := range w.entries {
		line, err := json.Marshal(entry)
		if err != nil {
			return errors.Join(err, finish())
		}
		if size += len(line) + 1; rotates && size > w.limit {
			if err := errors.Join(finish(), os.Rename(w.path, w.path+".1")); err != nil {
				return err
			}
			if file, err = create(w.path); err != nil {
				return err
			}
			out.Reset(file)
			size = len(line) + 1
		}
		if _, err := out.Write(append(line, '\n')); err != nil {
			return errors.Join(err, file.Close())
		}
	}
	return finish()
}
