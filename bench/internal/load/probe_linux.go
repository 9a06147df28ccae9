package load

import (
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"time"

	"headgate/bench/internal/lab"
	"headgate/bench/internal/measure"
	"headgate/bench/internal/scenario"
)

// drainTimeout is how long the last probes are awaited after the loads end.
const drainTimeout = 15 * time.Second

// probeTimes are by Now, but for at, which is on the link's clock.
type probeTimes struct{ at, sent, reached, echoed, arrived time.Duration }

// probe measures round trips until the end of the run, or of ctx.
func (r *run) probe(ctx context.Context, between ends, from time.Duration) (probes []measure.Probe, err error) {
	pair, err := r.openUDP(between, lab.ProbePort)
	if err != nil {
		return nil, err
	}
	ctx, drained := context.WithCancel(ctx)
	defer drained()
	var mu sync.Mutex
	var times []probeTimes
	var readers sync.WaitGroup
	read := func(conn *net.UDPConn, take func(t *probeTimes, payload []byte, from netip.AddrPort, arrived time.Duration)) {
		const size = measure.ProbeSize - scenario.UDPHeaders
		readers.Go(func() {
			ReadDatagrams(conn, size, func(payload []byte, from netip.AddrPort, arrived time.Duration) {
				mu.Lock()
				defer mu.Unlock()
				// A user's program may send to this port too.
				if len(payload) == size && binary.BigEndian.Uint32(payload) < uint32(len(times)) {
					take(&times[binary.BigEndian.Uint32(payload)], payload, from, arrived)
				}
			})
		})
	}
	read(pair.server, func(t *probeTimes, payload []byte, from netip.AddrPort, arrived time.Duration) {
		t.reached, t.echoed = arrived, Now()
		_, _ = pair.server.WriteToUDPAddrPort(payload, from) // it counts as lost
	})
	read(pair.client, func(t *probeTimes, _ []byte, _ netip.AddrPort, arrived time.Duration) {
		// The link keeps order: once a probe from after the run is back, any that is missing is lost.
		if t.arrived = arrived; t.at >= r.c.Duration {
			drained()
		}
	})

	// Each probe goes at a random point of its interval, so as not to keep step with anything periodic.
	interval, random := measure.ProbeInterval(&r.c.Link), rand.New(rand.NewPCG(r.c.Link.Seed, 0))
	for at := from; err == nil && at < r.c.Duration+drainTimeout && r.sleepUntil(ctx, at+time.Duration(random.Int64N(int64(interval)))); at += interval {
		mu.Lock()
		payload := binary.BigEndian.AppendUint32(nil, uint32(len(times)))
		times = append(times, probeTimes{at: r.now()})
		times[len(times)-1].sent = Now()
		_, err = pair.client.WriteTo(payload, pair.server.LocalAddr())
		mu.Unlock()
	}
	pair.close()
	if readers.Wait(); err != nil {
		return nil, fmt.Errorf("probing: %w", err)
	}
	for _, t := range times {
		probe := measure.Probe{Sent: t.at, Answered: t.arrived != 0}
		if probe.Answered {
			probe.Up, probe.Down = t.reached-t.sent, t.arrived-t.echoed
		}
		if t.at < r.c.Duration {
			probes = append(probes, probe)
		}
	}
	return probes, nil
}
