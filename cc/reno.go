package cc

import "math"

// renoWindow is the window arithmetic of TCP Reno (RFC 5681), in segments, on
// which the papers' algorithms build.
type renoWindow struct {
	cwnd, ssthresh float64
}

func newRenoWindow() renoWindow {
	return renoWindow{cwnd: renoFirstWindow, ssthresh: math.Inf(1)}
}

func (r *renoWindow) window() float64 { return r.cwnd }

func (r *renoWindow) inSlowStart() bool { return r.cwnd < r.ssthresh }

func (r *renoWindow) grow(acked float64) {
	if r.inSlowStart() {
		r.cwnd = min(r.cwnd+acked, r.ssthresh)
		return
	}
	r.cwnd += acked / r.cwnd
}

func (r *renoWindow) halve() {
	r.ssthresh = max(r.cwnd/2, 2)
	r.cwnd = r.ssthresh
}

func (r *renoWindow) restart() {
	r.halve()
	r.cwnd = 1
}
