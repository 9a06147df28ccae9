package governor

import (
	"cmp"
	"time"

	"headgate/cc"
	"headgate/internal/shim"
	"headgate/internal/sock"
)

const (
	// lossFreeCC keeps its window at twice what is in flight until a loss, so
	// it is never in the way. Every kernel has it.
	lossFreeCC = "reno"
	// bbrTerm ends before BBR's first pause to measure the round trip, at 10 s.
	bbrTerm = 8 * time.Second
	// backlogTime is how much of an upload waits unsent under the shim, so that an
	// acknowledgement always finds data to clock out. It covers the relay's polling.
	backlogTime  = 20 * time.Millisecond
	leastBacklog = 2
)

// kernelCC chooses the kernel's controller for an upload. The shim applies our
// window. Any other runs beneath our allowance, and can only hold the flow back.
type kernelCC struct {
	// shimmed is nil on the portable path.
	shimmed *shim.Socket
	begun   bool

	// isFree says that the flow has no window of ours, so that it must behave as a host's would.
	isFree     bool
	switched   bool
	switchedAt time.Duration
}

// firstAvailable picks one of the kernel's controllers.
func firstAvailable(machine Machine, names ...string) string {
	for _, name := range names {
		if machine.HasController(name) {
			return name
		}
	}
	return lossFreeCC
}

// adjust ignores errors: the controller that stays in force is a sound one.
func (u *kernelCC) adjust(c *Conn, f *cc.Flow, now time.Duration) {
	switch g := c.governor; {
	case !g.isControlling():
	case f.Window == 0 && !u.isFree:
		u.release()
		*u = kernelCC{isFree: true}
		_ = c.link.SetController(g.hostCC)
	case f.Window == 0:
	case u.isFree:
		u.isFree = false
		_ = c.link.SetController(lossFreeCC)
	case u.shimmed != nil:
		u.shimmed.SetWindow(segments(f), now)
	case !u.begun && g.config.Shim != nil:
		u.begun = true
		u.shimmed = g.config.Shim.Attach(c.legs.Link, segments(f), now)
	case !u.switched && f.DespiteLoss && (f.Lost > 0 || f.TimedOut):
		u.switched, u.switchedAt = true, now
		_ = c.link.SetController(g.afterLoss)
	case u.switched && g.afterLoss == "bbr" && now-u.switchedAt > bbrTerm:
		// BBR leaves no slow-start threshold behind, so Reno starts afresh.
		u.switched = false
		_ = c.link.SetController(lossFreeCC)
	}
}

// segments is a flow's window, rounded up.
func segments(f *cc.Flow) int {
	return (cmp.Or(f.Window, sock.LargestWindow) + f.MSS - 1) / f.MSS
}

// backlog is how many segments the relay may write beyond the window.
func (u *kernelCC) backlog(f *cc.Flow) int {
	if u.shimmed == nil {
		return 0
	}
	share := backlogTime.Seconds() / max(f.HandshakeRTT, backlogTime).Seconds()
	return leastBacklog + int(share*float64(segments(f)))
}

// report puts what the shim saw in place of what the sensor and the socket's
// totals imply. A controller of the whole link keeps the sensor's samples, which
// have one-way delays.
func (u *kernelCC) report(r *cc.Report, g *Governor) {
	if u.shimmed == nil {
		return
	}
	seen := u.shimmed.Take()
	r.Lost, r.TimedOut, r.InFlight = seen.Lost, seen.TimedOut, seen.InFlight
	if g.config.Algorithm.NewSender != nil {
		r.Delivered, r.Samples = seen.Delivered, seen.Samples
	}
}

func (u *kernelCC) release() {
	if u.shimmed != nil {
		u.shimmed.Detach()
	}
}
