package sim

import (
	"net/netip"
	"slices"
	"time"

	"headgate/cc"
	"headgate/internal/sensor"
)

const up, down = cc.Up, cc.Down

var directions = [...]cc.Direction{up, down}

// These are internal/governor's.
const (
	busyTick          = 4 * time.Millisecond
	tickPerConn       = 50 * time.Microsecond
	idleTick          = 100 * time.Millisecond
	busyFor           = time.Second
	promptAckSegments = 3
	promptAckSpacing  = 20 * time.Millisecond
	windowScale       = 8
	windowUnit        = 1 << windowScale
)

// tickLateness keeps the ticks out of step with the timestamp clocks.
const tickLateness = 200 * time.Microsecond

// gateway does for the controllers what internal/governor does.
type gateway struct {
	*world
	epoch       time.Duration
	controllers [2]cc.Controller
	tap         tap
	pacer       linkPacer
	recorder    recorder
	ticker      *timer
	busy        []*governed
	flows       []*cc.Flow
	opened      uint64
}

func newGateway(w *world) *gateway {
	g := &gateway{world: w, epoch: w.now - idleTick, recorder: newRecorder(w.config.Record)}
	g.tap = tap{gateway: g, oneIn: 1}
	for _, d := range directions {
		g.controllers[d] = w.config.Controller(d, w.config.Limits[d])
	}
	g.ticker = w.newTimer(g.tick)
	g.ticker.set(w.now)
	return g
}

// uptime is the daemon's clock.
func (g *gateway) uptime() time.Duration { return g.now - g.epoch }

func (g *gateway) firstWindow() int64 {
	if segments := g.controllers[down].FirstWindow(); segments > 0 {
		return int64(segments) * ethernetMSS
	}
	return largestWindow
}

func (g *gateway) attach(c *connection, rtt time.Duration) {
	g.opened++
	v := &governed{gateway: g, conn: c, id: g.opened}
	c.governed = v
	v.upload.init(v)
	v.track = sensor.Track{SendMSS: int(c.mss), ReceiveMSS: int(c.mss), WindowScale: windowScale}
	host := netip.AddrFrom4([4]byte{10, 0, 0, byte(c.load.Host + 1)})
	for _, d := range directions {
		v.flows[d] = cc.Flow{Host: host, MSS: int(c.mss), HandshakeRTT: rtt}
		g.controllers[d].OnOpen(&v.flows[d])
		v.apply(d)
	}
}

func (g *gateway) tick() {
	foreign := g.tap.read()
	g.busy = slices.DeleteFunc(g.busy, func(v *governed) bool { return v.conn.closed || !v.measure() })
	for _, d := range directions {
		g.steer(d, foreign[d])
	}
	period := idleTick
	if len(g.busy) > 0 {
		period = max(busyTick, time.Duration(len(g.busy))*tickPerConn)
	}
	g.ticker.set(g.now + period + g.upTo(tickLateness))
}

func (g *gateway) steer(d cc.Direction, foreign int) {
	g.flows = g.flows[:0]
	for _, v := range g.busy {
		if v.isBusy(d) {
			g.flows = append(g.flows, &v.flows[d])
		}
	}
	if len(g.flows) == 0 {
		return
	}
	decision := g.controllers[d].OnTick(cc.Tick{Now: g.uptime(), Flows: g.flows, Foreign: foreign})
	if d == up {
		g.pacer.setPace(g.uptime(), decision.Pace)
	}
	entry := g.recorder.format.Begin(g.uptime(), d, foreign, decision)
	for _, v := range g.busy {
		if v.isBusy(d) {
			v.apply(d)
			entry.Add(v.id, &v.flows[d])
		}
	}
	g.recorder.write(entry)
}

// governed is the gateway's view of a split connection. Arrays are indexed by cc.Direction.
type governed struct {
	gateway *gateway
	conn    *connection
	id      uint64
	flows   [2]cc.Flow
	track   sensor.Track
	upload  uploadGate

	awake     bool
	moved     [2]bool
	busyUntil [2]time.Duration
	acked     int64
	arrivals  sensor.Arrivals
	info      socketInfo
}

// socketInfo is the link leg's counters at a tick.
type socketInfo struct {
	retransmitted int64
	timedOut      bool
}

func (v *governed) detach() {
	v.upload.timer.stop()
	for _, d := range directions {
		v.gateway.controllers[d].OnClose(&v.flows[d])
	}
}

func (v *governed) touch(d cc.Direction) {
	if v.moved[d] = true; v.awake {
		return
	}
	g := v.gateway
	if len(g.busy) == 0 {
		g.ticker.set(g.now + wakeLatency)
	}
	v.awake, g.busy = true, append(g.busy, v)
}

func (v *governed) isBusy(d cc.Direction) bool { return v.gateway.uptime() < v.busyUntil[d] }

// measure fills in the flows' reports, and says whether either is still busy.
func (v *governed) measure() bool {
	s, r, before := &v.conn.near.sender, &v.conn.near.receiver, v.info
	v.info = socketInfo{s.retransmitted, s.timeouts > 0}
	v.flows[up].Report, v.acked = cc.Report{Delivered: int(s.held - v.acked)}, s.held
	v.flows[down].Report = v.arrivals.Report(v.gateway.uptime(), uint64(r.next), uint32(r.outOfOrder), int(v.conn.mss), s.least)
	v.flows[up].Samples, v.flows[down].Samples = v.track.Up, v.track.Down
	v.track.Up, v.track.Down = v.track.Up[:0], v.track.Down[:0]
	for _, d := range directions {
		if v.moved[d] || v.flows[d].Delivered > 0 {
			v.busyUntil[d] = v.gateway.uptime() + busyFor + 4*s.least
		}
		v.moved[d] = false
	}
	v.flows[up].TimedOut = v.info.timedOut && !before.timedOut
	v.flows[up].Repeated = int(s.retransmitted - before.retransmitted)
	if s.held > s.acked {
		v.flows[up].Lost = v.flows[up].Repeated
	}
	v.awake = v.isBusy(up) || v.isBusy(down)
	return v.awake
}

func (v *governed) apply(d cc.Direction) {
	f, r := &v.flows[d], &v.conn.near.receiver
	switch {
	case d == up:
		v.upload.set(f)
		c := &v.conn.near.sender.congestion
		c.ignoresLoss, c.reno, c.backoff = f.DespiteLoss, true, renoBackoff
		if f.Window == 0 {
			c.reno, c.backoff = false, cubicBackoff
		}
	case f.Window > 0:
		r.window = min((int64(f.Window)+windowUnit-1)/windowUnit*windowUnit, largestWindow)
		segments := f.Window / f.MSS
		r.prompt = segments <= promptAckSegments || f.HandshakeRTT > time.Duration(segments)*promptAckSpacing
	default:
		r.window, r.prompt = largestWindow, false
	}
}
