package splice

import (
	"errors"
	"fmt"
	"sync/atomic"
	"time"
)

// ErrStopped is the Result of a pair that was open when its Relay closed.
var ErrStopped = errors.New("the relay stopped")

// Relay serves any number of pairs.
type Relay struct {
	loops      []*loop
	next       atomic.Uint32
	pipeSupply pipeSupply
}

// NewRelay starts a relay with the given number of event loops. A busy loop takes
// up one of GOMAXPROCS even while it waits. They share out the pipes, and copy bytes
// while theirs are all in use.
//
// The pipes remain the caller's to close. Their last relay must be dead or suspended
// by the first Join, Resume or Reclaim.
func NewRelay(loops int, pipes *Pipes) (*Relay, error) {
	r := &Relay{}
	for range max(loops, 1) {
		l, err := startLoop()
		if err != nil {
			r.Close()
			return nil, fmt.Errorf("cannot start the relay: %w", err)
		}
		r.loops = append(r.loops, l)
	}
	r.pipeSupply.pipes, r.pipeSupply.loops = pipes, r.loops
	return r, nil
}

// Join relays between two sockets and owns both from now on, on errors too. It
// calls done once, just before it closes them; done must not block.
//
// The id names the pair in every process. It is unique, above zero and below 1<<62.
func (r *Relay) Join(id uint64, a, b End, done func(Result)) {
	r.pipeSupply.open()
	p := newPair(id, a, b, done)
	r.submit(p, p.setOptions())
}

// Resume is Join for a pair that a dead or suspended process may have been relaying,
// with the same id and with its ends in the same order.
func (r *Relay) Resume(id uint64, a, b End, done func(Result)) {
	r.pipeSupply.open()
	p := newPair(id, a, b, done)
	err := p.setOptions()
	if err == nil {
		err = p.resume(&r.pipeSupply)
	}
	r.submit(p, err)
}

func (r *Relay) submit(p *pair, err error) {
	if err != nil {
		p.close(err)
		return
	}
	r.loops[r.next.Add(1)%uint32(len(r.loops))].submit(p)
}

// Reclaim follows the last Resume. It empties and frees the inherited pipes whose
// streams did not come back.
func (r *Relay) Reclaim() { r.pipeSupply.reclaim() }

// Probe returns once every loop has shown that it is not stuck.
func (r *Relay) Probe() {
	answers := make(chan struct{}, len(r.loops))
	for _, l := range r.loops {
		if !l.post(func() { l.probes = append(l.probes, answers) }) {
			answers <- struct{}{}
		}
	}
	for range r.loops {
		<-answers
	}
}

// Waited tells for how long each loop has had nothing to do, since it started.
func (r *Relay) Waited() []time.Duration {
	waited := make([]time.Duration, len(r.loops))
	for i, l := range r.loops {
		waited[i] = l.poller.Waited()
	}
	return waited
}

// Suspend stops all pairs where they are, for good, and later ones too. Their sockets
// stay open until the process exits, whether Close is called or not.
func (r *Relay) Suspend() { r.stop(suspended) }

// Close resets the open pairs and waits for the loops to end.
func (r *Relay) Close() { r.stop(closed) }

func (r *Relay) stop(how phase) {
	for _, l := range r.loops {
		l.post(func() { l.phase = how })
	}
	for _, l := range r.loops {
		<-l.stopped
	}
}
