// knee holds one direction of a link where it is full and its buffer is all but
// empty. It governs all flows together, in three parts:
//
//	estimator  samples → the link's rate and queue    knee_estimator.go
//	allotter   that rate → a share for each flow      knee_share.go
//	actuators  a share → a window, a pace or a queue  knee_actuators.go, knee_shaped.go
//
// It holds back only on evidence of a queue, and only for as long as holding back
// shortens that queue. knee_constants.go has every constant, with its reason.

package cc

type knee struct {
	estimator
	actuators actuators
}

func newKnee(d Direction, limits Limits) Controller {
	return &knee{estimator: newEstimator(d, limits), actuators: actuators{direction: d, ceiling: limits.Ceiling}}
}

func (k *knee) OnOpen(f *Flow) {
	if k.link.open(f); f.Kind == Split {
		f.Allowance = k.actuators.opening(k.estimate(), f.MSS)
	}
}

func (k *knee) OnClose(f *Flow) { k.link.close(f) }

func (k *knee) FirstWindow() int { return k.estimate().firstWindow() }

func (k *knee) OnTick(t Tick) Decision {
	link, elapsed := &k.link, t.Now-k.link.now
	isNew := len(t.Flows) > 0 && elapsed > 0
	if isNew {
		link.observe(t, k.target(), k.isLimiting() && t.Share.Queue == 0 && !t.Share.IsInDoubt)
		k.actuators.ceiling = k.takeShare(t.Share.Ceiling, k.actuators.ceiling)
		if k.ceiling = k.actuators.capExempt(k.estimate(), link.busy, link.exempt); len(link.busy) > 0 {
			k.update(elapsed)
			k.actuators.fit.update(&k.estimator, elapsed, k.actuators.ceiling == k.limits.Ceiling)
		}
	}
	e := k.estimate()
	if isNew {
		if e.state != starting {
			divide(e.offered, link.busy)
		}
		k.actuators.apply(e, link.busy)
	}
	rate := e.rate
	if k.state == draining && k.drain.state == starting {
		rate = 0 // it only tries whether the link is full
	}
	return Decision{Pace: splitPace(e, link.busy), Rate: rate, Capacity: link.capacity, Queue: e.queue + link.sharedQueue, Target: e.target, Peak: link.tickPeak, State: string(e.state)}
}
