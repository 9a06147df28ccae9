package proxy

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"headgate/cc"
	"headgate/internal/governor"
	"headgate/nfq"
	"headgate/splice"
)

// The watcher does for open connections what no byte announces: it passes on
// keepalives, counts buffered bytes, and resets connections
// that the gateway can no longer carry. It leaves an idle one alone.
const (
	sweepPeriod = 250 * time.Millisecond
	// A connection that ends before soonestLook is never looked at.
	soonestLook = time.Second - sweepPeriod/2
	latestLook  = 30 * time.Second
)

type watcher struct {
	path *nfq.Path
	// keepalive is in nanoseconds.
	keepalive  atomic.Int64
	doubts     doubts
	onStranded func()
	// account is told of each change in a host's buffered bytes.
	account       func(at place, change Caps)
	stop, stopped chan struct{}
	// sweeping is held while the watcher uses sockets.
	sweeping sync.Mutex

	mu      sync.Mutex
	open    map[*watched]time.Time // to the next look
	resting resting
}

// watched is an open connection. Its lock keeps the sockets open during a look.
type watched struct {
	mu     sync.Mutex
	closed bool
	split  *nfq.Split
	place
	peers [2]peer
	// governed is nil if the kernel runs the link leg.
	governed *governor.Conn
	trial    trial
	// heardAt is when a packet last came.
	lookedAt, heardAt time.Time
	looked            bool
	buffered          int64
	usage             flowUsage
	// cut is why the watcher reset the connection, if it did.
	cut error
}

func newWatcher(keepalive time.Duration, account func(place, Caps), onStranded func()) *watcher {
	w := &watcher{account: account, onStranded: onStranded, open: map[*watched]time.Time{}, stop: make(chan struct{}), stopped: make(chan struct{})}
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
func (w *watcher) add(split *nfq.Split, at place, responder, initiator int) *watched {
	now, keepalive := time.Now(), time.Duration(w.keepalive.Load())
	c := &watched{split: split, place: at, peers: [2]peer{newPeer(responder, keepalive, now), newPeer(initiator, keepalive, now)}, lookedAt: now, heardAt: now}
	if c.usage.openedAt = now; !split.Outbound {
		c.usage.link = 1
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.open[c] = now.Add(soonestLook)
	return c
}

// remove must precede the closing of the sockets. It says why they were cut.
func (w *watcher) remove(c *watched, result splice.Result) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.closed = true
	c.countUsage(c.usage.advance([2]uint64{cc.Up: uint64(result.Written[0]), cc.Down: uint64(result.Written[1])}, 0), true, time.Now())
	w.account(c.place, Caps{Buffered: -c.buffered})
	w.mu.Lock()
	defer w.mu.Unlock()
	delete(w.open, c)
	w.resting.remove(c)
	return c.cut
}

func (w *watcher) all() []*watched {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.AppendSeq(slices.Collect(maps.Keys(w.open)), maps.Values(w.resting.byID))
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
		w.survey(version != before)
		for _, c := range w.due(version != before) {
			w.look(c)
		}
		w.sweeping.Unlock()
	}
}

func (w *watcher) due(all bool) (due []*watched) {
	w.mu.Lock()
	defer w.mu.Unlock()
	now := time.Now()
	if len(w.open) == 0 {
		// A map never shrinks.
		w.open = map[*watched]time.Time{}
	}
	for c, at := range w.open {
		if all || at.Before(now) {
			due = append(due, c)
		}
	}
	return due
}

func (w *watcher) look(c *watched) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed || c.cut != nil {
		return
	}
	now, patience := time.Now(), latestLook
	var arrived, probed [2]bool
	for i := range c.peers {
		arrived[i], probed[i] = c.peers[i].listen(c.lookedAt, now)
	}
	for i := range c.peers {
		if probed[1-i] {
			c.peers[i].ask(c.peers[1-i].period, now)
		}
		patience = min(patience, c.peers[i].patience(now))
	}
	c.countUsage(c.usage.advance(c.usage.dataOf(c.peers[c.usage.link].info), now.Sub(c.lookedAt)), false, now)
	c.lookedAt = now

	first := !c.looked
	if c.looked, c.cut = true, c.split.Tend(); c.cut == nil && (first || arrived[0] || arrived[1]) {
		c.heardAt = now
		if !probed[0] && !probed[1] {
			c.heardAt = now.Add(-min(c.peers[0].info.SinceAck, c.peers[1].info.SinceAck, c.peers[0].info.SinceData, c.peers[1].info.SinceData))
		}
		w.countBuffered(c)
	}
	if c.cut == nil {
		c.cut = w.try(c, now)
	}
	if c.cut != nil {
		c.abort(c.cut)
	}
	if c.trial.isRunning() {
		patience = soonestLook
	}
	w.schedule(c, patience)
}

func (w *watcher) schedule(c *watched, patience time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	restIn := c.heardAt.Add(quietAfter).Sub(c.lookedAt)
	switch mayRest := !c.trial.isRunning() && c.peers[0].askedAt.IsZero() && c.peers[1].askedAt.IsZero(); {
	case mayRest && restIn <= 0:
		w.resting.add(c)
		delete(w.open, c)
		return
	case mayRest && restIn > 0:
		patience = min(patience, restIn)
	}
	w.open[c] = c.lookedAt.Add(patience)
}

// countBuffered takes what one leg has received and the other has not delivered,
// whether it waits in a socket or in a pipe.
func (w *watcher) countBuffered(c *watched) {
	var buffered int64
	for i := range c.peers {
		buffered += max(int64(c.peers[i].info.Received)-int64(c.peers[1-i].info.Acked), 0)
	}
	w.account(c.place, Caps{Buffered: buffered - c.buffered})
	c.buffered = buffered
}
