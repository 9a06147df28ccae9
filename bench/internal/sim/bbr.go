package sim

import (
	"slices"
	"time"
)

// These are the figures of Linux's BBR.
const (
	bbrStartGain, bbrWindowGain = 2.885, 2
	bbrRounds, bbrLeastWindow   = 10, 4
	bbrRTTLife, bbrPause        = 10 * time.Second, 200 * time.Millisecond
)

var bbrCycle = [...]float64{1.25, 0.75, 1, 1, 1, 1, 1, 1}

// bbr is version 1, without its answers to policers and to bunched acknowledgements. Rates count segments.
type bbr struct {
	// rates has the most of each recent round, which ends when roundEnd is acknowledged.
	rates       [bbrRounds]float64
	rounds      int
	roundEnd    int64
	rtt, rttAt  time.Duration
	pausedUntil time.Duration
	plateau     float64
	flatRounds  int
	isDrained   bool
	phase       int
	phaseAt     time.Duration
	window      float64
}

// onAck takes the rate at which segments arrived while one was in flight. It returns a window and a pace.
func (b *bbr) onAck(f feedback, sample float64) (window, pace float64) {
	isNewRound := f.latest > b.roundEnd
	if isNewRound {
		b.rounds, b.roundEnd = b.rounds+1, f.sent
		b.rates[b.rounds%bbrRounds] = 0
	}
	b.rates[b.rounds%bbrRounds] = max(b.rates[b.rounds%bbrRounds], sample)
	if isStale := f.now > b.rttAt+bbrRTTLife; b.rtt == 0 || f.rtt < b.rtt || isStale {
		if isStale && b.rtt > 0 {
			b.pausedUntil = f.now + f.rtt + bbrPause
		}
		b.rtt, b.rttAt = f.rtt, f.now
	}
	rate := slices.Max(b.rates[:])
	path := rate * b.rtt.Seconds()
	if isNewRound && b.flatRounds < 3 {
		if b.flatRounds++; rate >= 1.25*b.plateau {
			b.plateau, b.flatRounds = rate, 0
		}
	}
	b.window = max(b.window, initialWindow) + float64(f.delivered)
	if b.flatRounds < 3 {
		return b.window, bbrStartGain * max(rate, initialWindow/b.rtt.Seconds())
	}
	gain, flight := bbrCycle[b.phase], float64(f.flight)
	if b.isDrained = b.isDrained || flight <= path+bbrLeastWindow; !b.isDrained {
		gain = 1 / bbrStartGain
	} else if f.now-b.phaseAt > b.rtt && (gain <= 1 || flight >= gain*path || f.lost > 0) || gain < 1 && flight <= path {
		b.phase, b.phaseAt = (b.phase+1)%len(bbrCycle), f.now
	}
	if b.window = min(b.window, bbrWindowGain*path+2*bbrLeastWindow); f.now < b.pausedUntil {
		return bbrLeastWindow, rate
	}
	return b.window, 0.99 * gain * rate
}
