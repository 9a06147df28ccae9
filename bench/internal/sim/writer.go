package sim

import (
	"headgate/bench/internal/measure"
)

// writer is an application that writes whenever its socket has room.
type writer struct {
	end         *endpoint
	chunk       int64
	left, total int64
	log         *measure.Progress // nil for requests and answers
}

func (w *writer) init(e *endpoint) {
	w.end, w.chunk = e, int64(e.conn.c.WriteSize(e.conn.load, int(e.conn.mss)))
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
		*w.log = append(*w.log, measure.Mark{At: w.end.conn.now, Total: w.total})
	}
	return bytes
}
