package governor

import (
	"sync/atomic"
	"time"
)

const (
	// burstTime is how much of the link one write may take. It is rounded to whole
	// segments, and is at least one.
	burstTime = 500 * time.Microsecond
	// With many lines, a wake-up for each packet would cost more than all the rest. So
	// their writes are larger, and their waits end together, at steps of coarseStep.
	coarseBurst, coarseStep = 5 * time.Millisecond, time.Millisecond
	// From kernelPace on, which is 32 Mbit/s, a packet is too short for collisions to matter. The kernel then spaces
	// each flow's segments, and the relay wakes at steps of kernelStep, or of stepBytes if those take less.
	kernelPace, kernelStep, stepBytes = 4e6, 4 * time.Millisecond, 128 << 10
	// A write then lasts its flow for stepsPerWrite.
	stepsPerWrite = 3
	// fullPayload is what the controllers take a packet of 1500 bytes for.
	fullPayload = 1448
	// catchUp is how late the relay may wake without losing its place.
	catchUp = 3 * time.Millisecond
)

// linkPacer spaces the writes of all the uploads of a link. Flows that are paced
// only one by one send at the same instant now and then, and queue behind each
// other. It counts in bytes, so a change of pace also moves the turns that are
// already booked. It takes no lock.
type linkPacer struct {
	// coarse is for one of many lines, and mayUseKernel for uploads, which the kernel can pace.
	coarse, mayUseKernel bool
	booked               atomic.Int64
	schedule             atomic.Pointer[schedule]
}

// schedule says that served bytes were due at a time, and how fast more fall due.
type schedule struct {
	at           time.Duration
	served, pace float64
	// step is what waits are rounded up to, or zero.
	step      time.Duration
	isKernels bool
}

func (s *schedule) servedBy(now time.Duration) float64 {
	return s.served + s.pace*(now-s.at).Seconds()
}

// setPace takes bytes per second, or zero for no limit. One goroutine calls it.
func (p *linkPacer) setPace(now time.Duration, pace float64) {
	next := &schedule{at: now, served: float64(p.booked.Load()), pace: pace}
	if last := p.schedule.Load(); last != nil && last.pace > 0 {
		next.served = last.servedBy(now)
	}
	if next.isKernels = p.mayUseKernel && pace >= kernelPace; next.isKernels {
		next.step = min(kernelStep, time.Duration(stepBytes/pace*float64(time.Second)))
	} else if p.coarse {
		next.step = coarseStep
	}
	p.schedule.Store(next)
}

// book reserves the next turn, for at most the given bytes. It books none if
// there is no pace.
func (p *linkPacer) book(now time.Duration, mss int64, flowPace float64, most int64) (turn, bytes int64) {
	s := p.schedule.Load()
	if s.pace == 0 {
		return 0, 0
	}
	burst := s.pace * burstTime.Seconds()
	if s.isKernels {
		burst = flowPace * stepsPerWrite * s.step.Seconds()
	} else if p.coarse {
		burst = s.pace * coarseBurst.Seconds()
	}
	bytes = min(max(int64(burst)/mss, 1)*mss, most)
	earliest := int64(s.servedBy(now - catchUp - s.step))
	for {
		booked := p.booked.Load()
		if turn = max(booked, earliest); p.booked.CompareAndSwap(booked, turn+bytes) {
			return turn, bytes
		}
	}
}

// sleep is how long to pause for a wait.
func (p *linkPacer) sleep(now, wait time.Duration) time.Duration {
	if step := p.schedule.Load().step; step > 0 {
		return (now + wait + step - 1).Truncate(step) - now
	}
	return wait
}

// ahead is how much of an upload may wait in its socket for the kernel's pace, or be under way early as part of a large write.
func (s *schedule) ahead(flowPace float64) int64 {
	switch {
	case s.isKernels:
		return int64(flowPace * (stepsPerWrite + 1) * s.step.Seconds())
	case s.step > 0:
		return max(int64(flowPace*coarseBurst.Seconds())/fullPayload-1, 0) * fullPayload
	}
	return 0
}

func (p *linkPacer) isBunching() bool {
	s := p.schedule.Load()
	return p.coarse && !s.isKernels && s.pace*coarseBurst.Seconds() >= 2*fullPayload
}

func (p *linkPacer) isPacing() bool { return p.schedule.Load().pace > 0 }

func (p *linkPacer) refund(bytes int64) { p.booked.Add(-bytes) }

// wait is the time until a turn comes, or not positive if it has.
func (p *linkPacer) wait(now time.Duration, turn int64) time.Duration {
	s := p.schedule.Load()
	if s.pace == 0 {
		return 0
	}
	return time.Duration((float64(turn) - s.servedBy(now)) / s.pace * float64(time.Second))
}

// turn is the place that a flow holds in a pacer's order, for some bytes or none.
type turn struct {
	pacer     *linkPacer
	at, bytes int64
}

// book keeps a place that is already held, unless the flow has moved to another line.
func (t *turn) book(p *linkPacer, now time.Duration, mss int64, flowPace float64, most int64) {
	if t.bytes == 0 || t.pacer != p {
		t.pacer = p
		t.at, t.bytes = p.book(now, mss, flowPace, most)
	}
}

func (t *turn) end(used int64) {
	if t.bytes > 0 {
		t.pacer.refund(t.bytes - used)
		t.bytes = 0
	}
}
