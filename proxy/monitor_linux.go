package proxy

import (
	"time"

	"go.uber.org/zap"

	"headgate/internal/status"
)

const (
	// The monitor naps while the relay is busy for over activeShare of the time or SYNs
	// come, and sleeps otherwise.
	monitorNap, monitorSleep = 25 * time.Millisecond, 250 * time.Millisecond
	activeShare              = 0.002
)

// monitor watches the daemon's own CPU and memory until stop is closed.
func (p *Proxy) monitor(stop <-chan struct{}) {
	ReleaseStartupPages()
	var cpu strain
	var memory trimmer
	var warnedAt, trimmedAt time.Time
	began, asked := time.Now(), monitorSleep
	before, waited, syns, warned := began, p.relay.Waited(), p.syns.Load(), false
	timer := time.NewTimer(asked)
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
		cpu.observe(now.Sub(began), slept, slept-asked, least)
		if asked = monitorSleep; most > activeShare || synsNow != syns {
			asked = monitorNap
		}
		before, waited, syns = now, waitedNow, synsNow
		timer.Reset(asked)

		p.mu.Lock()
		starved, connections := cpu.isStarved() && !p.config.SplitWhenStarved, p.load.total.Connections
		p.mu.Unlock()
		p.path.Pause(starved && cpu.late)
		p.starved.Store(starved)
		switch {
		case starved && !warned:
			warnedAt, warned = now, true
			p.config.Log.Warn("the CPU cannot keep up, so new connections are not split", status.CPUShort.Field(),
				zap.String("reason", string(passStarved)), zap.String("fix", status.CPUShort.Fix()))
		case warned && !starved && now.Sub(warnedAt) >= calm:
			warned = false
			p.config.Log.Info("the CPU has room again, so new connections are split", status.CPUShort.Gone())
		}
		if p.rollMeters(now) {
			p.reviewCaps(now)
			p.reviewLinks()
			p.followCarriers()
			p.saveIfBusy(now)
		}
		if now.Sub(trimmedAt) >= monitorSleep {
			trimmedAt = now
			memory.review(connections)
		}
	}
}
