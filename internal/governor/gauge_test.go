package governor

import (
	"testing"
	"time"

	"headgate/cc"
)

func sampled(rtts ...int) []*cc.Flow {
	f := &cc.Flow{HandshakeRTT: 20 * time.Millisecond}
	for _, rtt := range rtts {
		f.Samples = append(f.Samples, cc.Sample{At: time.Second, RTT: time.Duration(rtt) * time.Millisecond})
	}
	return []*cc.Flow{f}
}

func TestGaugeAveragesDecisionsAndKeepsOnlyTheRateWhenIdle(t *testing.T) {
	var g gauge
	g.observe(sampled(500), cc.Decision{Rate: 100, Queue: 2 * time.Millisecond, State: "start"}, 0)
	g.observe(sampled(500), cc.Decision{Rate: 200, Queue: 4 * time.Millisecond, State: "hold"}, 0)
	g.observe(sampled(), cc.Decision{Rate: 300, Queue: time.Second, State: "hold"}, 0)
	if got, want := g.take(), (Reading{State: "hold", Busy: true, Rate: 200, Queue: 3 * time.Millisecond, Measured: true}); got != want {
		t.Errorf("the reading is %+v, want %+v", got, want)
	}
	if got, want := g.take(), (Reading{Rate: 200}); got != want {
		t.Errorf("the idle reading is %+v, want %+v", got, want)
	}
}

func TestGaugeKeepsTheRateThroughAPauseButNotOnceItIsWithdrawn(t *testing.T) {
	var g gauge
	for i, c := range []struct {
		decision cc.Decision
		want     float64
	}{{cc.Decision{Rate: 100, State: "drain"}, 100}, {cc.Decision{}, 100}, {cc.Decision{State: "start"}, 0}} {
		g.observe(sampled(), c.decision, 0)
		if got := g.take().Rate; got != c.want {
			t.Errorf("reading %d has the rate %v, want %v", i, got, c.want)
		}
	}
}
