package cc

import (
	"math"
	"testing"
	"time"

	"pgregory.net/rapid"

	_ "headgate/internal/testkit/seeded"
)

func steadyEstimate(state kneeState, rate float64) estimate {
	return estimate{
		state: state, now: time.Minute, mss: ethernetMSS, rate: rate, offered: rate, pace: rate, bias: 1, throttle: 1, correction: 1, fallen: 1,
		path: kneeRTT, round: kneeRTT, target: ms, windowQueue: ms,
	}
}

func busyFlow(kind Kind, share float64) *kneeFlow {
	return &kneeFlow{Flow: &Flow{Kind: kind, MSS: ethernetMSS}, baseRTT: kneeRTT, lastRTT: kneeRTT, usage: share, average: share, share: share, sampled: true}
}

func TestEachActuatorGivesAFlowItsShare(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		share := rapid.Float64Range(1e5, 1e8).Draw(t, "share")
		download, upload, shaped := busyFlow(Split, share), busyFlow(Split, share), busyFlow(Shaped, share)
		(&actuators{direction: Down}).apply(steadyEstimate(holding, 2*share), []*kneeFlow{download, shaped})
		(&actuators{direction: Up}).apply(steadyEstimate(holding, share), []*kneeFlow{upload})
		if held := share * (kneeRTT + ms).Seconds(); math.Abs(float64(download.Window)-held) > ethernetMSS || float64(upload.Window) < held {
			t.Errorf("windows of %d and %d where the path holds %.0f", download.Window, upload.Window, held)
		}
		if shaped.Pace != share || upload.Pace < share || upload.Pace > 1.05*share {
			t.Errorf("paces of %.0f and %.0f", shaped.Pace, upload.Pace)
		}
	})
}

func TestAReleaseHoldsNothingBack(t *testing.T) {
	const usage = 1e6
	download, upload, shaped := busyFlow(Split, usage), busyFlow(Split, usage), busyFlow(Shaped, usage)
	(&actuators{direction: Down}).apply(steadyEstimate(released, leastRate), []*kneeFlow{download, shaped})
	(&actuators{direction: Up}).apply(steadyEstimate(released, leastRate), []*kneeFlow{upload})
	if upload.Allowance != (Allowance{}) || shaped.Allowance != (Allowance{}) || float64(download.Window) < 2*usage*kneeRTT.Seconds() {
		t.Errorf("the allowances are %+v, %+v and %+v", download.Allowance, upload.Allowance, shaped.Allowance)
	}
}

func TestNoPaceOutlivesTheStateThatSetIt(t *testing.T) {
	const stale = 1234
	for _, state := range []kneeState{starting, holding, tracking, dipping, draining, blind, competing, released, looking} {
		for _, kind := range []Kind{Split, Shaped} {
			f := busyFlow(kind, 1e6)
			f.Pace = stale
			(&actuators{direction: Up}).apply(steadyEstimate(state, 1e6), []*kneeFlow{f})
			if f.Pace == stale {
				t.Errorf("%s leaves a flow of kind %v its old pace", state, kind)
			}
		}
	}
}

func TestWhatASlowHostLeavesGoesToTheOthers(t *testing.T) {
	const rate, taken = 20e6, 6e6
	slow, wired := busyFlow(Split, 1.5*taken), busyFlow(Split, rate)
	slow.taken, slow.slowUntil = taken, time.Hour
	if divide(rate, []*kneeFlow{slow, wired}); wired.share != rate-taken || slow.share < taken || slow.share > 1.25*taken {
		t.Errorf("the shares are %.0f and %.0f", slow.share, wired.share)
	}
}
