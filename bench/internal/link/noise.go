package link

import (
	"math/rand/v2"
	"time"
)

// Losses decides which of one direction's packets are lost.
type Losses struct {
	chance float64
	random *rand.Rand // nil if the losses are periodic
	owed   float64
}

// NewLosses starts a direction's losses.
func (c *Config) NewLosses(d Direction) Losses {
	if c.PeriodicLoss {
		return Losses{chance: c.Loss}
	}
	return Losses{chance: c.Loss, random: rand.New(rand.NewPCG(c.Seed, uint64(d)))}
}

// Next reports whether the next packet is lost.
func (l *Losses) Next() bool { return l.chance > 0 && l.draw() }

func (l *Losses) draw() bool {
	if l.random != nil {
		return l.random.Float64() < l.chance
	}
	if l.owed += l.chance; l.owed < 1 {
		return false
	}
	l.owed--
	return true
}

// newOvertaken decides which of one direction's packets are late.
func (c *Config) newOvertaken(d Direction) Losses {
	return Losses{chance: c.Reorder.Chance, random: rand.New(rand.NewPCG(c.Seed, uint64(d)+4))}
}

// Slots are the moments at which one direction releases packets.
type Slots struct {
	longest, at time.Duration
	random      *rand.Rand
}

// NewSlots starts a direction's slots.
func (c *Config) NewSlots(d Direction) Slots {
	return Slots{longest: c.Slot, at: longAgo, random: rand.New(rand.NewPCG(c.Seed, uint64(d)+2))}
}

// Release is the first slot at or after a moment. The moments must not go back.
func (s *Slots) Release(at time.Duration) time.Duration {
	if s.longest == 0 {
		return at
	}
	return s.advance(at)
}

func (s *Slots) advance(at time.Duration) time.Duration {
	s.at = max(s.at, at-16*s.longest)
	for s.at < at {
		s.at += time.Duration(s.random.Int64N(int64(s.longest) + 1))
	}
	return s.at
}
