package sensor

import (
	"time"

	"headgate/cc"
)

// Delay sums up one direction's samples for a status. A controller takes the samples themselves.
type Delay struct {
	// RTT is the least, or zero if there was no sample.
	RTT time.Duration
	// IsSteady says that data had flowed for all of that RTT. Otherwise it may contain a
	// sender's pause or a delayed acknowledgement.
	IsSteady bool
	// OneWayRise is above the least one-way delay ever. It is valid if HasOneWay is set.
	OneWayRise time.Duration
	HasOneWay  bool
	// Segments count those with data, and Retransmitted those that brought nothing new.
	Segments, Retransmitted int
}

type delayTrack struct {
	Delay
	lastAt, steadyFrom, leastOneWay time.Duration
	hasLeast                        bool
}

func (t *delayTrack) add(s cc.Sample) cc.Sample {
	if s.At-t.lastAt > s.RTT/2 {
		t.steadyFrom = s.At
	}
	if t.lastAt = s.At; s.HasOneWay && (!t.hasLeast || s.OneWay < t.leastOneWay) {
		t.leastOneWay, t.hasLeast = s.OneWay, true
	}
	if t.RTT == 0 || s.RTT < t.RTT {
		t.RTT, t.IsSteady, t.OneWayRise, t.HasOneWay = max(s.RTT, 1), s.At-t.steadyFrom >= s.RTT, s.OneWay-t.leastOneWay, s.HasOneWay
	}
	return s
}

func (t *delayTrack) count(isRetransmitted bool) {
	if t.Segments++; isRetransmitted {
		t.Retransmitted++
	}
}

// TakeDelay covers the segments since the last call.
func (t *Track) TakeDelay(d cc.Direction) (since Delay) {
	since, t.delays[d].Delay = t.delays[d].Delay, Delay{}
	return since
}
