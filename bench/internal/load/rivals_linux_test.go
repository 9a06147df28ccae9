package load

import (
	"errors"
	"testing"
	"time"

	"headgate/bench/internal/lab"
	"headgate/bench/internal/link"
	"headgate/bench/internal/measure"
	"headgate/bench/internal/scenario"
)

// flood offers 2 Mbit/s each way to a shaper of 1.2 Mbit/s down and 1.6 up, on a far faster link.
func flood(t *testing.T, qdisc lab.Qdisc) measure.Result {
	t.Helper()
	if unavailable != nil {
		t.Skip(unavailable)
	}
	c := &scenario.Case{Duration: 3 * time.Second, Link: link.Config{
		Phases: []link.Phase{{Rates: [2]float64{50e6, 50e6}, RTT: 20 * time.Millisecond}}, Buffer: link.Buffer{Time: time.Second},
	}}
	for _, d := range link.Directions {
		c.Loads = append(c.Loads, scenario.Load{Name: "udp-" + d.String(), Kind: scenario.UDP, Direction: d, Rate: 2e6, Flows: 1, Stop: c.Duration})
	}
	s := lab.Shaper{Rival: lab.Rival{Qdisc: qdisc}, Rates: [2]float64{1.2e6, 1.6e6}}
	result, err := Measure(t.Context(), c, lab.Config{Shaper: &s}, "cubic")
	if absent, ok := errors.AsType[lab.AbsentError](err); ok {
		t.Skip(absent)
	}
	if err != nil {
		t.Fatal(err)
	}
	return result
}

// With pfifo, hundreds of packets wait on the gateway: more than one of the emulator's sockets may have outstanding.
func TestBothDirectionsAreShapedWithoutStallingTheEmulator(t *testing.T) {
	result := flood(t, lab.FIFO)
	if result.Emulator.Void() || result.Emulator.Worst > 500*time.Millisecond {
		t.Errorf("the emulator: %+v", result.Emulator)
	}
	if result.Flows != nil {
		t.Errorf("the link's counts are given as the flows': %v", result.Flows)
	}
	// A payload is 1172 of 1200 bytes. The bounds allow for a busy machine.
	for figure, most := range map[scenario.Figure]float64{"rate.udp-down": 1.25, "rate.udp-up": 1.65} {
		if got := float64(result.Figures[figure]); got > most || got < 0.8*most {
			t.Errorf("%s is %v Mbit/s, want about %v", figure, got, most)
		}
	}
}
