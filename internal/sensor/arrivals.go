package sensor

import (
	"time"

	"headgate/cc"
)

// A hole that is filled within one part in reorderParts of the round trip was reordering, as RACK has it.
const reorderParts = 4

// Arrivals makes a download's report from the counters of the socket that receives it.
type Arrivals struct {
	// counted is the most that has been reported as delivered.
	counted, inOrder uint64
	outOfOrder       uint32
	// advancedAt is when the bytes in order last grew, or had nothing beyond them.
	advancedAt time.Duration
	isLossy    bool
}

// NewArrivals starts from the bytes that have arrived in order, and the segments that have not.
func NewArrivals(inOrder uint64, outOfOrder uint32) Arrivals {
	return Arrivals{counted: inOrder, inOrder: inOrder, outOfOrder: outOfOrder}
}

// Report counts the segments beyond a hole too. Counted only when the hole is filled, they
// would look like a stall and then a burst.
func (a *Arrivals) Report(now time.Duration, inOrder uint64, outOfOrder uint32, mss int, rtt time.Duration) (r cc.Report) {
	if inOrder > a.inOrder || a.counted <= a.inOrder {
		a.advancedAt = now
	}
	total := max(inOrder, a.counted+uint64(outOfOrder-a.outOfOrder)*uint64(mss))
	r.Delivered = int(total - a.counted)
	a.counted, a.inOrder, a.outOfOrder = total, inOrder, outOfOrder
	wasLossy := a.isLossy
	if a.isLossy = total > inOrder && (wasLossy || now-a.advancedAt >= rtt/reorderParts); a.isLossy {
		if r.BeyondHole = int(total - inOrder); !wasLossy {
			r.Lost = 1
		}
	}
	return r
}
