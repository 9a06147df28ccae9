package proxy

import (
	"errors"
	"slices"

	"go.uber.org/zap"

	"headgate/internal/governor"
	"headgate/internal/status"
)

// ErrObserving refuses what makes no sense for a daemon that governs nothing.
var ErrObserving = errors.New("the daemon only observes: remove the setting observe, and reload")

// trial is a comparison of governing with passthrough. No other daemon hears of it, so a
// crash or a takeover ends it.
type trial struct{ running, passthrough bool }

// isLifted says that all traffic passes through. It needs either lock.
func (p *Proxy) isLifted() bool { return p.paused || p.trial.passthrough || p.config.Observe }

// pauseSteering has SYNs bypass a daemon that only observes, or is kept from running.
func (p *Proxy) pauseSteering() {
	p.steeringMu.Lock()
	defer p.steeringMu.Unlock()
	p.mu.Lock()
	bypassed := p.config.Observe || p.late.Load() && !p.config.SplitWhenStarved
	p.mu.Unlock()
	p.path.Pause(bypassed)
}

// applyPause needs p.changing.
func (p *Proxy) applyPause() {
	p.pauseSteering()
	p.path.RefuseQUIC(refusingQUIC(p.config.Links, p.isLifted()))
	p.eachGovernor(func(running *governor.Governor) { running.Pause(p.isLifted()) })
}

// changePause calls change under both locks, and applies what it has changed.
func (p *Proxy) changePause(change func() error) error {
	p.changing.Lock()
	defer p.changing.Unlock()
	if p.stopping {
		return errStopping
	}
	p.mu.Lock()
	err := change()
	p.mu.Unlock()
	p.applyPause()
	return err
}

// Pause lets new connections and QUIC through, and lifts the limits of open
// connections, which stay split. Pause(false) ends that. It says whether anything changed.
func (p *Proxy) Pause(paused bool) (changed bool, err error) {
	err = p.changePause(func() error {
		if p.config.Observe && !p.paused {
			return ErrObserving
		}
		changed, p.paused = p.paused != paused, paused
		return nil
	})
	if changed {
		p.save(p.estimates)
	}
	return changed, err
}

// checkTrial needs the lock.
func (p *Proxy) checkTrial() error {
	switch state := p.state(); {
	case p.config.Observe:
		return ErrObserving
	case p.paused:
		return errors.New("the daemon is paused: run `headgate resume` first")
	case slices.ContainsFunc(p.links, func(l *link) bool { return l.hasSubscribers }):
		return errors.New("a link has subscribers, who would all lag during passthrough: compare in the lab, with `headgate bench isp`")
	case state == status.Passing:
		return errors.New("the daemon governs nothing at present: see the warnings in `headgate status`")
	}
	return nil
}

// BeginTrial must be followed by EndTrial, unless it fails.
func (p *Proxy) BeginTrial() error {
	return p.changePause(func() error {
		if p.trial.running {
			return errors.New("another `headgate gain` is running: wait for its end")
		}
		err := p.checkTrial()
		p.trial.running = err == nil
		return err
	})
}

// SetTrial chooses the arm. It fails once the daemon has been paused.
func (p *Proxy) SetTrial(passthrough bool) error {
	return p.changePause(func() error {
		p.trial.passthrough = false
		err := p.checkTrial()
		p.trial.passthrough = passthrough && err == nil
		return err
	})
}

// EndTrial leaves the daemon as its user has set it.
func (p *Proxy) EndTrial() {
	_ = p.changePause(func() error { // one that is stopping governs no longer
		p.trial = trial{}
		return nil
	})
}

// Cut resets every split connection of a paused proxy, and counts them. They would
// hang if their routes moved to another machine.
func (p *Proxy) Cut() (int, error) {
	p.changing.Lock()
	defer p.changing.Unlock()
	if p.stopping {
		return 0, errStopping
	} else if !p.paused {
		return 0, errors.New("the daemon has been resumed meanwhile, so no connection was reset")
	}
	count := p.watcher.cutAll()
	if count > 0 {
		p.config.Log.Info("reset the connections that outlasted the grace period", zap.Int("count", count))
	}
	return count, nil
}
