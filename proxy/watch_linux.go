package proxy

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"headgate/internal/governor"
	"headgate/nfq"
)

// The watcher does for open connections what no byte announces: it passes on
// keepalives, counts buffered bytes, and resets connections
// that the gateway can no longer carry. It leaves an idle one alone.
const (
	sweepPeriod = 250 * time.Millisecond
	// A connection that ends before soonestPoll is never polled.
	soonestPoll = time.Second - sweepPeriod/2
	latestPoll  = 30 * time.Second
)

type watcher struct {
	path *nfq.Path
	// keepalive is in nanoseconds.
	keepalive  atomic.Int64
	rerouted   rerouted
	onRerouted func()
	// account is told of each change in a host's buffered bytes.
	account       func(at owner, change Caps)
	stop, stopped chan struct{}
	// sweeping is held while the watcher uses sockets.
	sweeping sync.Mutex

	mu   sync.Mutex
	open map[*connection]time.Time // to the next look
	idle idle
}

// connection is an open connection. Its lock keeps the sockets open during a poll.
type connection struct {
	mu     sync.Mutex
	closed bool
	split  *nfq.Split
	owner
	peers [2]peer
	// governed is nil if the kernel runs the link leg.
	governed *governor.Conn
	probe    probe
	// packetAt is when a packet last came.
	polledAt, packetAt time.Time
	polled             bool
	buffered           int64
	// onLink is the index of the peer beyond the link.
	onLink int
	// cut is why the watcher reset the connection, if it did.
	cut error
}

func newWatcher(keepalive time.Duration, account func(owner, Caps), onRerouted func()) *watcher {
	w := &watcher{account: account, onRerouted: onRerouted, open: map[*connection]time.Time{}, stop: make(chan struct{}), stopped: make(chan struct{})}
	w.keepalive.Store(int64(keepalive))
	return w
}

func (w *watcher) start(path *nfq.Path) {
	w.path = path
	go w.run()
}

func (w *watcher) close() {
	if w.path != nil {
		close(w.stop)
		<-w.stopped
	}
}

// add takes both sockets.
func (w *watcher) add(split *nfq.Split, at owner, responder, initiator int) *connection {
	now, keepalive := time.Now(), time.Duration(w.keepalive.Load())
	c := &connection{split: split, owner: at, peers: [2]peer{newPeer(responder, keepalive, now), newPeer(initiator, keepalive, now)}, polledAt: now, packetAt: now}
	if !split.Outbound {
		c.onLink = 1
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.open[c] = now.Add(soonestPoll)
	return c
}

// remove must precede the closing of the sockets. It says why they were cut.
func (w *watcher) remove(c *connection) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.closed = true
	w.account(c.owner, Caps{Buffered: -c.buffered})
	w.mu.Lock()
	defer w.mu.Unlock()
	delete(w.open, c)
	w.idle.remove(c)
	return c.cut
}

func (w *watcher) all() []*connection {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.AppendSeq(slices.Collect(maps.Keys(w.open)), maps.Values(w.idle.byID))
}

func (w *watcher) run() {
	defer close(w.stopped)
	ticker := time.NewTicker(sweepPeriod)
	defer ticker.Stop()
	for version := w.path.NetworkVersion(); ; {
		select {
		case <-w.stop:
			return
		case <-ticker.C:
		}
		w.sweeping.Lock()
		before := version
		version = w.path.NetworkVersion()
		w.wakeActive(version != before)
		for _, c := range w.due(version != before) {
			w.poll(c)
		}
		w.sweeping.Unlock()
	}
}

func (w *watcher) due(all bool) (due []*connection) {
	w.mu.Lock()
	defer w.mu.Unlock()
	now := time.Now()
	if len(w.open) == 0 {
		// A map never shrinks.
		w.open = map[*connection]time.Time{}
	}
	for c, at := range w.open {
		if all || at.Before(now) {
			due = append(due, c)
		}
	}
	return due
}

func (w *watcher) poll(c *connection) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed || c.cut != nil {
		return
	}
	now, pollIn := time.Now(), latestPoll
	var arrived, probed [2]bool
	for i := range c.peers {
		arrived[i], probed[i] = c.peers[i].readActivity(c.polledAt, now)
	}
	for i := range c.peers {
		if probed[1-i] {
			c.peers[i].sendProbe(c.peers[1-i].period, now)
		}
		pollIn = min(pollIn, c.peers[i].pollIn(now))
	}
	c.polledAt = now

	first := !c.polled
	if c.polled, c.cut = true, c.split.Review(); c.cut == nil && (first || arrived[0] || arrived[1]) {
		c.packetAt = now
		if !probed[0] && !probed[1] {
			c.packetAt = now.Add(-min(c.peers[0].info.SinceAck, c.peers[1].info.SinceAck, c.peers[0].info.SinceData, c.peers[1].info.SinceData))
		}
		w.countBuffered(c)
	}
	if c.cut == nil {
		c.cut = w.probeReachability(c, now)
	}
	if c.cut != nil {
		c.abort(c.cut)
	}
	if c.probe.isRunning() {
		pollIn = soonestPoll
	}
	w.schedule(c, pollIn)
}

func (w *watcher) schedule(c *connection, pollIn time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	idleIn := c.packetAt.Add(idleAfter).Sub(c.polledAt)
	switch mayIdle := !c.probe.isRunning() && c.peers[0].probedAt.IsZero() && c.peers[1].probedAt.IsZero(); {
	case mayIdle && idleIn <= 0:
		w.idle.add(c)
		delete(w.open, c)
		return
	case mayIdle && idleIn > 0:
		pollIn = min(pollIn, idleIn)
	}
	w.open[c] = c.polledAt.Add(pollIn)
}

// countBuffered takes what one leg has received and the other has not delivered,
// whether it waits in a socket or in a pipe.
func (w *watcher) countBuffered(c *connection) {
	var buffered int64
	for i := range c.peers {
		buffered += max(int64(c.peers[i].info.Received)-int64(c.peers[1-i].info.Acked), 0)
	}
	w.account(c.owner, Caps{Buffered: buffered - c.buffered})
	c.buffered = buffered
}
