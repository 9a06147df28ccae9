// Package link is a pure model of an access link: a drop-tail buffer and a
// bottleneck in each direction, then delay. It has no sockets and no clock.
// Times are offsets from the start of a run, and are negative before it.
// Sizes and rates count IP bytes.
//
//	gateway ── buffer ─ bottleneck ─ slots ─ delay ──▶ ── a server's own path ──▶ server
//	gateway ◀── delay ─ slots ─ bottleneck ─ buffer ── ◀── a server's own path ── server
package link

import (
	"math"
	"sort"
	"time"
)

// MTU is the size of the largest packet, in bytes.
const MTU = 1500

// Never is later than anything that happens.
const Never = time.Duration(math.MaxInt64)

// Direction is the way a packet travels, as seen from the LAN.
type Direction int

// The two directions.
const (
	Down Direction = iota
	Up
)

// Directions lists both, for ranging over.
var Directions = [2]Direction{Down, Up}

func (d Direction) String() string { return [2]string{"down", "up"}[d] }

// Config describes a link. Arrays of two are indexed by Direction.
type Config struct {
	Phases       []Phase       // in order of time; the first starts at zero, and also holds before it
	Period       time.Duration // the phases repeat after this long, unless it is zero
	Traces       [2]Trace      // where present, they replace the phases' rates and silences
	Buffer       Buffer
	Loss         float64 // the chance that a packet is lost, in each direction
	PeriodicLoss bool    // losses are evenly spaced, not random
	Reorder      Reorder
	Policer      int           // the burst of a token bucket that replaces the buffer, in bytes
	Slot         time.Duration // packets are released in bursts, at most this far apart
	Servers      []Server      // server n of a Packet is Servers[n-1]; server 0 is right behind the link
	Seed         uint64        // for loss, reordering and slots
}

// Phase is the state of a link from one moment on.
type Phase struct {
	At      time.Duration
	Rates   [2]float64 // bits per second
	RTT     time.Duration
	Silence time.Duration // the bottleneck serves nothing for this long after At
}

// Buffer is the size of a drop-tail buffer. One field is set.
type Buffer struct {
	Time    time.Duration // at the rate in force, or at a trace's mean rate
	Packets int           // of any size
}

// Reorder makes some packets late, so that others overtake them.
type Reorder struct {
	Chance float64
	By     time.Duration
}

// Server is a server with a path of its own beyond the link.
type Server struct {
	ExtraRTT time.Duration
	Rate     float64 // of its own bottleneck in bits per second, or zero for none
	Buffer   Buffer
	Loss     float64
	Reorder  Reorder
	// CC is its congestion controller, where that is not the other endpoints'.
	CC string
}

// phaseAt returns the phase in force at t, with At moved to t's period, and when it ends.
func (c *Config) phaseAt(t time.Duration) (Phase, time.Duration) {
	start, end := time.Duration(0), Never
	if c.Period > 0 {
		start = max(t, 0).Truncate(c.Period)
		end = start + c.Period
	}
	next := max(1, sort.Search(len(c.Phases), func(i int) bool { return c.Phases[i].At > t-start }))
	if next < len(c.Phases) {
		end = start + c.Phases[next].At
	}
	phase := c.Phases[next-1]
	phase.At += start
	return phase, end
}

// RTT is the round trip of the link's delay alone at t.
func (c *Config) RTT(t time.Duration) time.Duration {
	phase, _ := c.phaseAt(t)
	return phase.RTT
}

// Rate is the rate in force at t, or a trace's mean rate, in bits per second.
func (c *Config) Rate(d Direction, t time.Duration) float64 {
	if trace := c.Traces[d]; trace != nil {
		return trace.Rate()
	}
	phase, _ := c.phaseAt(t)
	return phase.Rates[d]
}

// LeastRate is the lowest value that Rate takes.
func (c *Config) LeastRate(d Direction) float64 {
	least := math.Inf(1)
	for _, phase := range c.Phases {
		least = min(least, c.Rate(d, phase.At))
	}
	return least
}

// Traced reports whether either direction follows a trace.
func (c *Config) Traced() bool { return c.Traces[Down] != nil || c.Traces[Up] != nil }

// serving returns the first stretch at or after t that has one rate and no silence.
func (c *Config) serving(d Direction, t time.Duration) (from, to time.Duration, bytesPerSecond float64) {
	for {
		phase, end := c.phaseAt(t)
		if t >= phase.At {
			t = min(max(t, phase.At+phase.Silence), end)
		}
		if t < end {
			return t, end, phase.Rates[d] / 8
		}
	}
}

// Capacity is the most bytes that the bottleneck can serve between two moments.
func (c *Config) Capacity(d Direction, from, to time.Duration) float64 {
	if trace := c.Traces[d]; trace != nil {
		return float64(trace.firstFrom(to)-trace.firstFrom(from)) * MTU
	}
	bytes := 0.0
	for {
		start, end, rate := c.serving(d, from)
		if start >= to {
			return bytes
		}
		from = min(end, to)
		bytes += (from - start).Seconds() * rate
	}
}

// finish is when the bottleneck has served size bytes, if it begins at t.
func (c *Config) finish(d Direction, t time.Duration, size int) time.Duration {
	left := float64(size)
	for {
		start, end, rate := c.serving(d, t)
		if done := start + time.Duration(math.Round(left/rate*float64(time.Second))); done <= end {
			return done
		}
		left -= (end - start).Seconds() * rate
		t = end
	}
}
