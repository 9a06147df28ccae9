package proxy

import (
	"os"
	"slices"
	"time"

	"go.uber.org/zap"

	"headgate/internal/iface"
	"headgate/internal/status"
)

// calm is the least time for which a warning stays, so that a cause that comes and
// goes does not flood the log.
const calm = 5 * time.Second

// reviewCaps clears the warning of each cap that has room for any host again.
func (p *Proxy) reviewCaps(now time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	used, caps := p.load.total, p.config.Caps
	for reason, pair := range map[passReason][2]int64{
		passConnections: {used.Connections, caps.Connections}, passDials: {used.Dials, caps.Dials}, passBuffered: {used.Buffered, caps.Buffered},
	} {
		if pair[0] < hostShare*(pair[1]-pair[0]) && p.tally.settle(reason, now) {
			p.config.Log.Info("there is room for new connections again", codes[reason].Gone())
		}
	}
}

// reviewForwarding is for one goroutine at a time.
func (p *Proxy) reviewForwarding() {
	off := slices.ContainsFunc(p.Links(), func(link string) bool {
		// A link that is missing has its own warning.
		setting, _ := os.ReadFile("/proc/sys/net/ipv4/conf/" + link + "/forwarding")
		return string(setting) == "0\n" && (sysctl("net/ipv6/conf/all/forwarding", 0) == 0 || iface.HasIPv4(link))
	})
	switch {
	case off && !p.notForwarding:
		p.config.Log.Warn("IPv4 forwarding is off, so there is nothing of it to govern", status.ForwardingOff.Field(), zap.String("fix", status.ForwardingOff.Fix()))
	case !off && p.notForwarding:
		p.config.Log.Info("forwarding is on", status.ForwardingOff.Gone())
	}
	p.notForwarding = off
}

func (p *Proxy) warnOfStranded() {
	p.config.Log.Warn("split connections are reset, as their packets no longer reach this machine", status.RoutesMoved.Field(), zap.String("fix", status.RoutesMoved.Fix()))
}
