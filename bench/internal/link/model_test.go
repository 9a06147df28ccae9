package link

import (
	"math"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	_ "headgate/internal/testkit/seeded"
)

const ms = time.Millisecond

// plain serves a full packet in 1 ms going down and in 10 ms going up, and then takes 10 ms.
func plain(later ...Phase) Config {
	return Config{Phases: append([]Phase{{Rates: [2]float64{12e6, 1.2e6}, RTT: 20 * ms}}, later...), Buffer: Buffer{Time: time.Second}}
}

func drain(m *Model) (events []Event) {
	for event, ok := m.Pop(Never); ok; event, ok = m.Pop(Never) {
		events = append(events, event)
	}
	return events
}

func with(config Config, change func(*Config)) Config {
	change(&config)
	return config
}

func TestArrivals(t *testing.T) {
	const lost = -1
	full, slow := Packet{Size: MTU}, Phase{At: 5 * ms, Rates: [2]float64{1.2e6, 1.2e6}, RTT: 20 * ms}
	changed := func(rtt, silence time.Duration) Config {
		return plain(Phase{At: 5 * ms, Rates: [2]float64{12e6, 1.2e6}, RTT: rtt, Silence: silence})
	}
	traced := with(plain(), func(c *Config) { c.Traces[Down] = Trace{2 * ms, 2 * ms, 10 * ms} })
	remote := with(plain(), func(c *Config) {
		c.Servers = []Server{{ExtraRTT: 100 * ms}, {Rate: 1.2e6, Buffer: Buffer{Packets: 2}}}
	})
	for name, test := range map[string]struct {
		config       Config
		packet       Packet
		sent, arrive []float64 // ms
	}{
		"down":              {plain(), full, []float64{0, 0, 50}, []float64{11, 12, 61}},
		"up":                {plain(), Packet{Size: 150, Direction: Up}, []float64{0, 0}, []float64{11, 12}},
		"before zero":       {plain(slow), full, []float64{-100}, []float64{-89}},
		"buffer in packets": {with(plain(), func(c *Config) { c.Buffer = Buffer{Packets: 2} }), full, []float64{0, 0, 0, 1}, []float64{11, 12, lost, 13}},
		"buffer in time":    {with(plain(), func(c *Config) { c.Buffer.Time = 3 * ms }), full, []float64{0, 0, 0, 0}, []float64{11, 12, 13, lost}},
		"rate falls":        {plain(slow), full, []float64{4.5, 100}, []float64{20, 120}},
		"rates repeat":      {with(plain(slow), func(c *Config) { c.Period = 100 * ms }), full, []float64{100, 110}, []float64{111, 130}},
		"silence":           {changed(20*ms, 100*ms), full, []float64{0, 6, 7}, []float64{11, 116, 117}},
		"longer route":      {changed(60*ms, 0), full, []float64{0, 10}, []float64{11, 41}},
		"shorter route":     {changed(2*ms, 0), full, []float64{3, 5, 20}, []float64{14, 14, 22}},
		"trace":             {traced, full, []float64{1, 1, 1, 1, 13}, []float64{12, 12, 20, 22, 30}},
		"trace, shared":     {traced, Packet{Size: 1000}, []float64{1, 1, 1, 1}, []float64{12, 12, 12, 20}},
		"trace before zero": {traced, full, []float64{-9, -5}, []float64{2, 10}},
		"far server":        {remote, Packet{Size: MTU, Server: 1}, []float64{0}, []float64{61}},
		"far server, up":    {remote, Packet{Size: MTU, Server: 1, Direction: Up}, []float64{0}, []float64{70}},
		"policer":           {with(plain(), func(c *Config) { c.Policer = 2 * MTU }), full, []float64{0, 0, 0, 1}, []float64{10, 10, lost, 11}},
		"all are late":      {with(plain(), func(c *Config) { c.Reorder = Reorder{1, 5 * ms} }), full, []float64{0}, []float64{16}},
		"lossy server":      {with(plain(), func(c *Config) { c.Servers = []Server{{Loss: 1}} }), Packet{Size: MTU, Server: 1}, []float64{0}, []float64{lost}},
		"slow server":       {remote, Packet{Size: MTU, Server: 2}, []float64{0, 0, 0}, []float64{21, 31, lost}},
	} {
		model := New(test.config)
		for i, at := range test.sent {
			test.packet.ID = i
			model.Send(time.Duration(at*float64(ms)), test.packet)
		}
		got := make([]float64, len(test.sent))
		for _, event := range drain(model) {
			if got[event.ID] = float64(event.At.Round(time.Microsecond)) / float64(ms); event.Lost {
				got[event.ID] = lost
			}
		}
		if !slices.Equal(got, test.arrive) {
			t.Errorf("%s: packets arrive at %v ms, want %v", name, got, test.arrive)
		}
	}
}

func steadily(config Config, count int, p Packet) []Event {
	model := New(config)
	for p.ID = range count {
		model.Send(time.Duration(p.ID)*ms, p)
	}
	return drain(model)
}

func TestLossIsSeededAndSparesProbes(t *testing.T) {
	lost := func(seed uint64, p Packet) []Event {
		config := with(plain(), func(c *Config) { c.Loss, c.Seed = 0.01, seed })
		return slices.DeleteFunc(steadily(config, 100_000, p), func(e Event) bool { return !e.Lost })
	}
	first := lost(1, Packet{Size: 100})
	if len(first) < 900 || len(first) > 1100 {
		t.Errorf("1%% of 100000 packets is not %d", len(first))
	}
	if !slices.Equal(first, lost(1, Packet{Size: 100})) || slices.Equal(first, lost(2, Packet{Size: 100})) {
		t.Error("the losses must depend on the seed, and on nothing else")
	}
	if spared := lost(1, Packet{Size: 100, Spared: true}); len(spared) > 0 {
		t.Errorf("%d spared packets were lost", len(spared))
	}
}

func TestSlotsReleaseBursts(t *testing.T) {
	bursts := map[time.Duration]bool{}
	for _, event := range steadily(with(plain(), func(c *Config) { c.Slot = 8 * ms }), 10_000, Packet{Size: MTU}) {
		if held := event.At - time.Duration(event.ID+11)*ms; held < 0 || held > 8*ms {
			t.Fatalf("packet %d was held for %v", event.ID, held)
		}
		bursts[event.At] = true
	}
	if len(bursts) < 2200 || len(bursts) > 2600 {
		t.Errorf("%d bursts in 10 s, want about one in 4 ms", len(bursts))
	}
}

func TestAFloodedLinkDeliversItsCapacityInOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		rates := func() [2]float64 { return [2]float64{rapid.Float64Range(1e6, 10e6).Draw(t, "rate"), 1e6} }
		span := func(low, high int) time.Duration { return time.Duration(rapid.IntRange(low, high).Draw(t, "ms")) * ms }
		config := Config{
			Phases: []Phase{{Rates: rates()}, {At: span(1, 400), Rates: rates(), Silence: span(0, 700)}},
			Period: span(401, 900), Buffer: Buffer{Packets: 50},
		}
		if rapid.Bool().Draw(t, "traced") {
			config.Traces[Down] = Trace{span(1, 5), span(5, 9), span(9, 30)}
		}
		delivered, last := 0.0, -1
		for _, event := range steadily(config, 3000, Packet{Size: MTU}) {
			if event.Lost {
				continue
			}
			if event.ID < last {
				t.Fatalf("packet %d arrived after %d", event.ID, last)
			}
			if last = event.ID; event.At < 3*time.Second {
				delivered += MTU
			}
		}
		if want := config.Capacity(Down, 0, 3*time.Second); math.Abs(delivered-want) > 2*MTU {
			t.Fatalf("delivered %v bytes of a capacity of %v", delivered, want)
		}
	})
}

func TestPeriodicLossIsEvenlySpaced(t *testing.T) {
	losses := (&Config{Loss: 1.0 / 128, PeriodicLoss: true}).NewLosses(Up)
	for n := 1; n <= 1000; n++ {
		if lost := losses.Next(); lost != (n%128 == 0) {
			t.Fatalf("packet %d: lost is %v", n, lost)
		}
	}
}
