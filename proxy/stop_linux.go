package proxy

import (
	"errors"
	"time"

	"headgate/internal/governor"
)

// errYielding ends the openings of a proxy whose connections go to another process.
var errYielding = errors.New("the daemon is being replaced")

// Probe returns once each part that connections depend on has shown that it is not stuck.
func (p *Proxy) Probe() {
	p.relay.Probe()
	p.path.Probe()
	p.eachGovernor((*governor.Governor).Probe)
	p.watcher.sweeping.Lock()
	defer p.watcher.sweeping.Unlock()
	p.mu.Lock()
	defer p.mu.Unlock()
}

func (p *Proxy) stopAdmitting() {
	p.changing.Lock()
	defer p.changing.Unlock()
	p.path.StopCatching()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.stopping = true
}

// Stop takes no new connections, and gives open ones the grace period. It resets those
// that outlast it or, if they mayWait for a restart, leaves them with the keeper and says so.
// The process must then exit.
func (p *Proxy) Stop(mayWait bool) (left bool, err error) {
	p.stopAdmitting()
	p.eachGovernor(func(running *governor.Governor) { running.SetPolicy(governor.Policy{}) })
	drained := make(chan struct{})
	go func() {
		p.handshakes.Wait()
		p.connections.Wait()
		close(drained)
	}()
	select {
	case <-drained:
	case <-time.After(p.config.Grace):
		left = mayWait
	}
	if left {
		err = p.suspend(func() *savedState { return p.finalState(false) })
	} else {
		p.stopOpening(nil)
		p.relay.Close()
		<-drained
		p.watcher.close()
		p.monitoring.Wait()
		// Shaped flows would keep them ticking.
		p.eachGovernor((*governor.Governor).Suspend)
		p.shaper.Close()
		p.path.Close()
		err = p.record.Close()
	}
	p.closeShims()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.config.Log.Info("stopped", p.passCounts.field())
	return left, err
}

// Yield answers the keeper, and returns once a successor has the connections, or has
// failed to take them. Either way the process must exit.
func (p *Proxy) Yield() (connections int, _ error) {
	p.stopAdmitting()
	_ = p.suspend(func() *savedState { return p.finalState(true) }) // an exit with an error would have the service restarted
	defer p.closeShims()
	return len(p.watcher.all()), p.site.Keeper.Yield()
}

// suspend stops first what may take a while, as bytes flow until the relay stops.
func (p *Proxy) suspend(state func() *savedState) error {
	p.stopOpening(errYielding)
	p.handshakes.Wait()
	p.watcher.close()
	p.monitoring.Wait()
	p.eachGovernor((*governor.Governor).Suspend)
	p.shaper.Close()
	err := p.record.Close()
	p.path.Close()
	p.relay.Suspend()
	p.save(state)
	return err
}

// Abandon undoes Prepare.
func (p *Proxy) Abandon() {
	if p.path != nil {
		p.path.Close()
	}
	if p.relay != nil {
		p.relay.Suspend()
	}
	p.eachGovernor((*governor.Governor).Close)
	if p.shaper != nil {
		p.shaper.Close()
	}
	p.closeShims()
	_ = p.record.Close() // it has recorded nothing
}
