package link

import (
	"math"
	"testing"
	"time"
)

func TestLossesBeforeTheFirstRepairAreOneEvent(t *testing.T) {
	// The second start makes the sequence numbers wrap within the first event.
	for _, start := range []uint32{0, math.MaxUint32 - 3500} {
		l := NewFlowTable(0)
		for _, p := range []struct {
			number uint32
			lost   bool
		}{
			{0, false}, {1, true}, {2, false}, {3, true}, {4, false}, {5, true},
			{1, false}, {3, true}, {6, false}, // a lost repair is the same event
			{7, true},             // the second event
			{3, false}, {8, true}, // an older repair does not end it
			{7, false}, {9, true}, // the third
		} {
			l.Enter(0, FlowKey{}, Up, start+1000*p.number, 1000).Leave(Event{At: 30 * ms, Lost: p.lost})
		}
		l.Enter(0, FlowKey{}, Down, 0, 0).Leave(Event{At: 10 * ms})
		l.Enter(0, FlowKey{}, Down, 0, 0).Leave(Event{Lost: true})
		got := l.Connections()[FlowKey{}]
		if up := got[Up]; up.Events != 3 || up.Lost != 7 || up.Delivered != 7 || up.MSS != 1000 || got[Down].Lost != 0 || got.RTT() != 40*ms {
			t.Errorf("from %d: %+v", start, got)
		}
	}
}

func TestAnEventThatBeganInTheStartUpIsLeftOut(t *testing.T) {
	l := NewFlowTable(time.Second)
	l.Enter(999*ms, FlowKey{}, Up, 0, 1000).Leave(Event{Lost: true})
	l.Enter(1001*ms, FlowKey{}, Up, 1000, 1000).Leave(Event{Lost: true})
	if got := l.Connections()[FlowKey{}][Up]; got.Events != 0 || got.Lost != 1 {
		t.Errorf("%+v", got)
	}
}
