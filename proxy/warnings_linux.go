package proxy

import (
	"cmp"
	"fmt"
	"os"
	"time"

	"go.uber.org/zap"

	"headgate/internal/iface"
	"headgate/internal/status"
)

// leastWarning is the least time for which a warning stays, so that a cause that comes and
// goes does not flood the log.
const leastWarning = 5 * time.Second

// reviewCaps clears the warning of each cap that has room for any host again.
func (p *Proxy) reviewCaps(now time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	used, caps := p.load.total, p.config.Caps
	for reason, pair := range map[passReason][2]int64{
		passConnections: {used.Connections, caps.Connections}, passDials: {used.Dials, caps.Dials}, passBuffered: {used.Buffered, caps.Buffered},
	} {
		if pair[0] < hostShare*(pair[1]-pair[0]) && p.passCounts.settle(reason, now) {
			p.config.Log.Info("there is room for new connections again", codes[reason].Gone())
		}
	}
}

// reviewLinks is for one goroutine at a time.
func (p *Proxy) reviewLinks() {
	var notForwarding, noSignal, misplaced error
	for _, l := range p.links {
		if lacksForwarding(l.name) {
			notForwarding = fmt.Errorf("on %q", l.name)
		}
		l.meter.mu.Lock()
		if l.meter.period.NoSignal {
			noSignal = fmt.Errorf("on %q", l.name)
		}
		l.meter.mu.Unlock()
		p.mu.Lock()
		config := l.config
		p.mu.Unlock()
		misplaced = cmp.Or(misplaced, l.checkPort(&config))
		// At the start the default route may not have been there to show it.
		if l.joined.Load() == 0 {
			misplaced = cmp.Or(misplaced, iface.CheckNotBridge(l.name), config.checkSubscribers())
		}
	}
	p.misplaced.Store(misplaced != nil)
	p.conditions.Report(p.config.Log, status.ForwardingOff, notForwarding, "forwarding is on")
	p.conditions.Report(p.config.Log, status.NoDelaySignal, noSignal, "no busy traffic lacks a delay signal")
	p.conditions.Report(p.config.Log, status.WrongLink, misplaced, "the link leads to the subscribers")
	p.conditions.Report(p.config.Log, status.SQMOn, p.checkSQM(), "sqm no longer shapes the link")
}

// lacksForwarding is false for a missing link and for a bridge, which have their own warnings.
func lacksForwarding(link string) bool {
	setting, _ := os.ReadFile("/proc/sys/net/ipv4/conf/" + link + "/forwarding")
	if string(setting) != "0\n" || sysctl("net/ipv6/conf/all/forwarding", 0) != 0 && !iface.HasIPv4(link) {
		return false
	}
	_, isInline := iface.InlineBridge(link)
	return !isInline && iface.CheckNotBridge(link) == nil
}

func (p *Proxy) warnOfReroute() {
	p.config.Log.Warn("split connections are reset, as their packets no longer reach this machine", status.RoutesMoved.Field(), zap.String("fix", status.RoutesMoved.Fix()))
}
