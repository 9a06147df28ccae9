package sensor

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"headgate/cc"
)

const (
	ms  = time.Millisecond
	mss = 1000
	// An exchange has one segment every gap, and a queue from step queueFrom on.
	gap, eachWay     = 10 * ms, 20 * ms
	steps, queueFrom = 400, 300
)

func newTrack() *Track { return &Track{SendMSS: mss, ReceiveMSS: mss} }

// exchange is a steady transfer as the gateway sees it.
type exchange struct {
	direction cc.Direction
	// start is the first sequence number and the first timestamp of both ends.
	start uint32
	// tick is that of the peer's timestamps. Zero turns timestamps off.
	tick               time.Duration
	upQueue, downQueue time.Duration
	oneIn              int
}

type sighting struct {
	at       time.Duration
	outgoing bool
	Segment
}

func (e exchange) samples() []cc.Sample {
	var seen []sighting
	for i := range steps {
		sent, up, down := time.Duration(i)*gap, eachWay, eachWay
		if i >= queueFrom {
			up, down = up+e.upQueue, down+e.downQueue
		}
		seq := e.start + uint32(i*mss)
		ours, theirs := Segment{Seq: seq, Payload: mss}, Segment{Ack: seq + mss, Confirmed: seq + mss}
		if e.direction == cc.Down {
			// Each acknowledgement makes room for one segment, which comes at once.
			ours, theirs = Segment{Ack: seq - 3*mss, Window: 4 * mss}, Segment{Seq: seq, Payload: mss}
		}
		if e.tick > 0 {
			ours.HasTimestamps, ours.Stamp = true, e.start+uint32(sent/ms)
			theirs.HasTimestamps, theirs.Stamp, theirs.Echo = true, e.start+uint32((sent+up)/e.tick), ours.Stamp
		}
		seen = append(seen, sighting{sent, true, ours}, sighting{sent + up + down, false, theirs})
	}
	slices.SortStableFunc(seen, func(a, b sighting) int { return cmp.Compare(a.at, b.at) })

	track, random := newTrack(), rand.New(rand.NewPCG(1, 2))
	track.IsSampled = e.oneIn > 1
	for _, s := range seen {
		switch {
		case e.oneIn > 1 && random.IntN(e.oneIn) != 0:
		case s.outgoing:
			track.Sent(s.at, s.Segment)
		default:
			track.Received(s.at, s.Segment)
		}
	}
	return slices.Concat(track.Up, track.Down)
}

func TestEachDirectionSeesOnlyItsOwnQueue(t *testing.T) {
	const upQueue, downQueue = 60 * ms, 20 * ms
	for direction, queue := range map[cc.Direction]time.Duration{cc.Up: upQueue, cc.Down: downQueue} {
		for _, tick := range []time.Duration{ms, time.Microsecond, 4 * ms, 10 * ms} {
			for _, start := range []uint32{1, math.MaxInt32 - 3000, math.MaxUint32 - 3000} {
				t.Run(fmt.Sprint(direction, "/", tick, "/", start), func(t *testing.T) {
					samples := exchange{direction: direction, start: start, tick: tick, upQueue: upQueue, downQueue: downQueue}.samples()
					if len(samples) != steps {
						t.Fatalf("%d samples, want %d", len(samples), steps)
					}
					calm, queued := samples[queueFrom-1], samples[steps-1]
					if calm.RTT != 2*eachWay || queued.RTT != 2*eachWay+upQueue+downQueue || queued.Bytes != mss {
						t.Errorf("before the queues: %+v; with them: %+v", calm, queued)
					}
					if rise := queued.OneWay - calm.OneWay; !calm.HasOneWay || !queued.HasOneWay || rise != queue {
						t.Errorf("the one-way delay rose by %v, want %v: %+v, then %+v", rise, queue, calm, queued)
					}
				})
			}
		}
	}
}

// The gap tells the controller to forget the delays that the wrong tick gave.
func TestOneWayDelaysPauseOnlyAfterAWrongGuessAtTheTick(t *testing.T) {
	for tick, want := range map[time.Duration]bool{ms: false, time.Microsecond: true, 10 * ms: true} {
		samples := exchange{direction: cc.Down, tick: tick}.samples()
		if paused := slices.ContainsFunc(samples, func(s cc.Sample) bool { return !s.HasOneWay }); paused != want {
			t.Errorf("with a tick of %v, paused is %t", tick, paused)
		}
	}
}

func TestPeerWithNoUsableClockGivesRoundTripsOnly(t *testing.T) {
	for _, direction := range []cc.Direction{cc.Up, cc.Down} {
		for _, tick := range []time.Duration{0, 100 * ms} {
			samples := exchange{direction: direction, start: math.MaxUint32 - 9*mss, tick: tick, upQueue: 30 * ms}.samples()
			if len(samples) < steps-1 {
				t.Fatalf("%v, tick %v: %d samples of %d segments", direction, tick, len(samples), steps)
			}
			if last := samples[len(samples)-1]; last.HasOneWay || last.RTT != 2*eachWay+30*ms {
				t.Errorf("%v, tick %v: the last sample is %+v", direction, tick, last)
			}
		}
	}
}

func TestSampledPacketsKeepTheBytesAndNeverLowerADelay(t *testing.T) {
	for _, direction := range []cc.Direction{cc.Up, cc.Down} {
		samples := exchange{direction: direction, tick: ms, oneIn: 4}.samples()
		least, bytes := time.Hour, 0
		for _, s := range samples {
			least, bytes = min(least, s.RTT), bytes+s.Bytes
		}
		if least != 2*eachWay || bytes < steps*mss*9/10 || bytes > steps*mss {
			t.Errorf("%v: the least round trip is %v and the bytes are %d, want %v and nearly %d", direction, least, bytes, 2*eachWay, steps*mss)
		}
	}
}

func TestSampledDownloadWithoutTimestampsIsNeverTimedTooLow(t *testing.T) {
	samples := exchange{direction: cc.Down, oneIn: 4}.samples()
	if len(samples) < steps/8 {
		t.Fatalf("only %d samples", len(samples))
	}
	for _, s := range samples {
		if s.RTT < 2*eachWay {
			t.Fatalf("a round trip of %v was timed as %v", 2*eachWay, s.RTT)
		}
	}
}

func TestRoomFromTheHandshakeIsNotTimed(t *testing.T) {
	track := newTrack()
	track.Received(40*ms, Segment{Seq: 0, Payload: mss})
	track.Sent(40*ms, Segment{Ack: mss, Window: 2 * mss})
	track.Received(41*ms, Segment{Seq: mss, Payload: mss})
	if len(track.Down) != 0 {
		t.Errorf("a segment that was already on its way gave %+v", track.Down)
	}
}

func TestRepeatedAndShortSegmentsAreCountedButNotTimed(t *testing.T) {
	track := newTrack()
	track.Sent(0, Segment{Seq: 0, Payload: mss})
	track.Sent(1*ms, Segment{Seq: mss, Payload: 100})
	track.Sent(2*ms, Segment{Seq: mss + 100, Payload: mss})
	track.Sent(30*ms, Segment{Seq: 0, Payload: mss})
	track.Received(40*ms, Segment{Confirmed: mss})
	track.Received(41*ms, Segment{Confirmed: mss + 100})
	track.Received(45*ms, Segment{Confirmed: 2*mss + 100})
	track.Received(46*ms, Segment{Confirmed: 2*mss + 100})
	want := []cc.Sample{{At: 45 * ms, Bytes: 2*mss + 100, RTT: 43 * ms}}
	if len(track.Up) == 1 {
		track.Up[0].OneWay = 0
	}
	if !slices.Equal(track.Up, want) {
		t.Errorf("the samples are %+v, want %+v", track.Up, want)
	}
}

func TestDownloadSkipsRepeatsShortSegmentsAndForeignEchoes(t *testing.T) {
	track := newTrack()
	track.Sent(0, Segment{HasTimestamps: true, Stamp: 500})
	for i, s := range []Segment{
		{Seq: 0, Payload: mss, Echo: 500},
		{Seq: 0, Payload: mss, Echo: 500},
		{Seq: mss, Payload: 100, Echo: 500},
		{Seq: mss + 100, Payload: mss, Echo: 9999},
		{Seq: 2*mss + 100, Payload: mss, Echo: 500},
	} {
		s.HasTimestamps, s.Stamp = true, uint32(i)
		track.Received(time.Duration(40+i)*ms, s)
	}
	if d := track.Down; len(d) != 2 || d[0].RTT != 40*ms || d[1].RTT != 44*ms || d[1].Bytes != 3*mss+100 {
		t.Errorf("the samples are %+v, want those of the first and the last segment, with every byte between", d)
	}
}

func TestUnreadTrackStaysBounded(t *testing.T) {
	track := newTrack()
	for i := range uint32(3 * mostMarks) {
		track.Sent(0, Segment{Seq: i * mss, Payload: mss, Ack: i})
	}
	if len(track.sent.all) > mostMarks || len(track.offered.all) > mostMarks {
		t.Errorf("%d and %d marks, want at most %d", len(track.sent.all), len(track.offered.all), mostMarks)
	}
	for i := range uint32(mostMarks) {
		track.Received(ms, Segment{Confirmed: (i + 1) * mss})
	}
	if len(track.Up) != mostSamples {
		t.Errorf("%d samples, want %d", len(track.Up), mostSamples)
	}
}

func TestOwnClockSurvivesWeeksOfSilence(t *testing.T) {
	const later = 30 * 24 * time.Hour // beyond half the range of a timestamp
	var clock ownClock
	clock.saw(0, 0)
	clock.saw(later, uint32(later/ms))
	if got := clock.timeOf(uint32(later / ms)); got != later {
		t.Errorf("the stamp of %v reads as %v", later, got)
	}
}
