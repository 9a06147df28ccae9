package splice

import "golang.org/x/sys/unix"

const (
	// pipeSize is the kernel's default, and the most that one read takes.
	pipeSize = 64 << 10
	// sparePipes bounds the empty pipes that a loop keeps.
	sparePipes = 4
)

type pipe struct{ read, write int }

func (p *pipe) close() {
	_ = unix.Close(p.read)
	_ = unix.Close(p.write)
}

// pipePool lends pipes to the streams of one loop while their bytes move.
type pipePool struct{ spare []*pipe }

func (pool *pipePool) borrow() (*pipe, error) {
	if last := len(pool.spare) - 1; last >= 0 {
		p := pool.spare[last]
		pool.spare = pool.spare[:last]
		return p, nil
	}
	var ends [2]int
	if err := unix.Pipe2(ends[:], unix.O_NONBLOCK|unix.O_CLOEXEC); err != nil {
		return nil, err
	}
	return &pipe{read: ends[0], write: ends[1]}, nil
}

// restore takes back an empty pipe.
func (pool *pipePool) restore(p *pipe) {
	if len(pool.spare) == sparePipes {
		p.close()
		return
	}
	pool.spare = append(pool.spare, p)
}

func (pool *pipePool) close() {
	for _, p := range pool.spare {
		p.close()
	}
	pool.spare = nil
}
