package cc

import (
	"slices"
	"testing"
	"time"
)

// sweetPath is the paper's figure 1: below the knee the window sets the
// throughput, and above it the delay.
type sweetPath struct {
	flowAlgorithm
	knee float64
	now  time.Duration
}

func newSweetPath(knee float64) *sweetPath { return &sweetPath{flowAlgorithm: newSweet(), knee: knee} }

// expectMoves runs round trips, and checks the windows that they lead to.
func (p *sweetPath) expectMoves(t *testing.T, want ...float64) {
	t.Helper()
	var got []float64
	for rounds := 0; len(got) < len(want) && rounds < 100; rounds++ {
		window := p.window()
		rtt := time.Duration(max(window/p.knee, 1) * float64(100*time.Millisecond))
		p.now += rtt
		p.onRTT(p.now, rtt)
		if p.onAck(p.now, window, true); p.window() != window {
			got = append(got, p.window())
		}
	}
	if !slices.Equal(got, want) {
		t.Fatalf("the windows are %v, want %v", got, want)
	}
}

func TestSweetLeavesSlowStartAndCirclesTheKnee(t *testing.T) {
	p := newSweetPath(10)
	// From 8 to 16 the throughput gains 25% and the delay 60%: the first decline.
	p.expectMoves(t, 4, 8, 16)
	p.expectMoves(t, 15, 14, 13, 12, 11, 10, 9)
	p.expectMoves(t, 10, 11, 10, 9, 10, 11)
}

func TestSweetHalvesOnLossAndRestartsOnTimeout(t *testing.T) {
	p := newSweetPath(100)
	p.expectMoves(t, 4, 8, 16, 32)
	p.onLoss()
	p.expectMoves(t, 17, 18, 19, 20)
	p.onTimeout()
	p.expectMoves(t, 2, 4, 8, 10, 11)
}

func TestSweetKeepsTwoSegmentsBelowAKneeOfOne(t *testing.T) {
	newSweetPath(1).expectMoves(t, 4, 3, 2, 3, 2, 3)
}
