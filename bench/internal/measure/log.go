package measure

import (
	"sort"
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/scenario"
)

// ProbeSize is a probe's size in IP bytes: the headers and a sequence number.
const ProbeSize = 20 + 8 + 4

// ProbeInterval gives 50 probes a second, or as many as fit in 2% of the slower direction.
func ProbeInterval(config *link.Config) time.Duration {
	slower := min(config.LeastRate(link.Down), config.LeastRate(link.Up))
	return max(20*time.Millisecond, time.Duration(ProbeSize*8/(0.02*slower)*float64(time.Second)))
}

// Log is everything that was observed in a run, in the lab or the simulator. Times are on the link's clock.
type Log struct {
	Flows   []*FlowLog
	Fetches []*Fetch
	Probes  []Probe
	// TunnelProbes went inside the first VPN, and ended with it.
	TunnelProbes []Probe
	Failures     []string // connections that broke
	// Connections are what the link saw of each connection after the start-up.
	Connections map[link.FlowKey]link.ConnStats
}

// FlowLog is one connection or UDP stream.
type FlowLog struct {
	Load           int          // an index into the case's loads
	Key            link.FlowKey // of a bulk flow only
	Sent, Received Progress
	// Datagrams, of a UDP stream only, says whether each one up to the last to arrive did.
	Datagrams []bool
}

// Mark says how many bytes an application had written or read by a moment.
type Mark struct {
	At    time.Duration
	Total int64
}

// Progress is a series of marks, in order.
type Progress []Mark

// Add notes more bytes.
func (p *Progress) Add(at time.Duration, bytes int) {
	*p = append(*p, Mark{at, p.total(len(*p)) + int64(bytes)})
}

func (p Progress) total(marks int) int64 {
	if marks == 0 {
		return 0
	}
	return p[marks-1].Total
}

// Before is the number of bytes moved before a moment.
func (p Progress) Before(at time.Duration) int64 {
	return p.total(sort.Search(len(p), func(i int) bool { return p[i].At >= at }))
}

// Probe is one UDP round trip. Up and Down are its one-way times.
type Probe struct {
	Sent, Up, Down time.Duration
	Answered       bool
}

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
