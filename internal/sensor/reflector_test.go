package sensor

import (
	"net/netip"
	"testing"
	"time"

	"pgregory.net/rapid"

	_ "headgate/internal/testkit/seeded"
)

// play probes 50 times a second, and returns the answers of the last second.
func play(r *Reflector, span, rtt time.Duration, answers func(Method, int) bool, stamp func(time.Duration) uint32) []Answer {
	var pending []Reply
	for now, count := time.Second, 0; now < time.Second+span; now += 20 * time.Millisecond {
		if method, isWorth := r.Next(now); isWorth {
			if count++; answers(method, count) {
				pending = append(pending, Reply{method, now, now + rtt, stamp(now + rtt/2), stamp(now + rtt/2)})
			}
		}
		for ; len(pending) > 0 && pending[0].At <= now; pending = pending[1:] {
			r.Take(pending[0])
		}
		if now < span {
			r.Answers = nil
		}
	}
	return r.Answers
}

func TestReflectorSettlesOnTheBestMethodThatIsAnswered(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		best := Method(rapid.IntRange(0, int(SecondHop)).Draw(t, "best"))
		rtt := time.Duration(rapid.IntRange(1, 2000).Draw(t, "rtt")) * time.Millisecond
		// Midnight comes during the run.
		offset := dayMillis - rapid.Int64Range(0, 20_000).Draw(t, "offset")
		r := NewReflector(netip.MustParseAddr("192.0.2.1"))
		got := play(r, 25*time.Second, rtt, func(m Method, _ int) bool { return m >= best },
			func(at time.Duration) uint32 { return uint32((at.Milliseconds() + offset) % dayMillis) })
		if r.method != best || len(got) < 40 {
			t.Fatalf("%d answers by method %d", len(got), r.method)
		}
		for _, a := range got {
			if a.RTT != rtt || a.HasOneWay != (best == Timestamp) || (a.Up-got[0].Up).Abs() > time.Millisecond {
				t.Fatalf("%+v follows %+v", a, got[0])
			}
		}
	})
}

func TestUselessTimestampsGiveWayToEchoes(t *testing.T) {
	for name, stamp := range map[string]func(time.Duration) uint32{
		"constant": func(time.Duration) uint32 { return 1 << 31 },
		"swapped":  func(at time.Duration) uint32 { ms := uint32(at.Milliseconds()); return ms<<24 | ms>>8&0xff<<16 },
	} {
		r := NewReflector(netip.MustParseAddr("192.0.2.1"))
		if got := play(r, 3*time.Second, 20*time.Millisecond, func(Method, int) bool { return true }, stamp); r.method != Echo || len(got) < 40 {
			t.Errorf("%s: %d answers by method %d", name, len(got), r.method)
		}
	}
}

func TestRateLimitedReflectorIsLeftInPeace(t *testing.T) {
	r, sent := NewReflector(netip.MustParseAddr("2001:db8::1")), 0
	play(r, 2*time.Minute, 20*time.Millisecond, func(_ Method, count int) bool { sent = count; return count%10 == 0 }, func(time.Duration) uint32 { return 0 })
	if sent > 500 {
		t.Errorf("%d probes in two minutes", sent)
	}
}

func TestAnyBytesAreSafeAsAHeaderOrAnAnswer(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		packet := rapid.SliceOfN(rapid.Byte(), 1, 128).Draw(t, "packet")
		packet[0] = rapid.SampledFrom([]byte{0x45, 0x4f, 0x40, 0x60, 3, 129, packet[0]}).Draw(t, "first")
		in, isIP := readHeader(packet, false)
		if out, _ := readHeader(packet, true); isIP && (in.Local != out.Remote || in.Remote != out.Local) {
			t.Fatalf("%v arriving is %v leaving", in, out)
		}
		for _, is6 := range []bool{false, true} {
			if message, _ := ownMessage(packet, is6); len(message) > len(packet) {
				t.Fatal("the message outgrows its packet")
			}
		}
	})
}
