package proxy

import (
	"time"

	"go.uber.org/zap"

	"headgate/internal/status"
)

const (
	// The monitor wakes often while the relay is busy for over activeShare of the time or SYNs
	// come, and rarely otherwise.
	monitorBusy, monitorIdle = 25 * time.Millisecond, 250 * time.Millisecond
	activeShare              = 0.002
)

// monitor watches the daemon's own CPU and memory until stop is closed.
func (p *Proxy) monitor(stop <-chan struct{}) {
	ReleaseStartupPages()
	var cpu cpuLoad
	var memory trimmer
	var warnedAt, trimmedAt time.Time
	began, probed := time.Now(), monitorIdle
	before, waited, syns, warned := began, p.relay.Waited(), p.syns.Load(), false
	timer := time.NewTimer(probed)
	defer timer.Stop()
	for {
		select {
		case <-stop:
			return
		case <-timer.C:
		}
		now, waitedNow, synsNow := time.Now(), p.relay.Waited(), p.syns.Load()
		slept, least, most := now.Sub(before), 1.0, 0.0
		for i := range waited {
			busy := 1 - (waitedNow[i]-waited[i]).Seconds()/slept.Seconds()
			least, most = min(least, busy), max(most, busy)
		}
		cpu.observe(now.Sub(began), slept, slept-probed, least)
		if probed = monitorIdle; most > activeShare || synsNow != syns {
			probed = monitorBusy
		}
		before, waited, syns = now, waitedNow, synsNow
		timer.Reset(probed)

		p.mu.Lock()
		starved, connections := cpu.isStarved() && !p.config.SplitWhenStarved && !p.config.Observe, p.load.total.Connections
		p.mu.Unlock()
		if late := starved && cpu.late; p.late.Swap(late) != late {
			p.pauseSteering()
		}
		p.starved.Store(starved)
		switch {
		case starved && !warned:
			warnedAt, warned = now, true
			p.config.Log.Warn("the CPU cannot keep up, so new connections are not split", status.CPUShort.Field(),
				zap.String("reason", string(passStarved)), zap.String("fix", status.CPUShort.Fix()))
		case warned && !starved && now.Sub(warnedAt) >= leastWarning:
			warned = false
			p.config.Log.Info("the CPU has room again, so new connections are split", status.CPUShort.Gone())
		}
		if p.rollMeters(now) {
			p.reviewCaps(now)
			p.reviewLinks()
			p.followCarriers()
			p.saveIfBusy(now)
			p.config.OnPeriod()
		}
		if now.Sub(trimmedAt) >= monitorIdle {
			trimmedAt = now
			memory.review(connections)
		}
	}
}
