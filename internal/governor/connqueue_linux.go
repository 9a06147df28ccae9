package governor

import "sync/atomic"

// connQueue carries connections from the relay's loops to the governor, without a lock.
type connQueue struct{ newest atomic.Pointer[queueNode] }

// queueNode lives in its connection, and is in at most one queue at a time.
type queueNode struct {
	conn  *Conn
	older *queueNode
}

func (in *connQueue) push(l *queueNode) {
	for l.older = in.newest.Load(); !in.newest.CompareAndSwap(l.older, l); {
		l.older = in.newest.Load()
	}
}

// take empties the queue, and appends its connections to conns.
func (in *connQueue) take(conns []*Conn) []*Conn {
	for l := in.newest.Swap(nil); l != nil; {
		conns = append(conns, l.conn)
		l, l.older = l.older, nil
	}
	return conns
}
