package governor

import (
	"cmp"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"headgate/cc"
	"headgate/internal/sensor"
)

// A busy flow that is neither split nor shaped, as during a pause, is watched: it is timed
// for the status, and no controller hears of it.
const (
	mostWatched = 64
	// A flow of small packets is watched from smallRate, in bytes per second.
	smallRate = 32_000
	// One remote end is probed, up to watchProbeRate times a second, with at most watchProbeShare of the traffic.
	watchProbeRate, watchProbeShare = 20, 0.005
)

type watchedFlow struct {
	*sensor.Flow
	direction cc.Direction
	// isSmall says that its packets are too small to keep it busy. joined is as in cc.Flow.
	isSmall, joined  bool
	since, sampledAt time.Duration
}

// watching is a line's.
type watching struct {
	flows  []*watchedFlow
	delays delayMeter
	// reflector is nil while no probes are needed.
	reflector *sensor.Reflector
	credit    float64
	// leastOneWay is of the reflector's answers on its Path path.
	leastOneWay [2]least
	path        int
}

func (g *Governor) watch(f *sensor.Flow, d cc.Direction, isSmall bool, now time.Duration) {
	key, found := g.keyOf(f.Remote.Addr())
	if !found {
		return
	}
	l := g.lineFor(key)
	g.activate(l)
	// One that finds no room stays busy, so that it is not offered again with each packet.
	if f.Directions[d].IsBusy = true; len(l.watching.flows) == mostWatched {
		return
	}
	if len(l.watching.flows) == 0 {
		g.watched = append(g.watched, l)
	}
	l.watching.flows = append(l.watching.flows, &watchedFlow{Flow: f, direction: d, isSmall: isSmall, joined: isSmall || f.Since < g.shapingFrom+joinTime, since: now})
	if f.Protocol == unix.IPPROTO_TCP && f.Track == nil {
		f.Track = &sensor.Track{IsPassed: true, SendMSS: leastMSS, ReceiveMSS: leastMSS}
	}
}

// watchIfHeavy takes a flow's bytes of a whole period.
func (g *Governor) watchIfHeavy(u *sensor.Usage, elapsed time.Duration) {
	f, d := u.Flow, cc.Up
	if u.Bytes[cc.Down] > u.Bytes[cc.Up] {
		d = cc.Down
	}
	if f != nil && !f.Directions[cc.Up].IsBusy && !f.Directions[cc.Down].IsBusy && float64(u.Bytes[d]) > smallRate*elapsed.Seconds() && g.policy.Identify != nil {
		g.watch(f, d, true, g.now())
	}
}

// keepWatched lets the others go.
func (g *Governor) keepWatched(stays func(*watchedFlow) bool) {
	g.watched = slices.DeleteFunc(g.watched, func(l *line) bool {
		w := &l.watching
		w.flows = slices.DeleteFunc(w.flows, func(f *watchedFlow) bool {
			if stays(f) {
				return false
			}
			if f.Directions[f.direction].IsBusy = false; !f.Directions[1-f.direction].IsBusy {
				f.Track = nil
			}
			return true
		})
		if len(w.flows) == 0 {
			w.reflector = nil
		}
		return len(w.flows) == 0
	})
}

// timeWatched follows each tick's control.
func (g *Governor) timeWatched(now, elapsed time.Duration) {
	g.keepWatched(func(f *watchedFlow) bool {
		if direction := &f.Directions[f.direction]; f.isSmall {
			return now-direction.SeenAt < fresh && (!direction.IsBulk(now) || !g.isShaping())
		}
		return !f.IsSparse(f.direction, now)
	})
	for _, l := range g.watched {
		if l.generation == 0 {
			continue
		}
		var silent *watchedFlow
		for _, f := range l.watching.flows {
			d := f.direction
			if now-f.Directions[d].SeenAt > fresh {
				continue
			}
			l.gauges[d].reading.Busy, l.watching.delays.loadedAt[d] = true, now
			if f.Track != nil {
				// Only a controller reads the samples themselves.
				if samples := [2]*[]cc.Sample{cc.Up: &f.Track.Up, cc.Down: &f.Track.Down}[d]; len(*samples) > 0 {
					*samples, f.sampledAt = (*samples)[:0], now
				}
				g.timeFlow(l, f.Flow, d, f.joined, now)
			}
			// TCP gets a moment to show its timestamps. IPsec shows a decrypted packet on the link, but never its answer.
			isTimed := f.Track != nil && now-max(f.sampledAt, f.since) < fresh/2
			if !isTimed && f.Directions[cc.Up].SeenAt > 0 && (silent == nil || f.Usage.Total[d] > 2*silent.Usage.Total[silent.direction]) {
				silent = f
			}
		}
		g.probeWatched(l, silent, now, elapsed)
		g.meterOf(l)
		g.endDelayWindow(l, now)
		l.busyAt = now
		g.active.MoveToBack(l.rank)
	}
}

// timeFlow is for one that is not split, and has a Track.
func (g *Governor) timeFlow(l *line, f *sensor.Flow, d cc.Direction, joined bool, now time.Duration) {
	delay, m := f.Track.TakeDelay(d), g.meterOf(l)
	if m.segments[d], m.lost[d] = m.segments[d]+float64(delay.Segments), m.lost[d]+float64(delay.Retransmitted); delay.RTT > 0 {
		l.watching.delays.add(now, path{remote: f.Remote.Addr()}, d, delay, f.HandshakeRTT, joined)
		f.Usage.LeastRTT = min(cmp.Or(f.Usage.LeastRTT, delay.RTT), delay.RTT)
	}
}

func (g *Governor) probeWatched(l *line, silent *watchedFlow, now, elapsed time.Duration) {
	w := &l.watching
	if silent == nil || g.policy.NoProbes {
		return
	}
	if address := cmp.Or(g.policy.Reflector, silent.Remote.Addr()); w.reflector == nil || w.reflector.Address != address {
		w.reflector, w.credit, w.path = sensor.NewReflector(address), firstProbes, 0
	}
	r := w.reflector
	if w.path != r.Path {
		w.path, w.leastOneWay = r.Path, [2]least{}
	}
	for _, a := range r.Answers {
		for d, oneWay := range [2]time.Duration{cc.Up: a.Up, cc.Down: a.Down} {
			w.leastOneWay[d].add(oneWay)
			delay := sensor.Delay{RTT: a.RTT, IsSteady: true, OneWayRise: oneWay - w.leastOneWay[d].value, HasOneWay: a.HasOneWay}
			w.delays.add(now, path{r.Address, r.IsOnTheWay()}, cc.Direction(d), delay, 0, silent.joined)
		}
		silent.Usage.LeastRTT = min(cmp.Or(silent.Usage.LeastRTT, a.RTT), a.RTT)
	}
	r.Answers = r.Answers[:0]
	// The bytes of this period stand in for the rate until the period has ended.
	traffic := max(l.meter.throughput[silent.direction], float64(l.meter.bytes[silent.direction]))
	w.credit = min(w.credit+min(watchProbeShare*traffic/float64(r.ProbeSize()), watchProbeRate)*elapsed.Seconds(), firstProbes)
	for ; w.credit >= 1; w.credit-- {
		g.machine.SendProbe(r)
	}
}

// timeGoverned keeps the baselines that a pause will need, and times flows whose controller names no queue.
func (g *Governor) timeGoverned(l *line, now time.Duration) {
	m := &l.watching.delays
	for _, c := range l.busy {
		for _, d := range directions {
			if delay := c.track.TakeDelay(d); delay.RTT > 0 {
				// Without timestamps a download is timed by its window, which must then be what limits it.
				wasLimited := !g.isUnlimited() && now-delay.RTT > g.shapingFrom+slowestTick
				delay.IsSteady = delay.IsSteady && (d == cc.Up || delay.HasOneWay || wasLimited)
				m.add(now, path{remote: c.legs.Wire.Remote.Addr()}, d, delay, c.info.LeastRTT, false)
				m.loadedAt[d] = now
			}
		}
	}
	for _, c := range l.classes {
		if f := c.members[0]; c.flow.Kind == cc.Shaped {
			if m.loadedAt[c.direction] = now; f.Track != nil {
				g.timeFlow(l, f, c.direction, c.flow.Joined, now)
			}
		}
	}
	for _, r := range l.probing.reflectors {
		for _, a := range r.Answers {
			m.add(now, path{r.Address, r.IsOnTheWay()}, cc.Down, sensor.Delay{RTT: a.RTT, IsSteady: true}, 0, false)
		}
	}
	if len(l.watching.flows) == 0 {
		g.endDelayWindow(l, now)
	}
}

// endDelayWindow leaves the delay to a controller, which knows more, such as that a route has changed. But a
// controller knows nothing of watched flows, and takes a queue from before its time for part of the path.
func (g *Governor) endDelayWindow(l *line, now time.Duration) {
	w := &l.watching
	w.delays.isDraining = g.isControlling() && w.delays.drainedAt <= g.shapingFrom && now < g.shapingFrom+longestDrain
	for d, queue := range w.delays.endWindow(now, l.meter.throughput) {
		if queue.known && (w.delays.isDraining || len(w.flows) > 0 || l.probing.decisions[d] == cc.Decision{}) {
			l.gauges[d].timed.add(queue.value)
		}
	}
}
