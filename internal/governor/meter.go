package governor

import (
	"time"

	"headgate/cc"
)

// recentFade is what a busy period leaves of those before it, so that about ten count.
const recentFade = 0.9

// lineMeter has what a line's status shows beside its gauges. Its arrays are
// indexed by cc.Direction.
type lineMeter struct {
	// period is the last that counted anything, and the counts are its own.
	period         uint64
	bytes          [2]int64
	segments, lost [2]float64
	// throughput, in bytes per second, is that of the period endedIn.
	throughput [2]float64
	endedIn    uint64
	recent     [2]recent
}

// recent has fading sums over the periods in which a direction was busy.
type recent struct{ queues, queued, lost, segments float64 }

func (m *lineMeter) observe(d cc.Direction, flows []*cc.Flow) {
	for _, f := range flows {
		// A sender knows of each retransmission, and a receiver of each hole.
		lost := float64(max(f.Lost, f.Repeated))
		m.lost[d] += lost
		m.segments[d] += lost + float64(f.Delivered)/float64(f.MSS)
	}
}

func (m *lineMeter) endPeriod(readings [2]Reading, elapsed time.Duration) {
	for d, reading := range readings {
		r := &m.recent[d]
		if reading.Measured {
			r.queues, r.queued = recentFade*r.queues+reading.Queue.Seconds(), recentFade*r.queued+1
		}
		if m.segments[d] > 0 {
			r.lost, r.segments = recentFade*r.lost+m.lost[d], recentFade*r.segments+m.segments[d]
		}
		m.throughput[d] = float64(m.bytes[d]) / elapsed.Seconds()
	}
	m.endedIn, m.bytes, m.segments, m.lost = m.period, [2]int64{}, [2]float64{}, [2]float64{}
}

// effort is what control costs.
type effort struct {
	spent time.Duration
	// spacing sums the lengths of the ticks under load, with the waits that follow them.
	spacing time.Duration
	loaded  int
	// usual is the length of a tick under load. It rises slowly, so that a stall does not count.
	usual time.Duration
}

func (e *effort) add(took, wait time.Duration) {
	if e.spent += took; wait > 0 {
		e.spacing, e.loaded = e.spacing+took+wait, e.loaded+1
		e.usual += min(took-e.usual, e.usual/4+10*time.Microsecond) / 8
	}
}

// takeSpacing is the mean since the last call, or zero.
func (e *effort) takeSpacing() time.Duration {
	mean := e.spacing / time.Duration(max(e.loaded, 1))
	e.spacing, e.loaded = 0, 0
	return mean
}
