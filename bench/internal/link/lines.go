package link

import (
	"container/heap"
	"time"
)

// Lines are many links side by side, which share nothing but their sectors. Packet.Line chooses one.
type Lines struct {
	all []line
	due byNext
}

// Sector is a link between the gateway and some lines. Packets going down cross it first.
type Sector struct {
	Link  Config
	Lines []int
}

// line is also a sector's own link.
type line struct {
	model  *Model
	next   time.Duration
	place  int // in the heap
	sector *line
}

// NewLines returns empty links. There must be at least one.
func NewLines(configs []Config, sectors ...Sector) *Lines {
	l := &Lines{all: make([]line, len(configs))}
	add := func(own *line, config Config) {
		*own = line{model: New(config), next: Never, place: len(l.due)}
		l.due = append(l.due, own)
	}
	for i, config := range configs {
		add(&l.all[i], config)
	}
	for _, sector := range sectors {
		shared := new(line)
		add(shared, sector.Link)
		for _, n := range sector.Lines {
			l.all[n].sector = shared
		}
	}
	return l
}

// Send is Model.Send. A packet for a line that does not exist takes the first.
func (l *Lines) Send(at time.Duration, p Packet) {
	if p.Line < 0 || p.Line >= len(l.all) {
		p.Line = 0
	}
	first, _ := l.route(p)
	first.model.Send(at, p)
	l.reorder(first)
}

// route gives the links that a packet crosses. The second may be nil.
func (l *Lines) route(p Packet) (first, second *line) {
	own := &l.all[p.Line]
	if p.Direction == Down && own.sector != nil {
		return own.sector, own
	}
	return own, own.sector
}

func (l *Lines) reorder(changed *line) {
	if next := changed.model.Next(); next != changed.next {
		changed.next = next
		heap.Fix(&l.due, changed.place)
	}
}

// Next is Model.Next over all lines.
func (l *Lines) Next() time.Duration { return l.due[0].next }

// Pop is Model.Pop over all lines.
func (l *Lines) Pop(now time.Duration) (Event, bool) {
	for l.Next() <= now && l.Next() != Never {
		// One moment at a time, so that a sector gets its lines' packets in order.
		due := l.due[0]
		event, ok := due.model.Pop(due.next)
		if l.reorder(due); !ok {
			continue
		}
		_, second := l.route(event.Packet)
		if event.Lost || second == nil || second == due {
			return event, true
		}
		second.model.Send(event.At, event.Packet)
		l.reorder(second)
	}
	return Event{}, false
}

// byNext is a heap of constant size.
type byNext []*line

func (h byNext) Len() int           { return len(h) }
func (h byNext) Less(i, j int) bool { return h[i].next < h[j].next }
func (byNext) Push(any)             {}
func (byNext) Pop() any             { return nil }

func (h byNext) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].place, h[j].place = i, j
}
