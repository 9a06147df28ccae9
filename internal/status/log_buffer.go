package status

import (
	"io"
	"sync"
	"time"
)

const (
	// mostBuffered bounds the bytes that wait for a slow reader.
	mostBuffered = 256 << 10
	// syncTimeout bounds the wait for them when the daemon exits.
	syncTimeout = time.Second
)

// logBuffer writes in the background, so that a reader that stalls, such as a paused
// terminal, holds up no connection. Lines beyond mostBuffered are lost, and counted.
type logBuffer struct {
	out io.Writer
	// lostLine is what stands in for lost lines.
	lostLine func(count int) []byte
	onLoss   func()

	mu      sync.Mutex
	waiting []byte
	lost    int
	// drained is closed when the writer ends, and nil while none runs.
	drained chan struct{}
}

func (s *logBuffer) Write(line []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.waiting) < mostBuffered {
		s.waiting = append(s.waiting, line...)
	} else {
		s.lost++
		s.onLoss()
	}
	if s.drained == nil {
		s.drained = make(chan struct{})
		go s.drain()
	}
	return len(line), nil
}

func (s *logBuffer) drain() {
	for lines := s.take(); lines != nil; lines = s.take() {
		_, _ = s.out.Write(lines) // there is nowhere to report it
	}
}

// take returns what waits. If nothing does, the writer must end.
func (s *logBuffer) take() (lines []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if lines, s.waiting = s.waiting, nil; s.lost > 0 {
		lines, s.lost = append(lines, s.lostLine(s.lost)...), 0
	}
	if lines == nil {
		close(s.drained)
		s.drained = nil
	}
	return lines
}

func (s *logBuffer) Sync() error {
	s.mu.Lock()
	drained := s.drained
	s.mu.Unlock()
	if drained != nil {
		select {
		case <-drained:
		case <-time.After(syncTimeout):
		}
	}
	return nil
}
