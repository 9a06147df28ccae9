package splice

import (
	"sync/atomic"

	"golang.org/x/sys/unix"
)

const (
	// pipeSize gives a pipe 64 slots, each for a page or a packet's data.
	pipeSize = 256 << 10
	// copySize is the most that a stream moves at once while it has no pipe.
	copySize = leastPortion
)

type pipe struct {
	read, write int
	// owner is the pipe's slot in the journal: the tag of the last stream to borrow it.
	// It means nothing while the pipe is empty, so it is never cleared, and a store
	// that a kill tears does no harm.
	owner *atomic.Uint64
	grown bool
}

// drain throws away what the pipe holds.
func (p *pipe) drain(scratch []byte) {
	for {
		if n, err := unix.Read(p.read, scratch); n <= 0 && err != unix.EINTR {
			return
		}
	}
}

// pipePool lends empty pipes to the streams of one loop while their bytes move. A
// stream whose receiver stalls keeps its pipe, so there may be none left.
type pipePool struct{ spare []*pipe }

// borrow gives nil if no pipe is free.
func (pool *pipePool) borrow(tag uint64) *pipe {
	last := len(pool.spare) - 1
	if last < 0 {
		return nil
	}
	p := pool.spare[last]
	pool.spare = pool.spare[:last]
	if !p.grown {
		p.grown = true
		_, _ = unix.FcntlInt(uintptr(p.read), unix.F_SETPIPE_SZ, pipeSize) // a smaller one only takes more calls
	}
	if p.owner.Load() != tag {
		p.owner.Store(tag)
	}
	return p
}

// restore takes an empty pipe.
func (pool *pipePool) restore(p *pipe) { pool.spare = append(pool.spare, p) }
