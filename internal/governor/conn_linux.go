package governor

import (
	"sync"
	"sync/atomic"
	"time"

	"headgate/cc"
	"headgate/internal/sensor"
	"headgate/internal/sock"
	"headgate/splice"
)

const (
	// busyFor is how long a direction counts as busy after its last bytes, beyond
	// four round trips.
	busyFor = time.Second
	// leastMSS is what every path carries. The kernel's guess at a peer's MSS
	// starts here.
	leastMSS = 536
	// fullSegment is the least that counts as one.
	fullSegment = 500
	// A paused download may double in each round trip, as a host lets it. A longer one than longestRound is a server's pause.
	freeMargin, longestRound = 2, 2 * time.Second
)

// Conn is a governed connection. An idle one costs the governor nothing. A busy
// one is reported to the controllers on each tick. Its sockets are polled once
// in an idleTick, unless it is heavy: it has moved a full segment between two polls.
type Conn struct {
	governor    *Governor
	id          uint64
	legs        Legs
	link, inner Socket
	// line changes under the governor's lock.
	line atomic.Pointer[line]

	// awake says that the connection is on a list of busy ones. moved counts a
	// direction's bytes since the last tick.
	awake           atomic.Bool
	moved           [2]atomic.Int32
	waking, leaving queueNode

	upload   uploadGate
	download downloadGate

	// mu keeps the sockets open while the governor uses them.
	mu       sync.Mutex
	detached bool

	// The rest belongs to the governor's lock.
	polledAt, heavyUntil time.Duration
	// generation is the line's, and placement and lifted the governor's, as they were last applied.
	generation, placement uint32
	unlimited             bool
	// unseen counts the bytes that have moved since the last poll.
	unseen    int
	flows     [2]cc.Flow
	busyUntil [2]time.Duration
	track     sensor.Track
	info      sock.Info
	// acked is the most of the upload that has been reported as delivered.
	acked    uint64
	arrivals sensor.Arrivals
	// inFlight is the download's bytes in the last of its round trips, of which loadedRTT is the latest.
	flight      flight
	inFlight    int
	loadedRTT   time.Duration
	innerBuffer innerBuffer
	kernelCC    kernelCC
}

func newConn(g *Governor, legs Legs, info sock.Info) *Conn {
	c := &Conn{governor: g, legs: legs, link: g.machine.Socket(legs.Link), inner: g.machine.Socket(legs.Inner), info: info, polledAt: g.now()}
	c.waking.conn, c.leaving.conn = c, c
	c.upload.conn, c.download.conn = c, c
	c.upload.firstPoll = min(max(info.LeastRTT/pollParts, fastestPoll), windowPoll)
	c.track = sensor.Track{SendMSS: info.SendMSS, ReceiveMSS: info.SendMSS, WindowScale: info.WindowScale}
	c.acked, c.arrivals = info.Acked, sensor.NewArrivals(info.Received, info.OutOfOrder)
	for _, d := range directions {
		c.flows[d] = cc.Flow{Host: legs.Host, MSS: info.SendMSS, HandshakeRTT: info.LeastRTT}
	}
	return c
}

// Gates returns what meters the writes to the link leg and to the inner leg.
func (c *Conn) Gates() (link, inner splice.Gate) { return &c.upload, &c.download }

// touch is called from the data path when a direction has moved bytes.
func (c *Conn) touch(d cc.Direction, bytes int) {
	g, moved := c.governor, c.moved[d].Load()
	if moved < fullSegment {
		moved = c.moved[d].Add(int32(min(bytes, fullSegment)))
	}
	if !c.awake.Load() && c.awake.CompareAndSwap(false, true) {
		g.woken.push(&c.waking)
	}
	if moved >= fullSegment && g.interruptible.Load() {
		g.machine.Wake()
	}
}

func (c *Conn) isHeavy(now time.Duration) bool { return now < c.heavyUntil }

func (c *Conn) isBusy(d cc.Direction, now time.Duration) bool { return now < c.busyUntil[d] }

// measure fills in the flows' reports, and says whether either is still busy.
func (c *Conn) measure(now time.Duration) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.detached {
		return false
	}
	moved := [2]int32{c.moved[0].Swap(0), c.moved[1].Swap(0)}
	c.unseen += int(moved[0] + moved[1])
	busyUntil := now + busyFor + 4*c.info.LeastRTT
	if c.unseen >= fullSegment || len(c.track.Up)+len(c.track.Down) > 0 {
		c.heavyUntil = busyUntil
	}
	// With no packet and no byte, the kernel has nothing new to tell.
	if hadPackets := c.track.HadPackets() || c.unseen > 0; hadPackets && c.isHeavy(now) || now-c.polledAt >= idleTick {
		c.poll(now)
	} else {
		c.flows[cc.Up].Report, c.flows[cc.Down].Report = cc.Report{}, cc.Report{}
	}
	for _, d := range directions {
		c.flows[d].Background = isBackground(d, c.track.IsBackground)
		if moved[d] > 0 || c.flows[d].Delivered > 0 {
			c.busyUntil[d] = busyUntil
		}
		if c.flows[d].Delivered >= fullSegment {
			c.heavyUntil = busyUntil
		}
	}
	if c.isBusy(cc.Up, now) || c.isBusy(cc.Down, now) {
		return true
	}
	c.track.Rest()
	c.flows[cc.Up].Samples, c.flows[cc.Down].Samples = nil, nil
	c.awake.Store(false)
	// Bytes that moved just now found the connection still awake, and roused nobody.
	return c.moved[cc.Up].Load()+c.moved[cc.Down].Load() > 0 && c.awake.CompareAndSwap(false, true)
}

// poll reports what has happened since the last one.
func (c *Conn) poll(now time.Duration) {
	c.polledAt, c.unseen = now, 0
	before := c.info
	if info, err := c.link.Info(); err == nil {
		c.info = info
	}
	up, down := &c.flows[cc.Up], &c.flows[cc.Down]
	up.MSS = c.info.SendMSS
	if c.info.ReceiveMSS > leastMSS && c.info.Received > uint64(4*up.MSS) {
		down.MSS = c.info.ReceiveMSS
	}
	c.track.SendMSS, c.track.ReceiveMSS = up.MSS, down.MSS

	acked := max(c.acked, c.info.Acked+uint64(c.info.Sacked*up.MSS))
	up.Report = cc.Report{
		Delivered: int(acked - c.acked),
		Samples:   c.track.Up,
		Repeated:  int(c.info.Retransmitted - before.Retransmitted),
		TimedOut:  c.info.TimedOut && !before.TimedOut,
	}
	// Without a hole at the peer, a retransmission is a probe or a timeout after a pause.
	if c.info.Sacked > 0 {
		up.Lost = up.Repeated
	}
	c.kernelCC.report(&up.Report, c.governor)
	down.Report = c.arrivals.Report(now, c.info.Received, c.info.OutOfOrder, down.MSS, c.info.LeastRTT)
	c.acked, down.Samples, down.Backlog = acked, c.track.Down, c.download.backlog
	for _, sample := range down.Samples {
		c.loadedRTT = sample.RTT
	}
	c.inFlight = c.flight.add(down.Delivered, now, func() time.Duration { return min(max(c.loadedRTT, c.info.LeastRTT, shortestRound), longestRound) })
	c.track.Up, c.track.Down = c.track.Up[:0], c.track.Down[:0]
}

// apply puts a flow's allowance into effect. What takes a system call waits for
// a light connection's next poll.
func (c *Conn) apply(d cc.Direction, now time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	f, polled := &c.flows[d], c.polledAt == now
	due := !c.detached && (polled || c.isHeavy(now))
	if d == cc.Down {
		if c.governor.paused {
			// What is offered cannot be taken back, and would keep the queue up after the pause.
			f.Window = min(f.Window, leastFreeWindow+freeMargin*c.inFlight)
		}
		if due {
			c.download.set(f, c.info, c.governor.budget, polled)
		}
		return
	}
	if due {
		c.kernelCC.adjust(c, f, now)
		c.upload.setKernelPace(f)
		if ranDry := c.upload.starved.Swap(false); c.governor.config.Subscribers == nil {
			c.innerBuffer.adjust(c.inner, f, c.governor.budget, int(c.line.Load().pacer.schedule.Load().ahead(f.Pace)), ranDry, now)
		} else {
			c.innerBuffer.adjustFar(c.inner, f, ranDry, now)
		}
	}
	c.upload.set(f, c.info.Sacked+c.kernelCC.backlog(f))
}
