package governor

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"headgate/cc"
	"headgate/internal/sock"
)

// mostHandedOver bounds the idle lines whose estimates pass to another process, as no tick
// runs meanwhile.
const mostHandedOver = 1024

// Probe returns once no tick is under way, which shows that none is stuck.
func (g *Governor) Probe() {
	g.mu.Lock()
	defer g.mu.Unlock()
}

// Suspend leaves the sockets to another process, for good.
func (g *Governor) Suspend() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.suspended = true
}

// Estimates are for Inherit.
func (g *Governor) Estimates() (state *Saved) {
	g.mu.Lock()
	defer g.mu.Unlock()
	state = &Saved{Algorithm: g.family(), Opened: g.opened}
	for rank, now := g.active.Back(), g.now(); rank != nil; rank = rank.Prev() {
		l := lineAt(rank)
		if len(state.Lines) >= mostHandedOver && now-l.busyAt > busyFor {
			break
		}
		known := savedLine{Key: l.key, Pace: l.pacer.schedule.Load().pace, Idle: now - l.busyAt}
		for _, d := range directions {
			l.asResumer(d, func(r cc.Resumer) { known.Directions[d] = linkEstimate(r.LinkEstimate()) })
		}
		state.Lines = append(state.Lines, known)
	}
	return state
}

func (g *Governor) family() string {
	family, _, _ := strings.Cut(g.config.Algorithm.Name, ":")
	return family
}

// asResumer calls use if a direction's controller is a sound Resumer.
func (l *line) asResumer(d cc.Direction, use func(cc.Resumer)) {
	if guard, ok := l.controllers[d].(*guarded); ok {
		if resumer, ok := guard.controller.(cc.Resumer); ok {
			guard.try(func() { use(resumer) })
		}
	}
}

// Export describes a connection of a suspended governor.
func (c *Conn) Export() *SavedConn {
	g := c.governor
	g.mu.Lock()
	defer g.mu.Unlock()
	state := &SavedConn{
		ID: c.id, Intake: c.innerBuffer.size, Buffer: c.download.buffer, Promised: c.download.promised, Forgiving: c.kernelCC.switched,
		Controlled: c.isKnownTo(c.line.Load()) && !c.unlimited,
	}
	now := g.now()
	for _, d := range directions {
		f := &c.flows[d]
		flow := savedFlow{Busy: c.isBusy(d, now), MSS: f.MSS}
		if state.Controlled {
			flow.Window, flow.Pace, flow.DespiteLoss = f.Window, f.Pace, f.DespiteLoss
			c.line.Load().asResumer(d, func(r cc.Resumer) { flow.flowEstimate = flowEstimate(r.FlowEstimate(f)) })
		}
		if !flow.Busy {
			flow.Usage = 0
		}
		state.Flows[d] = flow
	}
	return state
}

// Inherit precedes Adopt. The state is another process's, or nil. Its estimates count
// only if it ran the same algorithm.
func (g *Governor) Inherit(state *Saved) {
	g.mu.Lock()
	defer g.mu.Unlock()
	// So far every packet has looked foreign, and the other process has counted it.
	g.sensor.Read(g.now(), nil)
	if g.traffic = [2]Traffic{}; state == nil {
		return
	}
	if g.opened, g.resumed = state.Opened, state.Algorithm == g.family(); !g.resumed {
		return
	}
	now := g.now()
	// The longest idle comes last in the state, and first in the ranks.
	for _, known := range slices.Backward(state.Lines) {
		if subscribers := g.config.Subscribers; known.Key.IsValid() != (subscribers != nil) || subscribers != nil && !subscribers.Has(known.Key) {
			continue
		}
		l := g.lineFor(known.Key)
		g.activate(l)
		for _, d := range directions {
			l.asResumer(d, func(r cc.Resumer) { r.ResumeLink(now, cc.LinkEstimate(known.Directions[d])) })
			l.gauges[d].reading.Rate = known.Directions[d].Rate
		}
		l.busyAt = now - known.Idle
		l.pacer.setPace(now, known.Pace)
	}
	g.publishFirstWindow()
}

// Adopt is Attach for a connection that has been running. Its state is nil if it
// was not governed, or its daemon has crashed.
func (g *Governor) Adopt(legs Legs, state *SavedConn) (*Conn, error) {
	info, err := sock.ReadInfo(legs.Link)
	if err != nil {
		return nil, err
	}
	if state == nil {
		state = ungoverned(legs, info)
	}
	c := newConn(g, legs, info)
	_ = c.link.SetPace(0) // the other process may have left one
	c.innerBuffer = innerBuffer{size: state.Intake, changedAt: c.polledAt}
	c.download.buffer, c.download.promised = state.Buffer, state.Promised

	g.mu.Lock()
	defer g.mu.Unlock()
	if state.Forgiving && g.config.Shim == nil {
		c.kernelCC.switched, c.kernelCC.switchedAt = true, c.polledAt
	} else if err := sock.SetController(legs.Link, lossFreeCC); err != nil {
		return nil, err
	}
	if c.id = state.ID; c.id == 0 {
		g.opened++
		c.id = g.opened
	}
	l := g.enter(c)
	for _, d := range directions {
		f, was := &c.flows[d], state.Flows[d]
		f.MSS = cmp.Or(max(was.MSS, 0), f.MSS)
		l.controllers[d].OnOpen(f)
		if state.Controlled && g.resumed {
			l.asResumer(d, func(r cc.Resumer) {
				f.Allowance = cc.Allowance{Window: was.Window, Pace: was.Pace, DespiteLoss: was.DespiteLoss}
				r.ResumeFlow(f, cc.FlowEstimate(was.flowEstimate))
			})
		}
		if c.apply(d, c.polledAt); was.Busy {
			c.touch(d, fullSegment)
		}
	}
	c.track.ReceiveMSS = c.flows[cc.Down].MSS
	return c, nil
}

// ungoverned describes buffers that the kernel has sized. They must shrink by
// degrees, as room in them has been offered.
func ungoverned(legs Legs, info sock.Info) *SavedConn {
	// The kernel reports twice what holds data.
	inner, _ := sock.Get(legs.Inner, unix.SOL_SOCKET, unix.SO_RCVBUF)
	link, _ := sock.Get(legs.Link, unix.SOL_SOCKET, unix.SO_RCVBUF)
	return &SavedConn{Intake: inner / 2, Buffer: link / 2, Promised: cmp.Or(info.Offered, link/2)}
}

// Release lifts the limits that another process's governor has left on a connection.
func Release(legs Legs) error {
	return errors.Join(sock.FreeReceiveBuffer(legs.Link), sock.TCP(legs.Link).SetPace(0), sock.ClampWindow(legs.Inner, sock.LargestWindow))
}
