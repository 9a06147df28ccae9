package splice

import (
	"slices"
	"sync"

	"headgate/internal/sock"
)

// pipeSupply deals the empty pipes out to the loops, and keeps those with inherited
// bytes until their streams come back.
type pipeSupply struct {
	pipes *Pipes
	loops []*loop
	// opened waits for the first pair, as until then another process may have the pipes.
	opened sync.Once

	mu        sync.Mutex
	unclaimed []*pipe
	dealt     int
}

func (s *pipeSupply) open() {
	s.opened.Do(func() {
		for i := range s.pipes.count() {
			if p := s.pipes.pipe(i); sock.Unread(p.read) > 0 {
				s.unclaimed = append(s.unclaimed, p)
			} else {
				s.deal(p)
			}
		}
	})
}

func (s *pipeSupply) deal(p *pipe) {
	s.loops[s.dealt%len(s.loops)].give(p)
	s.dealt++
}

// claim gives the pipe that holds a stream's bytes, or nil.
func (s *pipeSupply) claim(tag uint64) *pipe {
	s.mu.Lock()
	defer s.mu.Unlock()
	i := slices.IndexFunc(s.unclaimed, func(p *pipe) bool { return p.owner.Load() == tag })
	if i < 0 {
		return nil
	}
	p := s.unclaimed[i]
	s.unclaimed = slices.Delete(s.unclaimed, i, i+1)
	return p
}

func (s *pipeSupply) reclaim() {
	s.open()
	s.mu.Lock()
	defer s.mu.Unlock()
	scratch := make([]byte, copySize)
	for _, p := range s.unclaimed {
		p.drain(scratch)
		s.deal(p)
	}
	s.unclaimed = nil
}
