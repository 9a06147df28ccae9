package sim

import (
	"bytes"
	"context"
	"errors"
	"io"
	"reflect"
	"strings"
	"testing"
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/scenario"
)

func TestPassthroughFillsTheLinkAndItsBuffer(t *testing.T) {
	bothWays(t, func(t *testing.T, d link.Direction) {
		c := plainCase(d)
		c.Loads[0].Flows = 4
		o := play(t, c, Config{})
		within(t, "goodput", o.goodput(d), 97, 102)
		within(t, "the median delay", float64(o.figures[scenario.DelayP50]), 140, 200)
		within(t, "the delay's p95", float64(o.figures[scenario.DelayP95]), 185, 205)
	})
}

func TestRandomLossSlowsCubicAsTheoryHasIt(t *testing.T) {
	c := plainCase(link.Down)
	c.Link.Phases[0].Rates, c.Link.Loss = [2]float64{100e6, 100e6}, 0.01
	c.Duration, c.Loads[0].Stop = 30*time.Second, 30*time.Second
	o := play(t, c, Config{})
	const mathis = 1.22 * 10 // segments in a round trip: 1.22 over the root of the loss
	within(t, "the window", o.rate(o.log.Flows[0])*plainRTT.Seconds()/plainMSS, 0.7*mathis, 1.3*mathis)
}

func TestSlowStartDoublesFromTenSegments(t *testing.T) {
	bothWays(t, func(t *testing.T, d link.Direction) {
		for segments, flights := range map[int64]float64{10: 1, 11: 2, 30: 2, 31: 3, 70: 3} {
			c := plainCase(d)
			c.Link.Phases[0].Rates = [2]float64{1e9, 1e9}
			c.Loads[0].Kind, c.Loads[0].Sizes, c.Loads[0].Every = scenario.Fetch, []int64{segments * plainMSS}, time.Second
			roundTrips := float64(play(t, c, Config{}).figures[scenario.FetchTime]) / float64(plainRTT.Milliseconds())
			within(t, "a fetch's round trips, less the handshake", roundTrips-1, flights, flights+0.1)
		}
	})
}

func TestAnIdleConnectionStartsSlowlyAgain(t *testing.T) {
	c := plainCase(link.Down)
	c.Link.Phases[0].Rates = [2]float64{1e9, 1e9}
	l := &c.Loads[0]
	l.Kind, l.Sizes, l.Every, l.Reuse = scenario.Fetch, []int64{70 * plainMSS}, 2*time.Second, true
	second := play(t, c, Config{}).log.Fetches[1]
	within(t, "the second fetch's round trips", float64(second.End-second.Start)/float64(plainRTT), 3, 3.1)
}

func TestEveryByteArrivesDespiteHeavyLoss(t *testing.T) {
	bothWays(t, func(t *testing.T, d link.Direction) {
		for _, config := range []Config{{}, knee(t)} {
			const size = 50_001
			c := plainCase(d)
			c.Link.Loss, c.Duration = 0.1, 5*time.Minute
			l := &c.Loads[0]
			l.Kind, l.Sizes, l.Every, l.Stop = scenario.Fetch, []int64{size}, 10*time.Second, c.Duration
			log := play(t, c, config).log
			for i, flow := range log.Flows {
				if got := flow.Received.Before(c.Duration); got != size || log.Fetches[i].End == l.Stop {
					t.Errorf("fetch %d got %d bytes, and ended at %v", i, got, log.Fetches[i].End)
				}
			}
		}
	})
}

func TestUDPLosesWhatDoesNotFit(t *testing.T) {
	c := plainCase(link.Up)
	c.Loads[0].Kind, c.Loads[0].Rate = scenario.UDP, 10e6
	within(t, "the loss", float64(play(t, c, Config{}).figures[scenario.UDPLoss]), 49, 51)
}

func TestTheSeedDecidesTheRun(t *testing.T) {
	run := func(seed uint64) (outcome, string) {
		c, config, recording := plainCase(link.Down), knee(t), &bytes.Buffer{}
		c.Loads = append(c.Loads, scenario.Load{Kind: scenario.Bulk, Direction: link.Up, Flows: 3, Host: 1, Stop: c.Duration})
		c.Link.Seed, c.Link.Loss, config.Record = seed, 0.001, recording
		return play(t, c, config), recording.String()
	}
	first, firstRecording := run(1)
	if again, recording := run(1); !reflect.DeepEqual(first.log, again.log) || recording != firstRecording {
		t.Error("one seed gave two runs")
	}
	if other, _ := run(2); reflect.DeepEqual(first.log.Flows, other.log.Flows) {
		t.Error("two seeds gave one run")
	}
	// Each direction ticks a little less than 250 times a second.
	within(t, "the count of recorded ticks", float64(strings.Count(firstRecording, "\n")), 3800, 4000)
}

func TestRunReportsWhatCutItShort(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Run(ctx, plainCase(link.Down), Config{}); !errors.Is(err, context.Canceled) {
		t.Errorf("after a cancellation: %v", err)
	}
	config := knee(t)
	reader, writer := io.Pipe()
	reader.Close()
	config.Record = writer
	if _, err := Run(t.Context(), plainCase(link.Down), config); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("with nowhere to record: %v", err)
	}
}

func BenchmarkCableDown(b *testing.B) {
	cases, err := scenario.Open("cable-down", scenario.Overrides{})
	if err != nil {
		b.Fatal(err)
	}
	for b.Loop() {
		play(b, &cases[0], knee(b))
	}
}
