package governor

import (
	"time"

	"headgate/cc"
	"headgate/internal/sock"
)

const (
	// lossFreeUnderlay keeps its window at twice what is in flight until a loss, so
	// it is never in the way. Every kernel has it.
	lossFreeUnderlay = "reno"
	// bbrTerm ends before BBR's first pause to measure the round trip, at 10 s.
	bbrTerm = 8 * time.Second
)

// underlay chooses the kernel's own controller for an upload. It runs beneath
// our allowance, and can only hold the flow back.
type underlay struct {
	switched   bool
	switchedAt time.Duration
}

// mostForgiving names the kernel's controller that yields least to a loss.
func mostForgiving() string {
	for _, name := range []string{"bbr", "cubic"} {
		if sock.CheckController(name) == nil {
			return name
		}
	}
	return lossFreeUnderlay
}

// adjust ignores errors: the controller that stays in force is a sound one.
func (u *underlay) adjust(fd int, f *cc.Flow, afterLoss string, now time.Duration) {
	switch {
	case !u.switched && f.DespiteLoss && (f.Lost > 0 || f.TimedOut):
		*u = underlay{switched: true, switchedAt: now}
		_ = sock.SetController(fd, afterLoss)
	case u.switched && afterLoss == "bbr" && now-u.switchedAt > bbrTerm:
		// BBR leaves no slow-start threshold behind, so Reno starts afresh.
		u.switched = false
		_ = sock.SetController(fd, lossFreeUnderlay)
	}
}
