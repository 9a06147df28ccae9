// Package shaper keeps the kernel's queues for what is not split: one HTB class for each
// Queue, with fq_codel beneath it where the kernel has that, and otherwise a FIFO.
// It knows nothing of who sets their rates.
//
// No method waits for the kernel. A goroutine makes the changes, as netlink may be held
// up for tens of milliseconds by other programs.
package shaper

import (
	"slices"
	"sync"
	"time"

	"headgate/internal/wire"
)

const (
	// MostQueues gives each stream one, as each may be another subscriber's.
	MostQueues = wire.MostStreams
	// From crowd queues on, each must serve more streams.
	crowd = 512
	// Diverted packets come here for lease after the last Commit. It is renewed each renewal.
	lease, renewal = 500 * time.Millisecond, 100 * time.Millisecond
	// CountPeriod is the least time between two readings of the queues.
	CountPeriod = 40 * time.Millisecond
	// retryPause follows a failure, such as for a missing module.
	retryPause = 5 * time.Second
)

// Limits are in IP bytes. Without a Rate, a queue's streams do not visit the shaper.
type Limits struct {
	// Rate is per second.
	Rate float64
	// Backlog is the most that may wait.
	Backlog int
}

// Counters are from the last reading.
type Counters struct {
	// Backlog is in bytes, and Dropped in packets since the last call.
	Backlog, Dropped int
	// IsRefused says that the kernel has lately refused the queues, so that none holds anything.
	IsRefused bool
}

// Queue holds some streams to one rate.
type Queue interface {
	// Add takes a stream that is in no other queue, and Remove lets it pass.
	Add(wire.Stream)
	Remove(wire.Stream)
	// Set takes effect at the next Commit.
	Set(Limits)
	Counters() Counters
	// Close lets the streams pass, after the packets that wait.
	Close()
}

type queue struct {
	shaper *Shaper
	// These belong to the shaper's lock.
	limits   Limits
	streams  []wire.Stream
	closed   bool
	counters Counters

	// These belong to its goroutine.
	class class
}

// Shaper serves all the links of a wire.
type Shaper struct {
	wake, stop, stopped chan struct{}

	mu       sync.Mutex
	queues   []*queue
	failedAt time.Time
}

// Start changes nothing until a queue has a rate, which also removes an earlier daemon's
// queues. onTrouble hears why nothing can be shaped, and nil once that has ended.
func Start(w *wire.Wire, onTrouble func(error)) *Shaper {
	s := &Shaper{wake: make(chan struct{}, 1), stop: make(chan struct{}), stopped: make(chan struct{})}
	go s.run(&kernel{wire: w, diversion: w.Diversion()}, onTrouble)
	return s
}

// Close lets every stream pass. Packets that wait still leave.
func (s *Shaper) Close() {
	close(s.stop)
	<-s.stopped
}

// NewQueue returns nil beyond MostQueues.
func (s *Shaper) NewQueue() Queue {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.queues) == MostQueues {
		return nil
	}
	s.queues = append(s.queues, &queue{shaper: s})
	return s.queues[len(s.queues)-1]
}

// IsCrowded says that queues should be spared.
func (s *Shaper) IsCrowded() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.queues) >= crowd
}

// Commit has the changes made, and renews the lease.
func (s *Shaper) Commit() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

func (q *queue) change(do func()) {
	q.shaper.mu.Lock()
	defer q.shaper.mu.Unlock()
	do()
}

func (q *queue) Add(s wire.Stream) {
	q.change(func() { q.streams = append(slices.Clip(q.streams), s) })
}

func (q *queue) Remove(s wire.Stream) {
	q.change(func() {
		q.streams = slices.DeleteFunc(slices.Clone(q.streams), func(other wire.Stream) bool { return other == s })
	})
}

func (q *queue) Set(limits Limits) { q.change(func() { q.limits = limits }) }

func (q *queue) Close() { q.change(func() { q.closed, q.limits = true, Limits{} }) }

func (q *queue) Counters() (c Counters) {
	q.change(func() {
		c, q.counters.Dropped = q.counters, 0
		c.IsRefused = time.Since(q.shaper.failedAt) < retryPause
	})
	return c
}

func (s *Shaper) run(k *kernel, onTrouble func(error)) {
	defer close(s.stopped)
	defer k.close()
	var failedAt time.Time
	// releasing comes back for classes that are still emptying, as no Commit may follow.
	var releasing <-chan time.Time
	for {
		committed := false
		select {
		case <-s.stop:
			return
		case <-s.wake:
			committed = true
		case <-releasing:
		}
		if releasing = nil; time.Since(failedAt) < retryPause {
			s.forgetClosed()
			continue
		}
		switch unfinished, err := s.apply(k, committed); {
		case err != nil:
			failedAt = time.Now()
			s.reset(k)
			onTrouble(err)
		case unfinished:
			releasing = time.After(CountPeriod)
		case !failedAt.IsZero() && len(k.classes) > 0:
			failedAt = time.Time{}
			onTrouble(nil)
		}
		s.forgetClosed()
	}
}

// order is what a queue is to become. Its streams are never changed in place.
type order struct {
	queue   *queue
	limits  Limits
	streams []wire.Stream
}

func (s *Shaper) apply(k *kernel, committed bool) (unfinished bool, _ error) {
	s.mu.Lock()
	orders := make([]order, len(s.queues))
	for i, q := range s.queues {
		orders[i] = order{q, q.limits, q.streams}
	}
	s.mu.Unlock()
	if len(k.classes) == 0 && !slices.ContainsFunc(orders, func(o order) bool { return o.limits.Rate > 0 }) {
		return false, nil
	}
	now := time.Now()
	if err := k.prepare(now); err != nil {
		return false, err
	}
	for _, o := range orders {
		if err := k.bring(&o.queue.class, o.limits, o.streams, now); err != nil {
			return false, err
		}
		unfinished = unfinished || o.limits.Rate == 0 && o.queue.class.id != 0
	}
	if len(k.classes) == 0 {
		k.close()
	}
	s.mu.Lock()
	for _, o := range orders {
		c := &o.queue.class
		o.queue.counters = Counters{Backlog: c.backlog, Dropped: o.queue.counters.Dropped + c.dropped}
		c.dropped = 0
	}
	s.mu.Unlock()
	if !committed {
		return unfinished, nil
	}
	return unfinished, k.renew(now)
}

func (s *Shaper) reset(k *kernel) {
	k.close()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.failedAt = time.Now()
	for _, q := range s.queues {
		q.class, q.counters = class{}, Counters{}
	}
}

func (s *Shaper) forgetClosed() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.queues = slices.DeleteFunc(s.queues, func(q *queue) bool { return q.closed && q.class.id == 0 })
}
