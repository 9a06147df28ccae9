package ab

import (
	"context"
	"errors"
	"net/netip"
	"sync"
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/load"
)

// peer is the far end: `headgate serve`, or a web server.
type peer interface {
	info() peerInfo
	// probe starts one round trip that headgate does not touch, and tells the log if it ends.
	probe(ctx context.Context, number int)
	// transfer returns when the run is over and its connections are closed.
	transfer(ctx context.Context, a arm, run RunSpec) (outcome, error)
	close()
}

// peerInfo describes a peer.
type peerInfo struct {
	name        string // fit to share
	address     netip.AddrPort
	firstBytes  string    // of its protocol, too few to be answered
	controllers [2]string // of the senders, by link.Direction, where known
	probeBytes  int       // in the direction that has more, with headers
	probeGap    time.Duration
	probeHint   string // what to do if no probe is answered
	// slack is how much more than its queue a run may be charged for, in time at its rate.
	slack time.Duration
	// The peer's own caps.
	time  time.Duration
	bytes int64
}

// outcome is what a run's transfers did. Arrays are by link.Direction.
type outcome struct {
	zero      time.Duration // by load.Now
	readings  [2]load.Reading
	payload   int64   // at least what crossed the link
	exhausted bool    // a cap on bytes cut it short
	failures  []error // of flows that broke before the end
	notes     []string
}

// eachFlow plays every flow of a run at once. It leaves out the errors of the run's last moments,
// because the far end stops by its own clock.
func eachFlow(ctx context.Context, run RunSpec, zero time.Duration, play func(context.Context, link.Direction, int) error) (failures []error) {
	end := zero + run.Duration
	ctx, cancel := context.WithDeadline(ctx, load.Deadline(end))
	defer cancel()
	var flows sync.WaitGroup
	var mu sync.Mutex
	for _, way := range link.Directions {
		for index := range run.Flows[way] {
			flows.Go(func() {
				err := play(ctx, way, index)
				if ctx.Err() == nil && load.Now() < end-2*load.Step && err != nil && !errors.Is(err, load.ErrExhausted) {
					mu.Lock()
					defer mu.Unlock()
					failures = append(failures, err)
				}
			})
		}
	}
	flows.Wait()
	return failures
}
