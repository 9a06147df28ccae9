package sock

import (
	"sync/atomic"
	"testing"
	"time"
)

func newPoller(t *testing.T) *Poller {
	t.Helper()
	p, err := NewPoller()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(p.Close)
	return p
}

func TestEachTimeComesWhateverWasAskedBefore(t *testing.T) {
	p := newPoller(t)
	// A lost alarm would leave Wait to this.
	rescue := time.AfterFunc(10*time.Second, p.Wake)
	defer rescue.Stop()
	for _, abandoned := range []time.Duration{time.Millisecond, time.Hour, time.Millisecond} {
		p.Wake()
		p.Wait(p.Now() + abandoned)
		for until := p.Now() + 60*time.Millisecond; p.Now() < until; {
			if _, woken := p.Wait(until); woken {
				t.Fatalf("after an alarm in %v, another never came", abandoned)
			}
		}
	}
	if waited := p.Waited(); waited <= 0 || waited > p.Now() {
		t.Errorf("waited %v of %v", waited, p.Now())
	}
}

func TestNoRingIsLost(t *testing.T) {
	const rings = 20_000
	p, done := newPoller(t), make(chan struct{})
	var sent atomic.Int64
	go func() {
		defer close(done)
		for range rings {
			sent.Add(1)
			p.Wake()
		}
	}()
	defer func() { <-done }()
	for seen, until := int64(0), p.Now()+30*time.Second; seen < rings; {
		if _, woken := p.Wait(until); woken {
			seen = sent.Load()
		} else if p.Now() > until {
			t.Fatalf("no ring came after %d of %d", seen, rings)
		}
	}
}
