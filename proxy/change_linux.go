package proxy

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"headgate/cc"
	"headgate/internal/governor"
	"headgate/internal/shim"
	"headgate/internal/sock"
	"headgate/internal/status"
)

var errStopping = errors.New("the daemon is stopping")

// ErrFixed says that only a new Proxy can have other links, or subscribers where it had none.
var ErrFixed = errors.New("a reload cannot change it: restart the daemon")

// control is how new connections are run: by a governor, or else by the kernel's controller.
type control struct {
	governor *governor.Governor
	kernel   string
}

func (p *Proxy) startGovernor(config *Config, l Link, shim *shim.Shim) (*governor.Governor, error) {
	return governor.Start(governor.Config{
		Link: l.Name, OurMarks: uint32(p.site.Wire.Marks()), Subscribers: l.Subscribers, Idle: config.subscriberIdle(), Algorithm: l.Algorithm, Limits: l.limits(),
		Record: p.record, Shim: shim, Shaper: p.shaper, OnFault: p.onFault, Clock: p.clock(),
	})
}

func (l *link) useAlgorithm(algorithm cc.Algorithm) {
	next := &control{kernel: cmp.Or(algorithm.Kernel, sock.DefaultController())}
	if algorithm.New != nil {
		next.governor = l.governor
	}
	l.control.Store(next)
}

// checkLinks refuses settings that this machine cannot follow.
func (c *Config) checkLinks() error {
	for _, l := range c.Links {
		if err := l.checkSubscribers(); err != nil {
			return err
		}
		if l.Algorithm.Kernel == "" {
			continue
		}
		if err := sock.CheckController(l.Algorithm.Kernel); err != nil {
			return err
		}
	}
	return nil
}

// inOurOrder refuses links that are not the proxy's.
func (p *Proxy) inOurOrder(links []Link) (ordered []Link, _ error) {
	var names []string
	for _, l := range links {
		names = append(names, l.Name)
	}
	for _, l := range p.links {
		switch i := slices.Index(names, l.name); {
		case i < 0 || len(links) != len(p.links):
			return nil, fmt.Errorf("--link: %w to go from %s to %s", ErrFixed, strings.Join(p.Links(), ","), strings.Join(names, ","))
		case l.hasSubscribers != (links[i].Subscribers != nil):
			return nil, fmt.Errorf("--subscribers: %w to change whether %s has any", ErrFixed, l.name)
		default:
			ordered = append(ordered, links[i])
		}
	}
	return ordered, nil
}

// Reconfigure applies other settings and breaks no connection. It leaves Record
// and Log as they are. After an error nothing has changed.
//
// A new algorithm reaches open connections, except those that were opened under
// one of the kernel's. What is split, and the keepalive, change for new ones only.
func (p *Proxy) Reconfigure(next Config) (err error) {
	p.changing.Lock()
	defer p.changing.Unlock()
	if p.stopping {
		return errStopping
	}
	if next.Links, err = p.inOurOrder(next.Links); err != nil {
		return err
	}
	if err := next.checkLinks(); err != nil {
		return err
	}
	if next.Caps, _, err = next.Caps.onThisMachine(); err != nil {
		return err
	}
	p.apply(&next)
	p.applyPause()
	return nil
}

// apply cannot fail. After a fault, a change to any controller replaces them all.
func (p *Proxy) apply(next *Config) {
	changes := func(i int) bool {
		now, wanted := &p.links[i].config, &next.Links[i]
		return now.Algorithm.Name != wanted.Algorithm.Name || now.limits() != wanted.limits() || p.config.wantsShim(now) != next.wantsShim(wanted)
	}
	recovering := false
	for i := range p.links {
		recovering = recovering || changes(i) && p.faulty.Load()
	}
	for i, l := range p.links {
		running, wanted := l.governor, &next.Links[i]
		if l.hasSubscribers {
			running.Regroup(wanted.Subscribers, next.subscriberIdle())
		}
		if recovering || changes(i) {
			running.Change(wanted.Algorithm, wanted.limits(), p.chooseShim(l, next, wanted))
			l.useAlgorithm(wanted.Algorithm)
		}
	}
	if recovering {
		p.faulty.Store(false)
		p.config.Log.Info("the failed controller has been replaced", status.ControllerFailed.Gone())
	}
	p.setPolicies(next)
	p.watcher.keepalive.Store(int64(cmp.Or(next.Keepalive, defaultKeepalive)))
	p.mu.Lock()
	defer p.mu.Unlock()
	for i, l := range p.links {
		l.config = next.Links[i]
	}
	c := &p.config
	c.Links, c.Shim, c.SubscriberIdle = next.Links, next.Shim, next.SubscriberIdle
	c.Exclude, c.Only, c.PassPorts, c.ReservedPorts, c.Caps = next.Exclude, next.Only, next.PassPorts, next.ReservedPorts, next.Caps
	c.Weights, c.Probe, c.Observe = next.Weights, next.Probe, next.Observe
	c.SplitWhenStarved, c.Keepalive, c.Grace = next.SplitWhenStarved, next.Keepalive, next.Grace
}
