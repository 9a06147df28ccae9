package link

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

func TestEachOfManyLinesBehavesAsIfAlone(t *testing.T) {
	var configs []Config
	var alone []*Model
	for n := range 20 {
		rate := 56e3 * float64(1+n*n)
		configs = append(configs, Config{
			Phases: []Phase{{Rates: [2]float64{rate, rate / 2}, RTT: time.Duration(100-4*n) * time.Millisecond}},
			Buffer: Buffer{Packets: 5}, Loss: 0.1 * float64(n%2), Seed: uint64(n),
		})
		alone = append(alone, New(configs[n]))
	}
	lines, random := NewLines(configs), rand.New(rand.NewPCG(1, 2))
	got, want := make([][]Event, len(configs)), make([][]Event, len(configs))
	compareAt := func(now time.Duration) {
		for event, ok := lines.Pop(now); ok; event, ok = lines.Pop(now) {
			got[event.Line] = append(got[event.Line], event)
		}
		next := Never
		for n, model := range alone {
			for event, ok := model.Pop(now); ok; event, ok = model.Pop(now) {
				want[n] = append(want[n], event)
			}
			if next = min(next, model.Next()); !slices.Equal(got[n], want[n]) {
				t.Fatalf("by %v, line %d has %v, want %v", now, n, got[n], want[n])
			}
			got[n], want[n] = nil, nil
		}
		if lines.Next() != next {
			t.Fatalf("at %v the next event is at %v, want %v", now, lines.Next(), next)
		}
	}
	for id := range 3000 {
		now := time.Duration(id) * time.Millisecond
		p := Packet{ID: id, Size: 40 + random.IntN(MTU-40), Direction: Directions[random.IntN(2)], Line: random.IntN(len(configs))}
		lines.Send(now, p)
		alone[p.Line].Send(now, p)
		compareAt(now)
	}
	compareAt(Never)

	lines.Send(time.Hour, Packet{Size: 40, Line: -1})
	if event, ok := lines.Pop(Never); !ok || event.Line != 0 {
		t.Errorf("a stray packet became %v", event)
	}
}

func TestASectorQueuesItsOwnLinesTogether(t *testing.T) {
	// A packet takes 1 ms at a modem, 1 ms to cross, and 10 ms in the sector, which holds three.
	modem := Config{Phases: []Phase{{Rates: [2]float64{12e6, 12e6}, RTT: 2 * time.Millisecond}}, Buffer: Buffer{Packets: 9}}
	shared := Config{Phases: []Phase{{Rates: [2]float64{1.2e6, 1.2e6}}}, Buffer: Buffer{Packets: 3}}
	for _, d := range Directions {
		lines := NewLines(slices.Repeat([]Config{modem}, 5), Sector{Link: shared, Lines: []int{0, 1, 2, 3}})
		for n := range 5 {
			lines.Send(time.Duration(n), Packet{Size: MTU, Direction: d, Line: n})
		}
		got := make([]int64, 5)
		for event, ok := lines.Pop(Never); ok; event, ok = lines.Pop(Never) {
			if got[event.Line] = event.At.Milliseconds(); event.Lost {
				got[event.Line] = -1
			}
		}
		if want := []int64{12, 22, 32, -1, 2}; !slices.Equal(got, want) {
			t.Errorf("going %v, packets arrive after %v ms, want %v", d, got, want)
		}
	}
}
