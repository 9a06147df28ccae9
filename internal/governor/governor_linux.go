// Package governor runs the controllers of the bottlenecks beyond one link: it feeds
// them what the sensor and the sockets report, and applies their allowances.
package governor

import (
	"container/list"
	"errors"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"headgate/cc"
	"headgate/internal/sector"
	"headgate/internal/sensor"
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
	Record *Recorder
	// Shim gives full control of uploads, if it is not nil. The caller closes it.
	Shim *shim.Shim
	// Shaper holds back what is not split, if it is not nil. The caller closes it.
	Shaper Shaper
	// OnFault hears that a controller has panicked, and governs no longer.
	OnFault func(error)
	// Clock is the time at the start.
	Clock time.Duration
}

// Governor governs the connections that cross one link.
type Governor struct {
	config  Config
	machine Machine
	// kernel is the same machine after Start, and otherwise nil.
	kernel *kernel
	// afterLoss is the kernel's controller for an upload that has lost a segment.
	afterLoss string
	// hostCC is the one for uploads that nothing of ours holds back.
	hostCC string

	// firstWindow is the download controller's, in segments.
	firstWindow atomic.Int32
	// woken has the connections that have become busy, and left the detached ones.
	woken, left connQueue
	// interruptible says that the next tick is far off, unless the machine is woken.
	interruptible atomic.Bool

	// mu guards what follows. The relay's loops never take it.
	mu      sync.Mutex
	sensor  *sensor.Sensor
	policy  Policy
	classes []*class
	// watched has the lines with flows that are.
	watched []*line
	// nodes are the sites and sectors by name, and trees divide them in each cc.Direction.
	nodes map[string]*node
	trees [2]sector.Tree
	// shapingFrom is when shaping last began, and tickedAt the last tick.
	shapingFrom, tickedAt time.Duration
	lines                 map[netip.Prefix]*line
	active                list.List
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

// New makes a governor whose ticks the caller runs.
func New(config Config, machine Machine) *Governor {
	g := &Governor{
		config: config, machine: machine, sensor: sensor.New(machine, config.scale()),
		afterLoss: firstAvailable(machine, "bbr", "cubic"), hostCC: firstAvailable(machine, "cubic"),
		lines: map[netip.Prefix]*line{}, budget: budgetAmong(0), period: 1,
	}
	g.placeNodes()
	g.publishFirstWindow()
	return g
}

func (c *Config) scale() sensor.Scale {
	if c.Subscribers != nil {
		return sensor.Provider
	}
	return sensor.Home
}

var directions = [...]cc.Direction{cc.Up, cc.Down}

func (g *Governor) now() time.Duration { return g.machine.Now() }

// FirstWindow is what a link leg offers in its handshake, in bytes.
func (g *Governor) FirstWindow() int { return int(g.firstWindow.Load()) * ethernetMSS }

// PrepareLeg sets up a socket before its handshake, in which it would otherwise
// offer 64 kB: eight seconds of a 64 kbit/s line.
func (g *Governor) PrepareLeg(fd int, onLink bool) error {
	if onLink {
		return sock.SetFirstWindow(fd, g.FirstWindow())
	}
	return sock.SetFirstWindow(fd, innerFirstSegments*ethernetMSS)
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
	// Age is that of a connection from another daemon.
	Age time.Duration
}

// Attach governs a connection. The caller detaches it before closing its sockets.
func (g *Governor) Attach(legs Legs) (*Conn, error) {
	link := g.machine.Socket(legs.Link)
	info, err := link.Info()
	if err = errors.Join(err, link.SetController(lossFreeCC)); err != nil {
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
		c.apply(d, c.polledAt)
	}
	return c, nil
}

// enter returns a new connection's line, whose controllers must then be told of it.
func (g *Governor) enter(c *Conn) *line {
	c.track.Usage = sensor.Usage{Ends: sensor.Ends{Leg: c.legs.Wire, Protocol: unix.IPPROTO_TCP}, Since: g.now() - c.legs.Age, Host: c.legs.Host, LeastRTT: c.info.LeastRTT}
	g.sensor.Watch(c.legs.Wire, &c.track)
	g.place(c)
	l := c.line.Load()
	g.activate(l)
	c.generation = l.generation
	return l
}

// Detach ends the governing of a connection. It waits only if a tick is at this
// very connection.
func (c *Conn) Detach() {
	c.mu.Lock()
	c.detached = true
	c.mu.Unlock()
	c.governor.left.push(&c.leaving)
}

func (g *Governor) forget(c *Conn) {
	c.kernelCC.release()
	c.track.Closed = true
	g.remove(c)
}
