// Package load sends a case's traffic through a lab, and logs what happened to
// it. Both ends are in this process, so they share a clock and a log, and the
// bytes on the wire need no framing. Times are on the link's clock.
package load

import (
	"sort"
	"time"

	"headgate/bench/internal/ledger"
	"headgate/bench/internal/link"
)

// ProbePort is the server's UDP port that echoes probes.
const ProbePort = 7

// ProbeSize is a probe's size in IP bytes: the headers and a sequence number.
const ProbeSize = 20 + 8 + 4

// ProbeInterval gives 50 probes a second, or as many as fit in 2% of the slower direction.
func ProbeInterval(config *link.Config) time.Duration {
	slower := min(config.LeastRate(link.Down), config.LeastRate(link.Up))
	return max(20*time.Millisecond, time.Duration(ProbeSize*8/(0.02*slower)*float64(time.Second)))
}

// Log is everything that was observed in a run.
type Log struct {
	Flows   []*Flow
	Fetches []*Fetch
	Probes  []Probe
	// TunnelProbes went inside the first VPN, and ended with it.
	TunnelProbes []Probe
	Failures     []string // connections that broke
	// Accounts are what the link saw of each connection after the start-up.
	Accounts map[ledger.Key]ledger.Accounts
}

// Flow is one connection or UDP stream.
type Flow struct {
	Load           int        // an index into the case's loads
	Key            ledger.Key // of a bulk flow only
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

func (p *Progress) add(at time.Duration, bytes int) {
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
