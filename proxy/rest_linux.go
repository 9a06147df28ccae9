package proxy

import "time"

// A connection that has fallen silent rests: it gets no look until the steering says
// that it has had a packet.
const (
	// quietAfter is well beyond the silence after which the steering says so.
	quietAfter = 2 * time.Second
	// An incomplete survey wakes all, but only once in wakeTime for each of them, or
	// once in latestLook.
	wakeTime = 10 * time.Millisecond
)

type resting struct {
	byID map[uint64]*watched
	// inDoubt says that a survey since wokenAt was incomplete.
	inDoubt bool
	wokenAt time.Time
}

func (r *resting) add(c *watched) {
	if len(r.byID) == 0 {
		r.byID = map[uint64]*watched{}
	}
	r.byID[c.split.ID] = c
}

func (r *resting) remove(c *watched) {
	if delete(r.byID, c.split.ID); len(r.byID) == 0 {
		r.byID = nil
	}
}

// wake needs the watcher's lock.
func (w *watcher) wake(c *watched) {
	w.resting.remove(c)
	w.open[c] = time.Time{}
}

// lookSoon leaves a closed connection alone.
func (w *watcher) lookSoon(c *watched) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if _, open := w.open[c]; open || w.resting.byID[c.split.ID] == c {
		w.wake(c)
	}
}

// survey wakes the resting connections that need a look, or all of them.
func (w *watcher) survey(all bool) {
	var stirred []uint64
	complete := w.path.Woken(func(id uint64) { stirred = append(stirred, id) })
	w.mu.Lock()
	defer w.mu.Unlock()
	r, now := &w.resting, time.Now()
	for _, id := range stirred {
		if c := r.byID[id]; c != nil {
			w.wake(c)
		}
	}
	r.inDoubt = r.inDoubt || !complete
	if all || r.inDoubt && now.Sub(r.wokenAt) >= min(time.Duration(len(r.byID))*wakeTime, latestLook) {
		r.inDoubt, r.wokenAt = false, now
		for _, c := range r.byID {
			w.wake(c)
		}
	}
}
