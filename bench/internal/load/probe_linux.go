package load

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"
)

// drainPatience is how long the last probes are awaited after the loads end.
const drainPatience = 15 * time.Second

// journey holds a probe's wall-clock times. The kernel stamps the arrivals, so
// how soon this process is scheduled is no part of the result.
type journey struct {
	at                             time.Duration
	sent, reached, echoed, arrived time.Time
}

type prober struct {
	*run
	udpPair
	mu       sync.Mutex
	journeys []journey
}

// probe measures round trips until the end of the run, or of ctx.
func (r *run) probe(ctx context.Context, between ends, from time.Duration) ([]Probe, error) {
	pair, err := r.openUDP(between, ProbePort)
	if err != nil {
		return nil, err
	}
	defer pair.close()
	if err := errors.Join(stampArrivals(pair.client), stampArrivals(pair.server)); err != nil {
		return nil, err
	}
	p := &prober{run: r, udpPair: pair}
	jobs, ctx := errgroup.WithContext(ctx)
	ctx, drained := context.WithCancel(ctx)
	defer drained()
	jobs.Go(func() error {
		return p.listen(pair.server, func(j *journey, at time.Time, payload []byte, from netip.AddrPort) error {
			j.reached, j.echoed = at, time.Now()
			_, err := pair.server.WriteToUDPAddrPort(payload, from)
			return err
		})
	})
	jobs.Go(func() error {
		return p.listen(pair.client, func(j *journey, at time.Time, _ []byte, _ netip.AddrPort) error {
			// The link keeps order: once a probe from after the run is back, any that is missing is lost.
			if j.arrived = at; j.at >= r.c.Duration {
				drained()
			}
			return nil
		})
	})
	jobs.Go(func() error {
		defer pair.close()
		return p.sendAll(ctx, from)
	})
	if err := jobs.Wait(); err != nil && !errors.Is(err, net.ErrClosed) {
		return nil, fmt.Errorf("probing: %w", err)
	}
	return p.results(), nil
}

func (p *prober) sendAll(ctx context.Context, from time.Duration) error {
	interval := ProbeInterval(&p.c.Link)
	// Each probe goes at a random point of its interval, so as not to keep step with anything periodic.
	random := rand.New(rand.NewPCG(p.c.Link.Seed, 0))
	for at := from; at < p.c.Duration+drainPatience; at += interval {
		if !p.sleepUntil(ctx, at+time.Duration(random.Int64N(int64(interval)))) {
			break
		}
		p.mu.Lock()
		payload := binary.BigEndian.AppendUint32(nil, uint32(len(p.journeys)))
		p.journeys = append(p.journeys, journey{at: p.now()})
		p.journeys[len(p.journeys)-1].sent = time.Now()
		_, err := p.client.WriteTo(payload, p.server.LocalAddr())
		p.mu.Unlock()
		if err != nil {
			return err
		}
	}
	return nil
}

// listen passes on each probe that arrives, with the kernel's time for it.
func (p *prober) listen(conn *net.UDPConn, take func(*journey, time.Time, []byte, netip.AddrPort) error) error {
	payload, control := make([]byte, ProbeSize-udpHeaders), make([]byte, 64)
	for {
		_, controlSize, _, from, err := conn.ReadMsgUDPAddrPort(payload, control)
		if err != nil {
			return err
		}
		_, data, _, err := unix.ParseOneSocketControlMessage(control[:controlSize])
		if err != nil {
			return err
		}
		var stamp unix.Timespec
		if _, err := binary.Decode(data, binary.NativeEndian, &stamp); err != nil {
			return err
		}
		p.mu.Lock()
		err = take(&p.journeys[binary.BigEndian.Uint32(payload)], time.Unix(stamp.Unix()), payload, from)
		p.mu.Unlock()
		if err != nil {
			return err
		}
	}
}

func (p *prober) results() (probes []Probe) {
	for _, j := range p.journeys {
		if j.at >= p.c.Duration {
			break
		}
		probe := Probe{Sent: j.at, Answered: !j.arrived.IsZero()}
		if probe.Answered {
			probe.Up, probe.Down = j.reached.Sub(j.sent), j.arrived.Sub(j.echoed)
		}
		probes = append(probes, probe)
	}
	return probes
}

func stampArrivals(conn *net.UDPConn) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	var failure error
	err = raw.Control(func(fd uintptr) { failure = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1) })
	return errors.Join(err, failure)
}
