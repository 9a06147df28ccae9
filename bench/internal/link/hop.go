package link

import (
	"math"
	"time"
)

// longAgo is earlier than any run's warm-up.
const longAgo = -24 * time.Hour

// timed is a packet and the moment at which it leaves where it is.
type timed struct {
	at     time.Duration
	packet Packet
}

// fifo is a ring that stops allocating once it has grown.
type fifo struct {
	ring         []timed
	first, count int
}

func (f *fifo) next() time.Duration {
	if f.count == 0 {
		return Never
	}
	return f.ring[f.first].at
}

func (f *fifo) push(item timed) {
	if f.count == len(f.ring) {
		grown := make([]timed, max(8, 2*f.count))
		copy(grown[copy(grown, f.ring[f.first:]):], f.ring[:f.first])
		f.ring, f.first = grown, 0
	}
	f.ring[(f.first+f.count)%len(f.ring)] = item
	f.count++
}

func (f *fifo) pop() timed {
	item := f.ring[f.first]
	f.first = (f.first + 1) % len(f.ring)
	f.count--
	return item
}

// hop is one direction of one link. Service is first come, first served, so a
// packet's whole passage is known when it arrives.
type hop struct {
	config    *Config
	direction Direction
	losses    Losses
	overtaken Losses
	slots     Slots

	buffered      fifo // until each packet has been served
	bufferedBytes int
	freeAt        time.Duration // when the bottleneck has served all it holds
	chance        int           // the trace's opportunity in use
	chanceLeft    int           // bytes of it not yet used
	lastOut       time.Duration
	inside, late  fifo // until each packet reaches the far end
}

func newHop(config *Config, d Direction) *hop {
	return &hop{
		config: config, direction: d,
		losses: config.NewLosses(d), overtaken: config.newOvertaken(d), slots: config.NewSlots(d),
		freeAt: longAgo, lastOut: longAgo, chance: math.MinInt,
	}
}

// enter takes a packet in, or reports false if it is lost.
func (h *hop) enter(at time.Duration, p Packet) bool {
	if !p.Spared && h.losses.Next() {
		return false
	}
	out := at
	if rate := h.config.Rate(h.direction, at); h.config.Policer > 0 {
		if !h.conforms(at, p.Size, rate) {
			return false
		}
		out = h.slots.Release(at)
	} else if rate > 0 {
		if !h.hasRoom(at, p.Size, rate) {
			return false
		}
		h.freeAt = h.serve(max(at, h.freeAt), p.Size)
		h.buffered.push(timed{h.freeAt, p})
		h.bufferedBytes += p.Size
		out = h.slots.Release(h.freeAt)
	}
	// A round trip that shortens must not reorder packets.
	h.lastOut = max(h.lastOut, out+h.config.RTT(out)/2)
	if !p.Spared && h.overtaken.Next() {
		h.late.push(timed{h.lastOut + h.config.Reorder.By, p})
	} else {
		h.inside.push(timed{h.lastOut, p})
	}
	return true
}

// conforms is a token bucket, which is full again at freeAt.
func (h *hop) conforms(at time.Duration, size int, rate float64) bool {
	full := h.serve(max(at, h.freeAt), size)
	if (full-at).Seconds()*rate/8 > float64(max(h.config.Policer, 2*MTU)) {
		return false
	}
	h.freeAt = full
	return true
}

func (h *hop) hasRoom(at time.Duration, size int, rate float64) bool {
	for h.buffered.next() <= at {
		h.bufferedBytes -= h.buffered.pop().packet.Size
	}
	if limit := h.config.Buffer.Packets; limit > 0 {
		return h.buffered.count < limit
	}
	// However small, a buffer holds one packet behind the one being served.
	return float64(h.bufferedBytes+size) <= max(2*MTU, h.config.Buffer.Time.Seconds()*rate/8)
}

func (h *hop) serve(start time.Duration, size int) time.Duration {
	trace := h.config.Traces[h.direction]
	if trace == nil {
		return h.config.finish(h.direction, start, size)
	}
	// As in Mahimahi, packets may share an opportunity, and one that passes unused is gone.
	if first := trace.firstFrom(start); first > h.chance {
		h.chance, h.chanceLeft = first, MTU
	}
	for h.chanceLeft -= size; h.chanceLeft < 0; h.chanceLeft += MTU {
		h.chance++
	}
	return trace.at(h.chance)
}
