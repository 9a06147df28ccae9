package load

import (
	"time"

	"headgate/bench/internal/scenario"
)

// Fetch is one short transfer, or all those of a page. One that never ended has the end of its load.
type Fetch struct {
	Start, End time.Duration
	unfinished int
}

// Transfer is part of a Fetch.
type Transfer struct {
	*Fetch
	Size int64
}

// Finish notes the end of one of its transfers.
func (f *Fetch) Finish(at time.Duration) {
	if f.unfinished--; f.unfinished == 0 {
		f.End = at
	}
}

// Plan logs a load's fetches, and gives the transfers of each connection in the order of their starts.
// None starts in the load's last fifth, so that all have time to end.
func (log *Log) Plan(l scenario.Load) (connections [][]Transfer) {
	for n, at := 0, l.Start; at <= l.Stop-(l.Stop-l.Start)/5; n, at = n+1, at+l.Every {
		sizes := l.Sizes
		if l.Kind == scenario.Fetch {
			sizes = l.Sizes[n%len(l.Sizes):][:1]
		}
		fetch := &Fetch{Start: at, End: l.Stop, unfinished: l.Flows * len(sizes)}
		if log.Fetches = append(log.Fetches, fetch); n == 0 || !l.Reuse {
			connections = append(connections, make([][]Transfer, l.Flows)...)
		}
		for i := len(connections) - l.Flows; i < len(connections); i++ {
			for _, size := range sizes {
				connections[i] = append(connections[i], Transfer{fetch, size})
			}
		}
	}
	return connections
}
