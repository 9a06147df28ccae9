package status

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"headgate/internal/units"
)

type verdict struct {
	level    Level
	headline string
}

var (
	lagging    = verdict{Warn, "The link is lagging"}
	full       = verdict{Good, "The link is full, with little delay"}
	hasRoom    = verdict{Good, "The link has room"}
	idle       = verdict{Idle, "The link is idle"}
	light      = verdict{Idle, "The link is lightly used"}
	unknown    = verdict{Unknown, "The link is busy, and its delay is unknown"}
	manySlow   = verdict{Warn, "Most busy subscribers are lagging"}
	fewAreSlow = verdict{Good, "Most busy subscribers have little delay"}
)

// NoSummary stands in for the first second's.
var NoSummary = Summary{Level: Unknown, Headline: "Measuring the link"}

// slowBound is the one of SubscriberDelays beyond which a call or a game suffers.
const slowBound = 2

// Slow counts the measured subscribers whose delay is over the bound that it gives.
func (s *Subscribers) Slow() (count int, bound float64) {
	return s.Measured - s.Within[slowBound], SubscriberDelays[slowBound]
}

func delayOf(second Link) float64 { return *cmp.Or(second.TotalDelay(), new(0.0)) }

// worstSecond is among those that are kept.
func (s *Summarizer) worstSecond() Link {
	return slices.MaxFunc(s.seconds, func(a, b Link) int { return cmp.Compare(delayOf(a), delayOf(b)) })
}

func (s *Summarizer) verdictOn(summary *Summary, link *Link) verdict {
	last := link.Down.Throughput + link.Up.Throughput
	switch rate := summary.Down.Throughput + summary.Up.Throughput; {
	case link.Subscribers != nil && link.Subscribers.Measured > 0:
		// A few slow modems would raise a mean.
		if slow, _ := link.Subscribers.Slow(); 2*slow > link.Subscribers.Measured {
			return manySlow
		}
		return fewAreSlow
	case link.Subscribers == nil && delayOf(s.worstSecond()) >= HighDelay:
		return lagging
	case rate < idleRate:
		return idle
	case summary.Delay == nil && (rate < lightRate || last < lightRate):
		return light
	case summary.Delay == nil:
		return unknown
	case summary.Down.Full || summary.Up.Full:
		return full
	}
	return hasRoom
}

// judge shows at once a high delay, the end of one, and a link that fills or wakes, as the figures would belie the old headline.
func (s *Summarizer) judge(summary *Summary, link *Link) {
	now := s.verdictOn(summary, link)
	if s.nextFor++; now != s.next {
		s.next, s.nextFor = now, 1
	}
	wakes := s.shown.level == Idle && now == hasRoom && summary.Down.Throughput+summary.Up.Throughput >= lightRate
	if s.nextFor >= settleSeconds || now == lagging || now == full || wakes || s.shown == lagging || s.shown == (verdict{}) {
		s.shown = now
	}
	if summary.Level, summary.Headline = s.shown.level, s.shown.headline; s.shown == lagging && delayOf(s.worstSecond()) >= BadDelay {
		summary.Level = Bad
	}
}

// IsUploadWorse says which direction has the longer queue.
func IsUploadWorse(down, up *float64) bool { return up != nil && (down == nil || *up > *down) }

// Heaviest names the device that has the most of a direction's throughput, unless its share is small.
func Heaviest(devices []Device, isUp bool, throughput float64) (name string, share float64) {
	const leastShare = 0.2
	rate := func(d Device) float64 { return map[bool]float64{false: d.Down, true: d.Up}[isUp] }
	if len(devices) == 0 || throughput < idleRate {
		return "", 0
	}
	first := slices.MaxFunc(devices, func(a, b Device) int { return cmp.Compare(rate(a), rate(b)) })
	if share = min(rate(first)/throughput, 1); share < leastShare {
		return "", 0
	}
	return first.Name, share
}

var stateSentences = map[State]string{
	Paused:    "headgate is paused, and holds nothing back.",
	Observing: "headgate only observes, and holds nothing back.",
	Passing:   "headgate lets new connections through: see the warnings.",
}

func (s *Summarizer) word(summary *Summary, link *Link, state State, identify Identify) {
	var load, who string
	switch {
	case link.Subscribers != nil:
		load = link.Subscribers.wordDelays()
	case s.shown == lagging && *cmp.Or(summary.Delay, new(0.0)) < HighDelay:
		load, who = s.wordSpike(summary, identify)
	default:
		load, who = s.wordLoad(summary, link.Devices)
	}
	join := func(sentences ...string) string {
		return strings.Join(slices.DeleteFunc(sentences, func(s string) bool { return s == "" }), " ")
	}
	summary.Detail, summary.public = join(load, who, stateSentences[state]), join(load, stateSentences[state])
}

func (s *Subscribers) wordDelays() string {
	switch slow, bound := s.Slow(); {
	case s.Busy == 0:
		return "No subscriber is busy."
	case s.Measured == 0:
		return "No busy subscriber's delay is known yet."
	case slow == 0:
		return fmt.Sprintf("No busy subscriber has over %.0f ms of delay, of %d measured.", bound, s.Measured)
	default:
		return fmt.Sprintf("The delay is over %.0f ms for %d of the %d measured.", bound, slow, s.Measured)
	}
}

// wordSpike names the device of the worst second, as the one that is busy now may be its victim.
func (s *Summarizer) wordSpike(summary *Summary, identify Identify) (load, who string) {
	worst := s.worstSecond()
	isUp, throughput, now, traffic := false, worst.Down.Throughput, summary.Down, "download"
	if IsUploadWorse(worst.Down.Delay, worst.Up.Delay) {
		isUp, throughput, now, traffic = true, worst.Up.Throughput, summary.Up, "upload"
	}
	if name, share := Heaviest(DevicesOf(identify, worst), isUp, throughput); name != "" && now.CouldFill(throughput) {
		summary.Device, who = name, fmt.Sprintf("%s had %s of the %s then.", name, percent(share), traffic)
	}
	return fmt.Sprintf("It added up to %.0f ms of delay in the last %d s.", delayOf(worst), holdSeconds), who
}

func (s *Summarizer) wordLoad(summary *Summary, devices []Device) (load, who string) {
	down, up := summary.Down, summary.Up
	isHigh, isUp := summary.Delay != nil && *summary.Delay >= HighDelay, up.Throughput > down.Throughput
	switch {
	case isHigh:
		isUp = IsUploadWorse(down.Delay, up.Delay)
	case down.Full != up.Full:
		isUp = up.Full
	}
	main, traffic := down, "download"
	if isUp {
		main, traffic = up, "upload"
	}
	var adds string
	switch {
	case summary.Delay != nil && *summary.Delay < 1:
		adds = "It adds under 1 ms of delay."
	case summary.Delay != nil:
		adds = fmt.Sprintf("It adds %.0f ms of delay.", *summary.Delay)
	case s.shown == unknown:
		adds = "Nothing shows how much delay it adds."
	}
	switch {
	case down.Throughput+up.Throughput < idleRate:
		return cmp.Or(adds, "Hardly any traffic crosses it."), ""
	case isHigh && !main.CouldFill(main.Throughput):
		return adds + " No device here loads it, so the cause lies beyond the gateway.", ""
	case down.Full && up.Full && up.mayOverflow:
		load = fmt.Sprintf("It is full both ways, at %s down, and may drop some of the %s sent up.", units.FormatRate(down.Throughput), units.FormatRate(up.Throughput))
	case main.Full && main.mayOverflow:
		load = fmt.Sprintf("Its upload is full, and may drop some of the %s sent.", units.FormatRate(up.Throughput))
	case down.Full && up.Full:
		load = fmt.Sprintf("It is full both ways, at %s down and %s up.", units.FormatRate(down.Throughput), units.FormatRate(up.Throughput))
	case main.Full:
		load = fmt.Sprintf("Its %s is full, at %s.", traffic, units.FormatRate(main.Throughput))
	default:
		load = fmt.Sprintf("Its traffic is %s down and %s up.", units.FormatRate(down.Throughput), units.FormatRate(up.Throughput))
	}
	name, share := Heaviest(devices, isUp, main.Throughput)
	if summary.Device = name; name != "" {
		who = fmt.Sprintf("%s has %s of the %s.", name, percent(share), traffic)
	}
	return strings.TrimSpace(load + " " + adds), who
}
