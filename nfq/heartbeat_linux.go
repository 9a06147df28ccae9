package nfq

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"headgate/internal/iface"
	"headgate/internal/status"

	"github.com/mdlayher/netlink"
	"go.uber.org/zap"
	"golang.org/x/sys/unix"
)

const (
	heartbeatInterval = 250 * time.Millisecond
	// changePause gathers a burst of changes to the gateway's network.
	changePause = 20 * time.Millisecond
)

// heartbeat renews the lease of the steering, and follows the gateway's network.
type heartbeat struct {
	changes       *netlink.Conn
	stop, stopped chan struct{}
	// catching is false before Run and after StopCatching, and paused for a while.
	catching, paused, working atomic.Bool

	// mu guards the rest.
	mu                sync.Mutex
	conditions        status.Conditions
	asymmetryWarnedAt time.Time
}

func (h *heartbeat) open(links []Link) (err error) {
	groups := uint32(unix.RTMGRP_LINK | unix.RTMGRP_TC | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR)
	// A provider's routes are too many to follow, and say nothing of its links.
	if !slices.ContainsFunc(links, func(l Link) bool { return l.HasSubscribers }) {
		groups |= unix.RTMGRP_IPV4_ROUTE | unix.RTMGRP_IPV6_ROUTE
	}
	h.conditions = status.Conditions{}
	if h.changes, err = netlink.Dial(unix.NETLINK_ROUTE, &netlink.Config{Groups: groups}); err != nil {
		return fmt.Errorf("cannot follow the network's changes: %w", err)
	}
	return nil
}

func (h *heartbeat) close() {
	if h.changes != nil {
		_ = h.changes.Close()
	}
	if h.stop != nil {
		close(h.stop)
		<-h.stopped
	}
}

// startHeartbeat fails if no link can be steered.
func (p *Path) startHeartbeat() error {
	h, changed := &p.heartbeat, make(chan struct{}, 1)
	h.mu.Lock()
	h.stop, h.stopped = make(chan struct{}), make(chan struct{})
	err := p.refresh()
	h.mu.Unlock()
	h.catching.Store(true)
	p.beat(false)
	go func() {
		for {
			if _, err := h.changes.Receive(); err != nil && !errors.Is(err, unix.ENOBUFS) {
				return
			}
			select {
			case changed <- struct{}{}:
			default:
			}
		}
	}()
	go p.runHeartbeat(changed)
	return err
}

func (p *Path) runHeartbeat(changed <-chan struct{}) {
	defer close(p.heartbeat.stopped)
	ticker := time.NewTicker(heartbeatInterval)
	defer ticker.Stop()
	for {
		select {
		case <-p.heartbeat.stop:
			return
		case <-ticker.C:
			p.beat(false)
		case <-changed:
			p.beat(true)
			time.Sleep(changePause)
		}
	}
}

func (p *Path) beat(changed bool) {
	h := &p.heartbeat
	h.mu.Lock()
	defer h.mu.Unlock()
	flowtables, _ := iface.Flowtables(p.conntrack.netfilter) // a kernel that refuses has none
	if offloads := len(flowtables) > 0; p.offloads.Swap(offloads) != offloads {
		p.version.Add(1)
		changed = true
	}
	if changed || !p.queue.isBound {
		_ = p.refresh() // it has warned
	}
	p.renewLease()
	p.followUp(time.Now())
}

// renewLease needs the heartbeat's lock.
func (p *Path) renewLease() {
	if h := &p.heartbeat; h.catching.Load() && !h.paused.Load() && p.queue.isBound {
		_ = p.steering.Renew() // without a lease SYNs pass
	}
}

// followUp finds out which way the answers to passed SYNs have taken.
func (p *Path) followUp(now time.Time) {
	const warningPeriod = time.Minute
	for _, s := range p.asymmetry.due(now) {
		if p.asymmetry.judge(s, p.steering.LookUp(s.Key).Signs, now) && now.Sub(p.heartbeat.asymmetryWarnedAt) >= warningPeriod {
			p.heartbeat.asymmetryWarnedAt = now
			p.config.Log.Warn("connections pass through, as their answers miss this machine", status.AsymmetricRoute.Field(), zap.String("fix", status.AsymmetricRoute.Fix()),
				zap.Error(fmt.Errorf("%v answers %v by another way", s.Sent.Responder.Addr(), s.Sent.Initiator.Addr())))
		}
	}
}

// IsWorking says whether a link is there and is steered.
func (p *Path) IsWorking() bool { return p.heartbeat.working.Load() }

// StopCatching lets new connections pass through. Taken ones go on.
func (p *Path) StopCatching() {
	p.heartbeat.mu.Lock()
	defer p.heartbeat.mu.Unlock()
	if p.heartbeat.catching.Swap(false) {
		p.steering.Revoke()
	}
}

// Pause has SYNs pass without waiting for the daemon, from two seconds on, or ends that at once.
func (p *Path) Pause(paused bool) {
	if h := &p.heartbeat; h.paused.Swap(paused) && !paused {
		h.mu.Lock()
		defer h.mu.Unlock()
		p.renewLease()
	}
}

// Probe returns once no beat is under way, which shows that none is stuck.
func (p *Path) Probe() {
	p.heartbeat.mu.Lock()
	defer p.heartbeat.mu.Unlock()
}
