package ab

import (
	"context"
	"errors"
	"fmt"
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/load"
	"headgate/bench/internal/measure"
	"headgate/internal/units"
)

const (
	// Bytes are set aside for opening and detection, and for the messages and handshakes of each run.
	openingBytes, runBytes = 200e3, 60e3
)

// tester makes runs across the link, and keeps the account of time and bytes.
type tester struct {
	settings
	peer            peer
	dialer          *dialer
	log             *probeLog
	began, deadline time.Duration // by load.Now
	idle            baseline
	spent           int64 // on the wire, without probes
}

// moved is about what has crossed the link, and errs high.
func (t *tester) moved() int64 {
	return openingBytes + t.spent + int64(2*t.log.count()*t.peer.info().probeBytes)
}

// left is the bytes that a further span of time leaves for transfers.
func (t *tester) left(span time.Duration) int64 {
	return t.bytes - t.moved() - int64(span/t.log.interval())*int64(2*t.peer.info().probeBytes)
}

func (t *tester) drainTimeout() time.Duration {
	if t.Quick {
		return 4 * time.Second
	}
	return 20 * time.Second
}

// measureIdle comes before any load of ours.
func (t *tester) measureIdle(ctx context.Context) error {
	span := 2 * time.Second
	if t.Quick {
		span = max(time.Second, 20*t.log.interval())
	}
	from := load.Now()
	_ = load.Sleep(ctx, span) // what follows meets the same end
	to := load.Now()
	t.log.await(ctx, to, 3*time.Second, func(later []measure.RoundTrip) bool { return len(answers(later)) > 1 })
	if t.idle = newBaseline(t.log.between(from, to)); t.idle.lost == t.idle.sent {
		return fmt.Errorf("%s answered no probe of delay: %s", t.peer.info().name, t.peer.info().probeHint)
	}
	return ctx.Err()
}

// played is a run, from its start until the buffer had drained.
type played struct {
	outcome
	began   time.Time
	probes  []measure.RoundTrip
	drained bool
}

// play makes one run within the bytes, which it shares among the directions by their rates.
func (t *tester) play(ctx context.Context, a arm, traffic pattern, rates [2]float64, run RunSpec, bytes int64) (p played, err error) {
	sum := 0.0
	for _, way := range traffic.ways {
		sum += rates[way]
	}
	payload := float64(min(bytes, t.left(run.Duration+t.idle.p50+time.Second)-runBytes)) / wireShare
	if payload < load.SmallestChunk {
		p.exhausted, p.drained = true, true
		return p, nil
	}
	for _, way := range traffic.ways {
		run.Flows[way], run.Chunk[way] = t.Flows, load.Chunk(rates[way]/float64(t.Flows))
		run.Bytes[way] = int64(payload * rates[way] / sum)
	}
	p.outcome, err = t.peer.transfer(ctx, a, run)
	t.spent += int64(float64(p.payload)*wireShare) + runBytes
	if err != nil {
		return p, err
	}
	if len(p.failures) == t.Flows*len(traffic.ways) {
		return p, fmt.Errorf("every transfer of the %s arm failed: %w", a, p.failures[0])
	}
	p.began = time.Now().Add(p.zero - load.Now())
	end := min(p.zero+run.Duration, load.Now())
	p.drained = t.log.await(ctx, end, t.drainTimeout(), t.idle.isBack)
	p.probes = t.log.between(p.zero, end)
	return p, ctx.Err()
}

const (
	// A trial lasts long enough for slow start, and stops early at its bytes.
	shortestTrial, longestTrial = 1200 * time.Millisecond, 10 * time.Second
	longestQuickTrial           = 3 * time.Second
	slowServer                  = 3 * time.Second
	// trialGuess, in bytes a second, gives writes that keep a fast link busy and cost a slow one little.
	trialGuess     = 8e6
	mostTrialBytes = 200e6
)

// trialBytes is the most that finding one direction's rate may move.
func (t *tester) trialBytes() int64 { return min(t.bytes/10, mostTrialBytes) }

func (t *tester) ways() (ways []link.Direction) {
	var busy [2]bool
	for _, traffic := range t.loads {
		for _, way := range traffic.ways {
			if !busy[way] {
				busy[way], ways = true, append(ways, way)
			}
		}
	}
	return ways
}

// survey finds each direction's rate in a short trial of passthrough, and slows the probes to suit.
func (t *tester) survey(ctx context.Context) (s survey, err error) {
	s.rtt = t.idle.p50
	slowStart := time.Duration(shortest.trips) * s.rtt
	run := RunSpec{Duration: min(max(shortestTrial, slowStart), longestTrial).Round(load.Step)}
	if t.Quick {
		run.Duration = min(run.Duration, longestQuickTrial)
	}
	s.partial = run.Duration+load.Step < slowStart
	for _, way := range t.ways() {
		trial, overhead, err := t.trial(ctx, way, run)
		if err != nil {
			return s, err
		}
		if s.rates[way] = rateOf(trial.readings[way], trial.exhausted); s.rates[way] == 0 {
			return s, t.nothingMoved(way, trial)
		}
		loaded := measure.Percentile(answers(trial.probes), 95)
		s.queue = max(s.queue, loaded+t.peer.info().slack)
		// A longer run, or one in both directions, leaves more to drain than the trial did.
		overhead = max(overhead, 3*s.rtt+4*t.log.interval()) + 2*max(0, loaded-s.rtt)
		s.overhead += overhead / time.Duration(len(t.ways()))
		share := time.Duration(float64(t.peer.info().probeBytes) / (probeShare * s.rates[way]) * float64(time.Second))
		t.log.setInterval(min(max(t.log.interval(), share), 500*time.Millisecond))
	}
	return s, nil
}

// trial tries again, for longer, if the server was slow to begin.
func (t *tester) trial(ctx context.Context, way link.Direction, run RunSpec) (p played, overhead time.Duration, err error) {
	var guess [2]float64
	guess[way] = min(float64(t.trialBytes()), trialGuess)
	allowed := t.spent + t.trialBytes()
	for range 2 {
		began := load.Now()
		p, err = t.play(ctx, passthrough, pattern{ways: []link.Direction{way}}, guess, run, allowed-t.spent)
		overhead = load.Now() - began - run.Duration
		if r := p.readings[way]; err != nil || p.exhausted || r.Last > 0 && r.First <= run.Duration/2 {
			break
		}
		run.Duration += slowServer
	}
	return p, overhead, err
}

func (t *tester) nothingMoved(way link.Direction, trial played) error {
	if trial.exhausted {
		return fmt.Errorf("%s is too little to measure anything: raise --max-bytes, here or on the server", units.FormatSize(t.bytes))
	}
	return errors.Join(append(trial.failures, fmt.Errorf("no data went %s: check the link, and that no firewall blocks the ports %s", way, t.reserved))...)
}

// rateOf takes the later part of a trial, which is past slow start if any is.
func rateOf(r load.Reading, exhausted bool) float64 {
	last := steps(r.Last)
	if exhausted && last < 2*steps(shortestTrial)/3 {
		// All that there is to go by is slow start, whose rate ends at about twice its mean.
		mean := float64(r.Bytes(0, last+1)) / max(r.Last-r.First, time.Millisecond).Seconds()
		if last < 3 {
			return 1.5 * mean
		}
		return max(mean, float64(r.Bytes(last-1, last))/load.Step.Seconds())
	}
	if !exhausted {
		last++
	}
	return float64(r.Bytes(last/2, last)) / (time.Duration(last-last/2) * load.Step).Seconds()
}
