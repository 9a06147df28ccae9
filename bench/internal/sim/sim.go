// Package sim plays a case packet by packet, with no sockets and no clock. It
// runs the daemon's own governor, sensor and controllers against models of the
// endpoints' TCP and of the kernel's sockets and queues, and keeps the log that the lab's loads keep. The same case, seed and Config give
// the same log.
//
// It leaves out the LAN, the CPU and segmentation offload, so it is a guide to
// a controller's behaviour. Only the lab's figures are results.
package sim

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/measure"
	"headgate/bench/internal/scenario"
	"headgate/cc"
	"headgate/internal/governor"
	"headgate/internal/subscriber"
)

// Config is how a case is run. The zero value is passthrough.
type Config struct {
	Algorithm cc.Algorithm
	// Limits are indexed by cc.Direction.
	Limits [2]cc.Limits
	// Subscribers, if it is not nil, makes the servers subscribers, and the link a bottleneck that they share.
	Subscribers *subscriber.Directory
	// Internet is the RTT that QUIC and VPNs have on the gateway's other side, as a subscriber's do.
	Internet time.Duration
	// CountsArrivals logs the bytes beyond a hole as they arrive. They would count when it is filled.
	CountsArrivals bool
	// Drift is how fast the servers' clocks gain on the gateway's, in parts per million.
	Drift float64
	// Pause is when the daemon is paused, if it ever is.
	Pause scenario.Event
	// Record receives every tick in the daemon's format, if it is not nil.
	Record io.Writer
	// OnPeriod receives what the status would show of each second, if it is not nil.
	OnPeriod func(end time.Duration, p governor.Period)
}

// longestDrain ends a run whose link never empties.
const longestDrain = time.Minute

// stepsPerCheck is about a millisecond of work between looks at the context.
const stepsPerCheck = 1 << 14

// world is the state of one run.
type world struct {
	eventQueue
	network
	c       *scenario.Case
	config  Config
	random  *rand.Rand
	gateway *gateway // nil in passthrough
	log     measure.Log
	fault   error
}

// Run plays a case, with its link's seed. It fails only if ctx ends, or a controller or Config.Record fails.
func Run(ctx context.Context, c *scenario.Case, config Config) (*measure.Log, error) {
	// The link draws from the streams below this one.
	const stream = 100
	w := &world{c: c, config: config, random: rand.New(rand.NewPCG(c.Link.Seed, stream))}
	w.model, w.now = link.New(c.Link), -c.Warmup-scenario.WarmupPause
	w.flowTable = link.NewFlowTable(c.Settle())
	if config.Algorithm.New != nil && c.DaemonStart > 0 {
		w.at(c.DaemonStart, w.startGateway)
	} else if config.Algorithm.New != nil {
		w.startGateway()
	}
	w.startLoads()
	// Probes that are under way at the end still count.
	for steps := 0; w.now <= c.Duration || w.model.Next() != link.Never && w.now < c.Duration+longestDrain; steps++ {
		if steps%stepsPerCheck == 0 && ctx.Err() != nil {
			return nil, ctx.Err()
		}
		w.step()
	}
	w.log.Connections = w.flowTable.Connections()
	if w.gateway != nil {
		return &w.log, errors.Join(w.fault, w.gateway.record.Close())
	}
	return &w.log, nil
}

func (w *world) step() {
	next := w.model.Next()
	if w.nextEvent() < next {
		w.runNext()
		return
	}
	w.now = next
	if event, ok := w.model.Pop(next); ok {
		w.arrive(event)
	}
}

// upTo draws a time below a bound.
func (w *world) upTo(bound time.Duration) time.Duration {
	return time.Duration(w.random.Int64N(int64(bound)))
}
