// Package governor runs the controllers of the bottlenecks beyond one link: it feeds
// them what the sensor and the sockets report, and applies their allowances.
package governor

import (
	"container/list"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"headgate/cc"
	"headgate/internal/iface"
	"headgate/internal/poll"
	"headgate/internal/record"
	"headgate/internal/sensor"
	"headgate/internal/shaper"
	"headgate/internal/shim"
	"headgate/internal/sock"
	"headgate/internal/subscriber"
)

// ethernetMSS stands in for a leg's MSS before its handshake.
const ethernetMSS = 1460

// Config describes a link and how to govern it.
type Config struct {
	Link string
	// OurMarks are on what headgate itself hands to the gateway at the link.
	OurMarks uint32
	// Subscribers is nil if the link is one bottleneck. Otherwise each of them is one,
	// and keeps its controllers until it has been Idle for that long.
	Subscribers *subscriber.Directory
	Idle        time.Duration
	Algorithm   cc.Algorithm
	// Limits apply to each bottleneck, and are indexed by cc.Direction.
	Limits [2]cc.Limits
	// Record receives each tick, if it is not nil.
	Record *record.Writer
	// Shim gives full control of uploads, if it is not nil. The caller closes it.
	Shim *shim.Shim
	// Shaper holds back what is not split, if it is not nil. The caller closes it.
	Shaper *shaper.Shaper
	// OnFault hears that a controller has panicked, and governs no longer.
	OnFault func(error)
	// Clock is the time at the start.
	Clock time.Duration
}

// Governor governs the connections that cross one link.
type Governor struct {
	config Config
	epoch  time.Time
	// afterLoss is the kernel's controller for an upload that has lost a segment.
	afterLoss string
	// likeAHost is the one for uploads that nothing of ours holds back.
	likeAHost string

	// firstWindow is the download controller's, in segments.
	firstWindow atomic.Int32
	// woken has the connections that have become busy, and left the detached ones.
	woken, left inbox
	// dozing says that the next tick is far off, unless the poller is rung.
	dozing, stopping atomic.Bool
	carrier          atomic.Pointer[iface.Carrier]
	poller           *poll.Poller
	stopped          chan struct{}
	// The ticks' own goroutine is watching for new flows to shape, and sawPackets in its last.
	watching, sawPackets bool

	// mu guards what follows. The relay's loops never take it.
	mu      sync.Mutex
	sensor  *sensor.Sensor
	prober  *sensor.Prober
	policy  Policy
	classes []*class
	// shapingFrom is when shaping last began, and tickedAt the last tick.
	shapingFrom, tickedAt time.Duration
	lines                 map[netip.Prefix]*line
	equipped              list.List
	busy                  []*Conn
	flows                 []*cc.Flow
	opened                uint64
	budget                budget
	// generations counts the controllers that were made, and placement the changes of Subscribers and of the policy.
	generations, placement uint32
	paused, failed         bool
	// suspended leaves the sockets to another process. resumed says that the
	// controllers have the estimates of one.
	suspended, resumed bool
	traffic            [2]Traffic
	effort             effort
	// ticks and period count from one. metered has the lines with traffic in the present period.
	ticks, period uint64
	metered       []*line
}

// Start begins to govern. The algorithm must have a controller.
func Start(config Config) (*Governor, error) {
	g, scale := newGovernor(config), sensor.Home
	if config.Subscribers != nil {
		scale = sensor.Provider
	}
	var err error
	if g.poller, err = poll.New(); err != nil {
		return nil, fmt.Errorf("cannot start the governor: %w", err)
	}
	if g.sensor, err = sensor.Open(config.Link, config.OurMarks, g.epoch, scale); err != nil {
		g.poller.Close()
		return nil, err
	}
	_ = g.poller.Watch(g.sensor.FD(), unix.EPOLLONESHOT) // without it, a new flow waits for the next tick
	go g.run()
	return g, nil
}

func newGovernor(config Config) *Governor {
	g := &Governor{
		config: config, epoch: time.Now().Add(-config.Clock), afterLoss: firstAvailable("bbr", "cubic"), likeAHost: firstAvailable("cubic"),
		lines: map[netip.Prefix]*line{}, budget: budgetAmong(0), period: 1, stopped: make(chan struct{}),
	}
	g.carrier.Store(&iface.Carrier{})
	g.prober = sensor.NewProber(config.Link, g.epoch)
	g.publishFirstWindow()
	return g
}

var directions = [...]cc.Direction{cc.Up, cc.Down}

// Close stops governing. Every Conn must have been detached.
func (g *Governor) Close() {
	g.stopping.Store(true)
	g.poller.Ring()
	<-g.stopped
	g.poller.Close()
	g.sensor.Close()
	g.prober.Close()
}

// SetCarrier has the link watched there.
func (g *Governor) SetCarrier(carrier iface.Carrier) {
	if *g.carrier.Load() != carrier {
		g.carrier.Store(&carrier)
		g.poller.Ring()
	}
}

func (g *Governor) now() time.Duration { return time.Since(g.epoch) }

// PrepareLeg sets up a socket before its handshake, in which it would otherwise
// offer 64 kB: eight seconds of a 64 kbit/s line.
func (g *Governor) PrepareLeg(fd int, onLink bool) error {
	segments := innerFirstSegments
	if onLink {
		segments = int(g.firstWindow.Load())
	}
	return sock.SetFirstWindow(fd, segments*ethernetMSS)
}

// publishFirstWindow leaves subscribers the usual one, as a leg's line is not known
// before its handshake.
func (g *Governor) publishFirstWindow() {
	segments := usualFirstWindow
	if whole := g.wholeLink(); whole != nil {
		segments = whole.controllers[cc.Down].FirstWindow()
	}
	g.firstWindow.Store(int32(segments))
}

// Legs describe an established connection.
type Legs struct {
	// Link and Inner are its two sockets.
	Link, Inner int
	// Wire is the link leg as it appears on the link.
	Wire sensor.Leg
	// Host is the machine whose connections share a part of the line.
	Host netip.Addr
}

// Attach governs a connection. The caller detaches it before closing its sockets.
func (g *Governor) Attach(legs Legs) (*Conn, error) {
	info, err := sock.ReadInfo(legs.Link)
	if err = errors.Join(err, sock.SetController(legs.Link, lossFreeUnderlay)); err != nil {
		return nil, err
	}
	c := newConn(g, legs, info)
	g.mu.Lock()
	defer g.mu.Unlock()
	g.opened++
	c.id = g.opened
	l := g.enter(c)
	for _, d := range directions {
		l.controllers[d].OnOpen(&c.flows[d])
		c.apply(d, c.lookedAt)
	}
	return c, nil
}

// enter returns a new connection's line, whose controllers must then be told of it.
func (g *Governor) enter(c *Conn) *line {
	g.sensor.Watch(c.legs.Wire, &c.track)
	g.place(c)
	l := c.line.Load()
	g.equip(l)
	c.generation = l.generation
	return l
}

// Detach ends the governing of a connection. It waits only if a tick is at this
// very connection.
func (c *Conn) Detach() {
	c.mu.Lock()
	c.detached = true
	c.mu.Unlock()
	c.governor.left.post(&c.leaving)
}

func (g *Governor) forget(c *Conn) {
	c.underlay.release()
	c.track.Closed = true
	g.remove(c)
}
