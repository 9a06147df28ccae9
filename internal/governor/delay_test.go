package governor

import (
	"net/netip"
	"testing"
	"time"

	"headgate/cc"
	"headgate/internal/sensor"
)

const ms = time.Millisecond

type timedPath struct {
	server    byte
	direction cc.Direction
	delay     sensor.Delay
	joined    bool
}

func steady(rtt time.Duration) sensor.Delay { return sensor.Delay{RTT: rtt, IsSteady: true} }

// timeFor goes on for some seconds after the meter's last window.
func timeFor(m *delayMeter, seconds int, paths ...timedPath) (queues [2]least) {
	for range 10 * seconds {
		now := m.from + leastOver
		for _, p := range paths {
			m.loadedAt[p.direction] = now
			m.add(now, path{remote: netip.AddrFrom4([4]byte{192, 0, 2, p.server})}, p.direction, p.delay, 0, p.joined)
		}
		queues = m.endWindow(now, [2]float64{})
	}
	return queues
}

func TestAPathThatBeginsBehindAFullBufferShowsItsQueue(t *testing.T) {
	var m delayMeter
	timeFor(&m, 1, timedPath{server: 1, delay: steady(20 * ms)})
	timeFor(&m, 3, timedPath{server: 1, delay: steady(520 * ms)})
	if got := timeFor(&m, 3, timedPath{server: 2, delay: steady(590 * ms)}); got[0].value < 450*ms || got[0].value > 500*ms || got[1].known {
		t.Errorf("the queues are %v", got)
	}
}

func TestWhatCannotBeKnownIsNotReported(t *testing.T) {
	var m delayMeter
	if got := timeFor(&m, 3, timedPath{delay: steady(520 * ms), joined: true}); got[0].known {
		t.Errorf("a buffer that was full from the start has %v", got)
	}
	m = delayMeter{}
	timeFor(&m, 1, timedPath{delay: steady(20 * ms)})
	if got := timeFor(&m, 1, timedPath{delay: sensor.Delay{RTT: 2 * time.Second}}); got[0].known {
		t.Errorf("a sender's pause is a queue of %v", got)
	}
}

func TestOneWayDelaysDivideTheQueue(t *testing.T) {
	var m delayMeter
	timeFor(&m, 1, timedPath{delay: steady(20 * ms)})
	download := timedPath{direction: cc.Down, delay: sensor.Delay{RTT: 520 * ms, IsSteady: true, OneWayRise: 100 * ms, HasOneWay: true}}
	if got := timeFor(&m, 1, download, timedPath{direction: cc.Up, delay: steady(520 * ms)}); got[cc.Down].value != 100*ms || got[cc.Up].value != 400*ms {
		t.Errorf("the queues are %v", got)
	}
}

func TestAPathThatBeginsWhileTheQueueGrowsDoesNotHideIt(t *testing.T) {
	var m delayMeter
	timeFor(&m, 1, timedPath{server: 1, delay: steady(20 * ms)})
	timeFor(&m, 1, timedPath{server: 1, delay: steady(120 * ms)}, timedPath{server: 2, delay: steady(150 * ms)})
	if got := timeFor(&m, 5, timedPath{server: 1, delay: steady(220 * ms)}, timedPath{server: 2, delay: steady(250 * ms)}); got[0].value < 180*ms || got[0].value > 200*ms {
		t.Errorf("the queues are %v", got)
	}
	if got := timeFor(&m, 1, timedPath{server: 2, delay: steady(50 * ms)}); got[0] != (least{0, true}) {
		t.Errorf("on an empty link the queues are %v", got)
	}
}
