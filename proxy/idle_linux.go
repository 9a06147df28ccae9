package proxy

import "time"

// A connection that has fallen silent is idle: it gets no poll until the steering says
// that it has had a packet.
const (
	// idleAfter is well beyond the silence after which the steering says so.
	idleAfter = 2 * time.Second
	// An incomplete survey wakes all, but only once in wakeTime for each of them, or
	// once in latestPoll.
	wakeTime = 10 * time.Millisecond
)

type idle struct {
	byID map[uint64]*connection
	// missedEvents says that a survey since wokenAt was incomplete.
	missedEvents bool
	wokenAt      time.Time
}

func (r *idle) add(c *connection) {
	if len(r.byID) == 0 {
		r.byID = map[uint64]*connection{}
	}
	r.byID[c.split.ID] = c
}

func (r *idle) remove(c *connection) {
	if delete(r.byID, c.split.ID); len(r.byID) == 0 {
		r.byID = nil
	}
}

// wake needs the watcher's lock.
func (w *watcher) wake(c *connection) {
	w.idle.remove(c)
	w.open[c] = time.Time{}
}

// pollSoon leaves a closed connection alone.
func (w *watcher) pollSoon(c *connection) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if _, open := w.open[c]; open || w.idle.byID[c.split.ID] == c {
		w.wake(c)
	}
}

// wakeActive wakes the idle connections that need a poll, or all of them.
func (w *watcher) wakeActive(all bool) {
	var active []uint64
	complete := w.path.Woken(func(id uint64) { active = append(active, id) })
	w.mu.Lock()
	defer w.mu.Unlock()
	r, now := &w.idle, time.Now()
	for _, id := range active {
		if c := r.byID[id]; c != nil {
			w.wake(c)
		}
	}
	r.missedEvents = r.missedEvents || !complete
	if all || r.missedEvents && now.Sub(r.wokenAt) >= min(time.Duration(len(r.byID))*wakeTime, latestPoll) {
		r.missedEvents, r.wokenAt = false, now
		for _, c := range r.byID {
			w.wake(c)
		}
	}
}
