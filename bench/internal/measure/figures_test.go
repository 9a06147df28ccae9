package measure

import (
	"encoding/json"
	"math"
	"testing"
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/scenario"
)

const ms = time.Millisecond

// perTick is the payload that 50 Mbit/s carries in 10 ms, beside 50 probes a second.
const perTick = (62500 - ProbeSize/2) * 1448.0 / 1500

func builtIn(t *testing.T, name string) *scenario.Case {
	t.Helper()
	cases, err := scenario.Open(name, scenario.Overrides{})
	if err != nil {
		t.Fatal(err)
	}
	return &cases[0]
}

// transfer moves share(t) of 50 Mbit/s, and reads each write 30 ms after it.
func transfer(c *scenario.Case, index int, share func(time.Duration) float64) *FlowLog {
	flow, total := &FlowLog{Load: index}, 0.0
	for at := time.Duration(0); at < c.Duration; at += 10 * ms {
		total += share(at) * perTick
		flow.Sent = append(flow.Sent, Mark{At: at - 30*ms, Total: int64(total)})
		flow.Received = append(flow.Received, Mark{At: at, Total: int64(total)})
	}
	return flow
}

// probes meet queue(t) on top of the idle link, and are lost where that is negative.
func probes(c *scenario.Case, queue func(time.Duration) time.Duration) (sent []Probe) {
	for at := time.Duration(0); at < c.Duration; at += 20 * ms {
		sent = append(sent, Probe{Sent: at})
	}
	sent = unloaded(c.Link, sent)
	for i := range sent {
		sent[i].Down, sent[i].Answered = sent[i].Down+queue(sent[i].Sent), queue(sent[i].Sent) >= 0
	}
	return sent
}

// until is first before a moment, and then from it on.
func until[T any](moment time.Duration, first, then T) func(time.Duration) T {
	return func(at time.Duration) T {
		if at < moment {
			return first
		}
		return then
	}
}

func expect(t *testing.T, c *scenario.Case, log *Log, want Figures) {
	t.Helper()
	got := Run(c, log).Figures
	for figure, value := range want {
		if have, ok := got[figure]; !ok || math.Abs(float64(have-value)) > 0.02 {
			t.Errorf("%s: %s is %v, want %v", c.ID(), figure, have, value)
		}
	}
}

func TestTheStartUpIsReportedApart(t *testing.T) {
	c := builtIn(t, "cable-down")
	expect(t, c, &Log{
		Flows:  []*FlowLog{transfer(c, 0, until(2*time.Second, 0.1, 0.9)), transfer(c, -1, until(0, 1.0, 1))},
		Probes: probes(c, until(2*time.Second, 70*ms, 4*ms)),
	}, Figures{"goodput.down": 90, "rate.down": 43.43, "delay_p99": 4, "startup_peak": 70, "stream_p95.down": 30})
}

func TestALostProbeCountsAsASecond(t *testing.T) {
	c := builtIn(t, "cable-down")
	expect(t, c, &Log{Probes: probes(c, until(19500*ms, 2*ms, -1))},
		Figures{"delay_p95": 2, "delay_p99": 1000, "probe_loss": 2.5, "goodput.down": 0, "stream_p95.down": never})
}

func TestTheIdleLinkIsTakenOff(t *testing.T) {
	for name, figure := range map[string]scenario.Figure{
		"dialup": "delay_p95", "reroute": "delay_p99", "slots": "delay_p50", "cellular": "delay_p95",
	} {
		c := builtIn(t, name)
		expect(t, c, &Log{Probes: probes(c, until(0, 0, 5*ms))}, Figures{figure: 5})
	}
}

func TestRecovery(t *testing.T) {
	c := builtIn(t, "rival")
	expect(t, c, &Log{
		Flows:  []*FlowLog{transfer(c, 0, until(13*time.Second, 0.4, 0.92)), transfer(c, 1, until(10*time.Second, 0.6*payloadShareOf(c, scenario.QUIC)/payloadShare(c), 0))},
		Probes: probes(c, until(12*time.Second, 400*ms, 3*ms)),
	}, Figures{
		"goodput_before.down": 40, "goodput_before.rival": 60, "back_to_full.down": 3000,
		"back_to_before.down": 0, "back_to_before.rival": never, "back_to_10ms": 2000,
	})
	relapse := probes(c, until(15*time.Second, 3*ms, 50*ms))
	expect(t, c, &Log{Probes: relapse}, Figures{"back_to_10ms": never, "delay_after_p95": 50})
}

func TestASlowServerIsMeasuredAgainstItsOwnLink(t *testing.T) {
	c := builtIn(t, "elsewhere")
	flows := []*FlowLog{transfer(c, 0, until(0, 0, 0.9)), transfer(c, 1, until(0, 0, 0.03))}
	expect(t, c, &Log{Flows: flows}, Figures{"goodput.down": 93, "goodput.slow": 50})
}

func TestSteadyUDPIsTakenOffTheCapacity(t *testing.T) {
	c := builtIn(t, "call")
	call := transfer(c, 1, until(0, 0, 0.08))
	for _, mark := range call.Sent {
		call.Datagrams = append(call.Datagrams, mark.At >= 3800*ms)
	}
	expect(t, c, &Log{Flows: []*FlowLog{transfer(c, 0, until(0, 0, 0.06)), call}}, Figures{"goodput.up": 50.09, "udp_loss": 10.02})
}

func TestALongRunComparesItsEnds(t *testing.T) {
	c := builtIn(t, "steady")
	expect(t, c, &Log{Probes: probes(c, until(5*time.Minute, 2*ms, 3*ms))}, Figures{"delay_first_minute": 2, "delay_rise": 1})
}

func TestMedianAndItsJSON(t *testing.T) {
	got, err := json.Marshal(Medians([]Figures{{"a": never, "b": never}, {"a": 1, "b": 1}, {"a": 2.00049, "b": never}}))
	if want := `{"a":2,"b":null}`; err != nil || string(got) != want {
		t.Errorf("got %s, %v; want %s", got, err, want)
	}
}

func TestSeriesFollowTheLink(t *testing.T) {
	c := builtIn(t, "steps")
	series := Run(c, &Log{Flows: []*FlowLog{transfer(c, 0, until(4*time.Second, 1, 0.2))}}).Series
	down := link.Down.String()
	for interval, want := range map[int]float64{10: 48.25, 50: 9.65} {
		for _, got := range []Number{series.Goodput[down][interval], series.Capacity[down][interval]} {
			if math.Abs(float64(got)-want) > 0.02 {
				t.Errorf("interval %d has %v Mbit/s, want %v", interval, got, want)
			}
		}
	}
}
