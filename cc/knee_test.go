package cc

import (
	"testing"
	"time"
)

// kneeRig plays single flights of segments to a download's controller.
type kneeRig struct {
	Controller
	now  time.Duration
	last Decision
}

const (
	kneeRTT     = 20 * time.Millisecond
	kneeSpacing = 2 * time.Millisecond
)

func newKneeRig() *kneeRig { return &kneeRig{Controller: newKnee(Down, Limits{}), now: time.Second} }

func (r *kneeRig) open() *Flow {
	f := &Flow{MSS: ethernetMSS, HandshakeRTT: kneeRTT}
	r.OnOpen(f)
	return f
}

// flight delivers segments that a server sent after a pause, each of which
// waits longer than the one before by queueStep.
func (r *kneeRig) flight(f *Flow, segments int, pause, queueStep time.Duration, lost int) {
	for i := range segments {
		r.now += kneeSpacing
		queue := time.Duration(i) * queueStep
		f.Report = Report{Delivered: f.MSS, Samples: []Sample{
			{At: r.now, Bytes: f.MSS, RTT: kneeRTT + pause + queue, OneWay: time.Hour + queue, HasOneWay: true},
		}}
		if i == segments-1 {
			f.Lost = lost
		}
		r.last = r.OnTick(Tick{Now: r.now, Flows: []*Flow{f}})
	}
}

func TestKneeDoesNotTakeAServersPauseForAQueue(t *testing.T) {
	r := newKneeRig()
	f := r.open()
	for _, pause := range []time.Duration{300 * time.Millisecond, 30 * time.Second} {
		r.now += pause
		r.flight(f, 10, pause, 0, 0)
		if r.last.Queue != 0 || r.last.State != string(starting) {
			t.Errorf("after a pause of %v knee decided %+v", pause, r.last)
		}
	}
}

func TestKneeForgetsTheQueueWithTheLastFlow(t *testing.T) {
	r := newKneeRig()
	first := r.open()
	r.flight(first, 40, 0, kneeSpacing/2, 0)
	if r.last.Queue < kneeRTT/2 {
		t.Fatalf("the flight left a queue of only %v", r.last.Queue)
	}
	r.OnClose(first)
	r.now += time.Hour
	second := r.open()
	r.flight(second, 30, 0, 0, 0)
	if held := int(r.last.Rate * kneeRTT.Seconds()); r.last.Queue != 0 || second.Window < held-second.MSS {
		t.Errorf("the next flow has a window of %d where the path holds %d: %+v", second.Window, held, r.last)
	}
}

func TestKneeKeepsItsRateThroughLossOnALinkThatIsHardlyUsed(t *testing.T) {
	r := newKneeRig()
	f := r.open()
	r.flight(f, 40, 0, kneeSpacing/2, 0)
	known := r.last.Rate
	for range 50 {
		r.now += 5 * time.Second
		r.flight(f, 2, 0, 6*time.Millisecond, 1)
	}
	if known == 0 || r.last.Rate < 0.9*known {
		t.Errorf("the rate went from %.0f to %.0f", known, r.last.Rate)
	}
}

func TestAHostThatHasPausedGoesOnAtOnce(t *testing.T) {
	r := newKneeRig()
	player, other := r.open(), r.open()
	play := func(span time.Duration, delivered, backlog int) {
		for end := r.now + span; r.now < end; r.now += kneeSpacing {
			player.Report, other.Report = Report{Delivered: delivered, Backlog: backlog}, Report{Delivered: other.MSS}
			r.OnTick(Tick{Now: r.now, Flows: []*Flow{player, other}})
		}
	}
	r.flight(other, 40, 0, kneeSpacing/2, 0)
	play(time.Second, player.MSS, 0)
	before := player.Window
	play(10*kneeSpacing, player.MSS, 50_000)
	play(500*time.Millisecond, 0, 50_000)
	if play(10*kneeSpacing, player.MSS, 50_000); player.Window < before/2 {
		t.Errorf("its window was %d, and is %d", before, player.Window)
	}
}

func TestSegmentsThatAreWrittenInPairsAreNoQueue(t *testing.T) {
	const capacity, tick = 1.2e6, 4 * time.Millisecond
	k, f := newKnee(Up, Limits{}), &Flow{MSS: ethernetMSS, HandshakeRTT: kneeRTT}
	k.(Resumer).ResumeLink(time.Second, LinkEstimate{State: string(holding), Rate: capacity, Capacity: capacity, Bias: 1, Delivered: capacity, MSS: ethernetMSS, RTT: kneeRTT})
	k.OnOpen(f)
	pace, queue, carried := capacity, 0.0, 0.0
	for i := range 1000 {
		now, served := time.Second+time.Duration(i+1)*tick, min(queue+pace*tick.Seconds(), capacity*tick.Seconds())
		queue, carried = queue+pace*tick.Seconds()-served, carried+served
		// Now and then one is timed that waited for no other.
		ahead := min(i%150, 1) * ethernetMSS
		f.Report = Report{Delivered: int(served), Samples: []Sample{{At: now, Bytes: int(served), RTT: kneeRTT + seconds((queue+float64(ahead))/capacity)}}}
		pace = k.OnTick(Tick{Now: now, Flows: []*Flow{f}, IsBunched: true}).Pace
	}
	if share := carried / capacity / 4; share < 0.97 {
		t.Errorf("%.1f%% of the link", 100*share)
	}
}
