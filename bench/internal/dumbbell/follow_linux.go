package dumbbell

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"headgate/internal/governor"
)

// follow counts what the daemon's record says of the link leg, until the record ends.
// It gives the flows their places in the order in which they first appear.
func (p *performance) follow(from io.Reader) error {
	var unclaimed []int
	for i, f := range p.Flows {
		if p.splits(f) {
			unclaimed = append(unclaimed, i)
		}
	}
	places := map[uint64]int{}
	for decoder := json.NewDecoder(from); ; {
		var entry governor.RecordEntry
		if err := decoder.Decode(&entry); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return fmt.Errorf("reading the daemon's record: %w", err)
		}
		for _, f := range entry.Flows {
			if _, known := places[f.ID]; !known && entry.Direction == "up" && len(unclaimed) > 0 {
				places[f.ID], unclaimed = unclaimed[0], unclaimed[1:]
			}
			place, known := places[f.ID]
			if !known || entry.Direction != "up" {
				continue
			}
			p.count(place, func(t *Tally) {
				window := float64(f.Window) / float64(p.payload())
				if f.TimedOut {
					t.Timeouts++
				} else if f.Lost > 0 && window < t.Window {
					t.Cuts++
				}
				t.Window, t.Lost = window, t.Lost+f.Lost
				for _, sample := range f.Samples {
					t.RTTSum += time.Duration(sample.RTT) * time.Microsecond
					t.RTTCount++
				}
			})
		}
	}
}
