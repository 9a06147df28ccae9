package load

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"headgate/bench/internal/lab"
	"headgate/bench/internal/link"
	"headgate/bench/internal/measure"
	"headgate/bench/internal/scenario"
	"headgate/bench/netns"
	"headgate/internal/sock"
)

// run is the state that the loads of one run share.
type run struct {
	lab        *lab.Lab
	c          *scenario.Case
	controller string
	zero       time.Time
	workers    sync.WaitGroup

	mu  sync.Mutex // guards log's slices; each entry has its own writers
	log measure.Log
}

// Run plays a case, with the named kernel congestion controller at the
// endpoints. When it returns, every socket is closed. If ctx ends first, the
// log so far comes with the error.
func Run(ctx context.Context, l *lab.Lab, c *scenario.Case, controller string, zero time.Time) (*measure.Log, error) {
	r, err := begin(ctx, l, c, controller, zero)
	if err != nil {
		return nil, err
	}
	probes, err := r.probe(ctx, r.endsOf(scenario.Load{}), 0)
	r.workers.Wait()
	r.log.Probes = probes
	return &r.log, cmp.Or(ctx.Err(), err)
}

// Unprobed is Run without probes. The end of ctx stops the loads, and is no error.
func Unprobed(ctx context.Context, l *lab.Lab, c *scenario.Case, controller string, zero time.Time) (*measure.Log, error) {
	r, err := begin(ctx, l, c, controller, zero)
	if err != nil {
		return nil, err
	}
	r.workers.Wait()
	return &r.log, nil
}

func begin(ctx context.Context, l *lab.Lab, c *scenario.Case, controller string, zero time.Time) (*run, error) {
	r := &run{lab: l, c: c, controller: controller, zero: zero}
	for server := range len(c.Link.Servers) + 1 {
		if err := sock.CheckController(r.controllerOf(server)); err != nil {
			return nil, err
		}
	}
	if c.Warmup > 0 {
		r.start(ctx, -1, c.WarmupLoad())
	}
	for i, load := range c.Loads {
		r.start(ctx, i, load)
	}
	return r, nil
}

// source is a load and its place in the case.
type source struct {
	scenario.Load
	ends
	index int
}

// ends say where a load's sockets are.
type ends struct {
	near           *netns.Namespace
	client, server netip.Addr
}

func (r *run) endsOf(load scenario.Load) ends {
	server := r.lab.ServerAddress(load.Server)
	switch {
	case load.OnGateway:
		return ends{r.lab.Gateway, netip.IPv4Unspecified(), server}
	case load.Neighbour:
		return ends{r.lab.Neighbour, lab.NeighbourAddress, server}
	case r.c.SlowHop != nil && r.c.SlowHop.Host == load.Host:
		return ends{r.lab.SlowHost, lab.SlowHostAddress, server}
	}
	return ends{r.lab.Client, r.lab.HostAddress(load.Host), server}
}

func (r *run) start(ctx context.Context, index int, load scenario.Load) {
	play := map[scenario.Kind]func(context.Context, source) error{
		scenario.Bulk: r.bulk, scenario.Fetch: r.fetch, scenario.Page: r.fetch, scenario.UDP: r.udp, scenario.QUIC: r.quic, scenario.VPN: r.vpn,
	}[load.Kind]
	// One cancellation ends all the flows, so that none mistakes another's end for a failure.
	ctx, cancel := context.WithCancel(ctx)
	r.workers.Go(func() {
		defer cancel()
		starts := load.Flows
		if load.Kind == scenario.VPN || load.Kind == scenario.Page {
			starts = 1
		}
		for n := range starts {
			if (n == 0 || load.Stagger > 0) && !r.sleepUntil(ctx, load.StartOf(n)) {
				return
			}
			r.spawn(ctx, load, func() error { return play(ctx, source{load, r.endsOf(load), index}) })
		}
		r.sleepUntil(ctx, load.Stop)
	})
}

// spawn runs part of a load, and logs it if that fails before the load's end.
func (r *run) spawn(ctx context.Context, load scenario.Load, f func() error) {
	r.workers.Go(func() {
		if err := f(); err != nil && ctx.Err() == nil {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.log.Failures = append(r.log.Failures, fmt.Sprintf("a flow of %q failed at %.1f s: %v", load, r.now().Seconds(), err))
		}
	})
}

func (r *run) newFlow(s source) *measure.FlowLog {
	r.mu.Lock()
	defer r.mu.Unlock()
	flow := &measure.FlowLog{Load: s.index}
	r.log.Flows = append(r.log.Flows, flow)
	return flow
}

func (r *run) now() time.Duration { return time.Since(r.zero) }

// sleepUntil reports false if ctx ended first.
func (r *run) sleepUntil(ctx context.Context, at time.Duration) bool {
	return Sleep(ctx, at-r.now()) == nil
}

// bySide hands the sending and the receiving job to the client and the server.
func bySide[T any](d link.Direction, sender, receiver T) (client, server T) {
	if d == link.Up {
		return sender, receiver
	}
	return receiver, sender
}
