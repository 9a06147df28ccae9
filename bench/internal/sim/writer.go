package sim

import (
	"time"

	"headgate/bench/internal/load"
)

// The lab's senders keep this much of their share of the link ready, in writes of at most largestWrite.
const (
	unsentTime   = 16 * time.Millisecond
	largestWrite = 128 << 10
)

// writer is an application that writes whenever its socket has room.
type writer struct {
	end         *endpoint
	chunk       int64
	left, total int64
	log         *load.Progress // nil for requests and answers
}

func (w *writer) init(e *endpoint) {
	c := e.conn
	rate := c.c.Link.Rate(c.load.Direction, 0)
	if n := c.load.Server; n > 0 && c.c.Link.Servers[n-1].Rate > 0 {
		rate = min(rate, c.c.Link.Servers[n-1].Rate)
	}
	bytes := min(int64(rate/8/float64(c.load.Flows)*unsentTime.Seconds()), largestWrite)
	w.end, w.chunk = e, max(2, bytes/c.mss)*c.mss
}

func (w *writer) send(bytes int64) {
	w.left += bytes
	w.fill()
}

func (w *writer) fill() {
	c, s := w.end.conn, &w.end.sender
	if c.split != nil && w.end == &c.near {
		c.split.upload()
		return
	}
	for w.left > 0 && w.total-s.next < w.chunk {
		s.write(w.write())
	}
}

// fillTo writes until the total reaches a level, or nothing is left.
func (w *writer) fillTo(level int64) {
	for w.left > 0 && w.total < level {
		w.write()
	}
}

func (w *writer) write() int64 {
	bytes := min(w.left, w.chunk)
	w.left, w.total = w.left-bytes, w.total+bytes
	if w.log != nil {
		*w.log = append(*w.log, load.Mark{At: w.end.conn.now, Total: w.total})
	}
	return bytes
}
