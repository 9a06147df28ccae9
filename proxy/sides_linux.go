package proxy

import (
	"fmt"

	"headgate/internal/iface"
)

// sides counts the busiest flows of each period by where their subscriber is. A bridge has no
// routes, so only its traffic shows which port leads to them.
type sides struct{ beyond, behind int }

// A port is the wrong one once it has had leastBehind flows, and that many for each of the right kind.
const leastBehind = 4

// checkPort follows each period.
func (l *link) checkPort(config *Link) error {
	if config.Subscribers == nil {
		return nil
	}
	l.meter.mu.Lock()
	flows := l.meter.period.Flows
	l.meter.mu.Unlock()
	for _, f := range flows {
		_, isBehind := config.Subscribers.Find(f.Local.Addr())
		if _, isBeyond := config.Subscribers.Find(f.Remote.Addr()); isBeyond && !isBehind {
			l.sides.beyond++
		} else if isBehind && !isBeyond {
			l.sides.behind++
		}
	}
	if l.sides.behind < leastBehind*max(l.sides.beyond, 1) {
		return nil
	}
	if bridge, isInline := iface.InlineBridge(l.name); isInline {
		return fmt.Errorf("%q leads away from the subscribers: give --link %s", l.name, bridge.Others(l.name))
	}
	return nil
}
