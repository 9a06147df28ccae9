package cc

import (
	"math"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	_ "headgate/internal/testkit/seeded"
)

func newTestSender(t rapid.TB, name string) *Sender {
	t.Helper()
	algorithm, err := Lookup(name)
	if err != nil {
		t.Fatal(err)
	}
	return algorithm.NewSender()
}

// avoiding returns an algorithm that has left slow start at a window.
func avoiding(t *testing.T, name string, window float64) FlowAlgorithm {
	t.Helper()
	algorithm := newTestSender(t, name).Algorithm()
	algorithm.(interface{ leaveSlowStartAt(float64) }).leaveSlowStartAt(window)
	return algorithm
}

func (r *reno) leaveSlowStartAt(window float64) { r.cwnd, r.ssthresh = window, window }

func expectWindow(t *testing.T, after string, got, want float64) {
	t.Helper()
	if !(math.Abs(got-want) < 1e-9*want) {
		t.Fatalf("after %s the window is %v, want %v", after, got, want)
	}
}

func TestSenderCutsOnceForEachFlight(t *testing.T) {
	s := newTestSender(t, "reno:first=40")
	ack := func(segments float64) func() { return func() { s.OnAck(Ack{Segments: segments}) } }
	lose := func() { s.OnLoss(Loss{Segments: 1}) }
	for _, step := range []struct {
		name   string
		do     func()
		window float64
		cuts   int
	}{
		{"a loss", lose, 20, 1},
		{"most of its flight", ack(37), 20, 1},
		{"another loss in that flight", lose, 20, 1},
		{"the rest of the flight", ack(1), 20, 1},
		{"two later segments", ack(2), 20.1, 1},
		{"a loss that those may have revealed", lose, 20.1, 1},
		{"a loss in the next flight", lose, 10.05, 2},
		{"a timeout", func() { s.OnTimeout(0) }, 1, 2},
		{"a segment, which needs no end of recovery", ack(1), 2, 2},
		{"a loss from before the timeout", lose, 2, 2},
	} {
		step.do()
		if expectWindow(t, step.name, s.Window(), step.window); s.Cuts() != step.cuts {
			t.Fatalf("after %s there are %d cuts, want %d", step.name, s.Cuts(), step.cuts)
		}
	}
}

func TestRecoveryEndsWithTheFlightAndNotTheWindow(t *testing.T) {
	s := newTestSender(t, "reno:first=40")
	s.OnLoss(Loss{Segments: 1, InFlight: 5})
	s.OnAck(Ack{Segments: 4})
	s.OnAck(Ack{Segments: 2})
	expectWindow(t, "a flight of five", s.Window(), 20.1)
}

func TestNoAlgorithmGrowsOnLossOrHoldNorPassesItsMax(t *testing.T) {
	names := []string{"reno:", "hstcp:", "scalable:", "africa:", "bfa:", "bfa:scale=1,shrink=2,", "freedrop:", "freedrop:eps=0.01,", "sweet:", "sweet:credit=last,"}
	rapid.Check(t, func(t *rapid.T) {
		name := rapid.SampledFrom(names).Draw(t, "name")
		most := rapid.SampledFrom([]string{"1", "2", "5000"}).Draw(t, "max")
		s, now := newTestSender(t, name+"max="+most), time.Duration(0)
		for range 100 {
			before, mayGrow := s.Window(), false
			now += time.Duration(rapid.Int64Range(0, 1e9).Draw(t, "pause"))
			switch rapid.IntRange(0, 12).Draw(t, "event") {
			case 12:
				s.OnTimeout(now)
				if s.Window() != 1 {
					t.Fatalf("a timeout left %v", s.Window())
				}
			case 11, 10:
				s.OnLoss(Loss{Now: now, Segments: rapid.IntRange(1, 3).Draw(t, "lost")})
				if s.Window() < before/2 {
					t.Fatalf("a loss took %v to %v", before, s.Window())
				}
			default:
				mayGrow = rapid.IntRange(0, 5).Draw(t, "held") < 5
				rtt := time.Duration(rapid.Int64Range(0, 1e9).Draw(t, "rtt"))
				s.OnAck(Ack{Now: now, Segments: rapid.Float64Range(0, before).Draw(t, "segments"), RTT: rtt, Hold: !mayGrow})
			}
			own := s.Algorithm().Window()
			if own != s.Window() || own > before && !mayGrow || own > 2*before+1 || own > map[string]float64{"1": 1, "2": 2, "5000": 5000}[most] {
				t.Fatalf("the window went from %v to %v", before, own)
			}
		}
	})
}

func TestLookupTakesAnyTextAndKeepsItsOwnSpelling(t *testing.T) {
	pieces := append(Names(), "kernel", ":", ":", ",", "=", "=", " ", "on", "w", "eps", "max", "-", "1", "0.5", "ms", "%", "É", "\x00")
	rapid.Check(t, func(t *rapid.T) {
		text := strings.Join(rapid.SliceOfN(rapid.SampledFrom(pieces), 0, 8).Draw(t, "pieces"), "")
		first, err := Lookup(rapid.SampledFrom([]string{"", "bfa:on=", "freedrop:w=1"}).Draw(t, "head") + text)
		if err != nil {
			return
		}
		if again, err := Lookup(first.Name); err != nil || again.Name != first.Name {
			t.Fatalf("%q came back as %q (error: %v)", first.Name, again.Name, err)
		}
	})
}
