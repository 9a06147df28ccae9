package sector

import "time"

const (
	// A peak is a queue of over peakTargets. From unevenPeaks of them, each within peakSpacing of the last, a node is uneven.
	peakTargets, unevenPeaks, peakSpacing = 4, 4, 3 * time.Second
	// The reserve then moves by reserveGain toward each peak, and fades over reserveSpan.
	reserveGain, reserveSpan, mostReserve = 0.3, 10 * time.Second, 24 * ms
	// The rate grows by reserveGrowth a second, for each second that the queue is under half of it.
	reserveGrowth = 40
)

// reserve is the queue that a node needs if it keeps pausing, or its rate keeps moving. A cut for each
// peak would hold it to its worst moments.
type reserve struct {
	queue time.Duration
	// peak is the present one's height, or zero. peaks have come in a row, the last at peakAt.
	peak, peakAt time.Duration
	peaks        int
}

// watch takes the node's queue, and its target without the reserve.
func (r *reserve) watch(now, elapsed, queue, target time.Duration) {
	r.queue -= time.Duration(float64(r.queue) * elapsed.Seconds() / reserveSpan.Seconds())
	if queue > peakTargets*target+r.queue {
		r.peak = max(r.peak, queue)
	}
	if r.peak == 0 || queue > target+r.queue {
		return
	}
	if r.peaks++; now > r.peakAt+peakSpacing {
		r.peaks = 1
	}
	if r.peaks >= unevenPeaks {
		r.queue = min(r.queue+time.Duration(reserveGain*float64(r.peak-r.queue)), mostReserve)
	}
	r.peak, r.peakAt = 0, now
}
