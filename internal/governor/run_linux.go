package governor

import (
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"headgate/internal/iface"
	"headgate/internal/sensor"
	"headgate/internal/sock"
)

const rebindPeriod = 2 * time.Second

// kernel is the real Machine.
type kernel struct {
	*sensor.LinkTap
	epoch  time.Time
	poller *sock.Poller
	prober *sensor.Prober

	carrier  atomic.Pointer[iface.Carrier]
	stopping atomic.Bool
	stopped  chan struct{}
}

func (k *kernel) Now() time.Duration            { return time.Since(k.epoch) }
func (k *kernel) Wake()                         { k.poller.Wake() }
func (*kernel) Socket(fd int) Socket            { return sock.TCP(fd) }
func (*kernel) HasController(name string) bool  { return sock.CheckController(name) == nil }
func (k *kernel) SendProbe(r *sensor.Reflector) { k.prober.Send(r) }
func (k *kernel) ReadProbes()                   { k.prober.Read() }

// Start governs a real link, from a goroutine of its own.
func Start(config Config) (_ *Governor, err error) {
	k := &kernel{epoch: time.Now().Add(-config.Clock), stopped: make(chan struct{})}
	k.carrier.Store(&iface.Carrier{})
	k.prober = sensor.NewProber(config.Link, k.epoch)
	if k.poller, err = sock.NewPoller(); err != nil {
		return nil, fmt.Errorf("cannot start the governor: %w", err)
	}
	if k.LinkTap, err = sensor.OpenTap(config.Link, config.OurMarks, k.epoch, config.scale()); err != nil {
		k.poller.Close()
		return nil, err
	}
	_ = k.poller.Watch(k.FD(), unix.EPOLLONESHOT) // without it, a new flow waits for the next tick
	g := New(config, k)
	g.kernel = k
	go k.run(g)
	return g, nil
}

// Close follows Start. Every Conn must have been detached.
func (g *Governor) Close() {
	k := g.kernel
	k.stopping.Store(true)
	k.Wake()
	<-k.stopped
	k.poller.Close()
	k.Close()
	k.prober.Close()
}

// SetCarrier has the link watched there.
func (g *Governor) SetCarrier(carrier iface.Carrier) {
	if k := g.kernel; *k.carrier.Load() != carrier {
		k.carrier.Store(&carrier)
		k.Wake()
	}
}

func (k *kernel) run(g *Governor) {
	defer close(k.stopped)
	for reboundAt, bound := k.Now(), k.carrier.Load(); !k.stopping.Load(); {
		wait := g.Tick()
		if now, carrier := k.Now(), k.carrier.Load(); now-reboundAt > rebindPeriod || carrier != bound {
			// While the link is missing there is nothing to measure.
			reboundAt, bound, _ = now, carrier, k.Rebind(*carrier)
		}
		if !k.wait(wait.PacketsAfter, wait.Interruptible) && wait.PacketsAfter < wait.Length {
			_ = k.poller.Rewatch(k.FD(), unix.EPOLLIN|unix.EPOLLONESHOT)
			k.wait(wait.Length-wait.PacketsAfter, wait.Interruptible)
		}
	}
}

// wait says whether it was cut short.
func (k *kernel) wait(period time.Duration, interruptible bool) bool {
	for until := k.poller.Now() + period; k.poller.Now() < until; {
		events, woken := k.poller.Wait(until)
		hasPackets := slices.ContainsFunc(events, func(e unix.EpollEvent) bool { return int(e.Fd) == k.FD() })
		if interruptible && (woken || hasPackets) || k.stopping.Load() {
			return true
		}
	}
	return false
}
