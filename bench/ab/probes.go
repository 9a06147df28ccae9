package ab

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"

	"headgate/bench/internal/load"
	"headgate/bench/internal/measure"
)

// probeShare is the most of the slower direction that probes may take, as in the lab.
const probeShare = 0.02

// probeLog holds every probe of a command, by number. Times are by load.Now.
type probeLog struct {
	mu     sync.Mutex
	gap    time.Duration
	probes []probe
	newest time.Duration // round trip
}

type probe struct {
	measure.RoundTrip
	reached time.Duration // on the server's clock, if it says
}

// play sends probes until ctx ends. Each goes at a random point of its interval,
// so as not to keep step with anything periodic.
func (l *probeLog) play(ctx context.Context, p peer) {
	for slot := load.Now(); ; {
		gap := l.interval()
		if load.Sleep(ctx, slot+rand.N(gap)-load.Now()) != nil {
			return
		}
		l.mu.Lock()
		number := len(l.probes)
		l.probes = append(l.probes, probe{RoundTrip: measure.RoundTrip{Sent: load.Now()}})
		l.mu.Unlock()
		p.probe(ctx, number)
		slot = max(slot+gap, load.Now()) // after a pause, such as a laptop's sleep, none is made up for
	}
}

func (l *probeLog) interval() time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.gap
}

func (l *probeLog) setInterval(gap time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.gap = gap
}

// send notes the last moment before a probe leaves.
func (l *probeLog) send(number int) time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.probes[number].Sent = load.Now()
	return l.probes[number].Sent
}

func (l *probeLog) answer(number int, at, reached time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if number < 0 || number >= len(l.probes) || l.probes[number].Answered {
		return
	}
	p := &l.probes[number]
	p.Took, p.Answered, p.reached = max(0, at-p.Sent), true, reached
	l.newest = p.Took
}

func (l *probeLog) count() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.probes)
}

// latest is the round trip of the last answer.
func (l *probeLog) latest() time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.newest
}

// between lists the probes that were sent in a span, with times from its start.
func (l *probeLog) between(from, to time.Duration) (probes []measure.RoundTrip) {
	l.mu.Lock()
	defer l.mu.Unlock()
	first := len(l.probes)
	for first > 0 && l.probes[first-1].Sent >= from {
		first--
	}
	for _, p := range l.probes[first:] {
		if p.Sent < to {
			p.Sent -= from
			probes = append(probes, p.RoundTrip)
		}
	}
	return probes
}

// clockOffset is the server's clock less ours. It comes from the fastest of the latest
// probes, whose two halves are the likeliest to be equal, so the clocks have no time to drift.
func (l *probeLog) clockOffset() (offset time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	const considered = 50
	fastest := forever
	for i, seen := len(l.probes)-1, 0; i >= 0 && seen < considered; i-- {
		if p := l.probes[i]; p.Answered {
			if seen++; p.Took < fastest {
				fastest, offset = p.Took, p.reached-(p.Sent+p.Took/2)
			}
		}
	}
	return offset
}

func answers(probes []measure.RoundTrip) (times []time.Duration) {
	for _, p := range probes {
		if p.Answered {
			times = append(times, p.Took)
		}
	}
	return times
}

// baseline is the link with no load of ours.
type baseline struct {
	least, p50, p95 time.Duration
	sent, lost      int
}

func newBaseline(probes []measure.RoundTrip) baseline {
	times := answers(probes)
	return baseline{measure.Percentile(times, 0), measure.Percentile(times, 50), measure.Percentile(times, 95), len(probes), len(probes) - len(times)}
}

// isBack says whether the last few probes met an empty buffer. The link keeps
// order, so by then any earlier one that is missing is lost.
func (i baseline) isBack(probes []measure.RoundTrip) bool {
	const enough = 3
	times := answers(probes)
	return len(times) >= enough && measure.Percentile(times[len(times)-enough:], 100) <= i.p95+max(2*time.Millisecond, i.p50/10)
}

// await returns when the probes sent since a moment satisfy done, or false when timeout or ctx ends.
func (l *probeLog) await(ctx context.Context, since, timeout time.Duration, done func([]measure.RoundTrip) bool) bool {
	for deadline := load.Now() + timeout; !done(l.between(since, forever)); {
		if load.Now() >= deadline || load.Sleep(ctx, 10*time.Millisecond) != nil {
			return false
		}
	}
	return true
}
