package proxy

import (
	"math/rand/v2"
	"testing"
	"time"
)

// machine feeds a strain as the monitor would.
type machine struct {
	cpuLoad
	now time.Duration
}

const nap = 25 * time.Millisecond

// run returns how long it took until the verdict changed, or −1.
func (m *machine) run(length, delay time.Duration, busy float64) time.Duration {
	for began, was := m.now, m.isStarved(); m.now-began < length; {
		m.now += nap + delay
		if m.observe(m.now, nap+delay, delay, busy); m.isStarved() != was {
			return m.now - began
		}
	}
	return -1
}

func expectChange(t *testing.T, what string, took, least, most time.Duration) {
	t.Helper()
	if took < least || took > most {
		t.Fatalf("%s took %v, want %v to %v", what, took, least, most)
	}
}

func TestQuotaStarvesAndItsEndRestores(t *testing.T) {
	var m machine
	expectChange(t, "starving", m.run(time.Minute, 75*time.Millisecond, 0.2), 200*time.Millisecond, time.Second)
	expectChange(t, "staying starved", m.run(time.Minute, 75*time.Millisecond, 0.2), -1, -1)
	expectChange(t, "recovering", m.run(time.Minute, 0, 0.2), time.Second, 3*time.Second)
}

func TestRelapsesLengthenTheRestUntilCalmReturns(t *testing.T) {
	var m machine
	var rest time.Duration
	for range 8 {
		m.run(time.Minute, 75*time.Millisecond, 0)
		rest = m.run(time.Minute, 0, 0)
	}
	expectChange(t, "the eighth rest", rest, mostHold, mostHold+time.Second)
	m.run(time.Minute, 0, 0)
	m.run(time.Minute, 75*time.Millisecond, 0)
	expectChange(t, "a later rest", m.run(time.Minute, 0, 0), leastHold, 2*leastHold)
}

func TestSaturationStarvesUntilALoopHasRoom(t *testing.T) {
	var m machine
	expectChange(t, "starving", m.run(time.Minute, 0, 0.97), time.Second, time.Second+nap)
	expectChange(t, "staying starved", m.run(time.Minute, 0, 0.8), -1, -1)
	expectChange(t, "recovering", m.run(time.Minute, 0, 0.3), nap, nap)
}

func TestOrdinaryDelaysAndLonePausesStarveNothing(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	var m machine
	for step := range 100_000 {
		delay, busy := time.Duration(random.Int64N(int64(ordinaryDelay))), random.Float64()
		if step%100 == 0 {
			delay, busy = time.Duration(random.Int64N(int64(time.Minute))), 1
		}
		if m.run(nap, delay, busy) >= 0 {
			t.Fatalf("starved at step %d: %+v", step, m.cpuLoad)
		}
	}
}
