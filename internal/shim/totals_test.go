//go:build linux && !nolab && (amd64 || arm64 || loong64 || ppc64le || riscv64 || s390x)

package shim

import (
	"math"
	"reflect"
	"testing"
	"time"

	"pgregory.net/rapid"

	"headgate/cc"
	_ "headgate/internal/testkit/seeded"
)

func TestALossFollowsTheSampleThatRevealedIt(t *testing.T) {
	var l totals
	l.add(event{at: 1, rtt: time.Second, delivered: 1000, inFlight: 9000})
	l.add(event{at: 2, rtt: -1, delivered: 2000, inFlight: 8000})
	l.add(event{at: 3, rtt: 0, delivered: 3000, inFlight: 7000, lost: 2})
	l.add(event{at: 4, rtt: -1, delivered: 2500, inFlight: 6000, lost: 3})
	l.add(event{at: 5, rtt: -1, delivered: 3000, inFlight: 6000, lost: 7, timeouts: 1})
	want := cc.Report{Delivered: 3000, Lost: 7, TimedOut: true, InFlight: 7000, Samples: []cc.Sample{
		{At: 1, Bytes: 1000, RTT: time.Second},
		{At: 3, Bytes: 2000, RTT: time.Microsecond, Lost: 3},
	}}
	if got := l.take(); !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
	if l.take(); l.report.Samples != nil {
		t.Error("an idle socket keeps its buffer")
	}
}

func TestAFullRingCostsOnlySamples(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const aboutToWrap = math.MaxUint32 - 5
		l, e := totals{lost: aboutToWrap}, event{lost: aboutToWrap}
		var sum cc.Report
		take := func() {
			r := l.take()
			sum.Delivered, sum.Lost, sum.TimedOut = sum.Delivered+r.Delivered, sum.Lost+r.Lost, sum.TimedOut || r.TimedOut
			for _, sample := range r.Samples {
				r.Delivered, r.Lost = r.Delivered-sample.Bytes, r.Lost-sample.Lost
			}
			if r.Delivered < 0 || r.Lost < 0 {
				t.Fatalf("the samples claim more than their report: %+v", r)
			}
		}
		for range rapid.IntRange(0, 50).Draw(t, "events") {
			e.delivered += rapid.Uint64Range(0, 3000).Draw(t, "bytes")
			e.lost += rapid.Uint32Range(0, 2).Draw(t, "lost")
			e.timeouts += rapid.Uint32Range(0, 20).Draw(t, "timeout") / 20
			e.rtt = time.Duration(rapid.IntRange(-1, 1).Draw(t, "rtt"))
			if rapid.Bool().Draw(t, "fits") {
				l.add(e)
			}
			if rapid.Bool().Draw(t, "tick") {
				take()
			}
		}
		l.add(e)
		take()
		if sum.Delivered != int(e.delivered) || sum.Lost != int(e.lost-aboutToWrap) || sum.TimedOut != (e.timeouts > 0) {
			t.Fatalf("reported %+v of %+v", sum, e)
		}
	})
}
