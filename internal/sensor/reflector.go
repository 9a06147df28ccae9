package sensor

import (
	"net/netip"
	"time"
)

// Method is a kind of probe. Each is tried if those before it are not answered.
type Method uint8

// The methods.
const (
	// Timestamp gives one-way delays, and exists in IPv4 only.
	Timestamp Method = iota
	Echo
	// ThirdHop and SecondHop are echoes whose TTL ends at a router on the way.
	ThirdHop
	SecondHop
	noMethod
)

const (
	// A method is judged after testProbes and testTime. Once it has passed, a queue or an
	// outage must not fail it, so then after provenTime.
	testProbes           = 6
	testTime, provenTime = 300 * time.Millisecond, 4 * time.Second
	// When all have failed, the pause doubles from firstBackoff to longestBackoff.
	firstBackoff, longestBackoff = 4 * time.Second, time.Minute
	// mostClockError is how far a peer's clock may stray from ours beyond the round trip.
	mostClockError = time.Second
	dayMillis      = 24 * 60 * 60 * 1000
)

// Answer is a probe's result.
type Answer struct {
	At, RTT time.Duration
	// Up and Down each contain the offset between two clocks. They are valid if HasOneWay is set.
	Up, Down  time.Duration
	HasOneWay bool
}

// Reflector is an address that is probed, and what has been learned of how.
type Reflector struct {
	Address netip.Addr
	// Answers are emptied by the reader.
	Answers []Answer
	// Path changes when answers begin to come from another place.
	Path int

	method         Method
	since, rtt     time.Duration
	sent, answered int
	isProven       bool
	// unanswered are the methods that were given up without one answer, which may only be late.
	unanswered   [noMethod]bool
	backoff      time.Duration
	backoffUntil time.Duration
	// The peer's clock showed firstStamp when a probe of firstSent reached it.
	hasStamp   bool
	firstStamp uint32
	firstSent  time.Duration
}

// NewReflector begins with the best method.
func NewReflector(address netip.Addr) *Reflector {
	r := &Reflector{Address: address}
	r.try(Timestamp)
	return r
}

func (r *Reflector) try(method Method) {
	if method == Timestamp && r.Address.Is6() {
		method = Echo
	}
	r.method, r.sent, r.answered, r.isProven, r.hasStamp = method, 0, 0, false, false
	r.Answers, r.Path = r.Answers[:0], r.Path+1
}

// IsBackingOff says that no method works at present.
func (r *Reflector) IsBackingOff(now time.Duration) bool { return now < r.backoffUntil }

// IsOnTheWay says that the answers come from a router near the link, and not from the far end.
func (r *Reflector) IsOnTheWay() bool { return r.method >= ThirdHop }

// Next judges the method so far, and counts a probe of the one that it returns.
func (r *Reflector) Next(now time.Duration) (method Method, isWorth bool) {
	timeout := testTime
	if r.isProven {
		timeout = provenTime
	}
	if r.sent >= testProbes && now-r.since >= max(timeout, 4*r.rtt) {
		// A rate limit leaves too few answers to steer by.
		if 2*r.answered >= r.sent {
			r.sent, r.answered, r.isProven, r.backoff = 0, 0, true, 0
		} else {
			r.unanswered[r.method] = r.answered == 0 && !r.isProven
			r.fail(now)
		}
	}
	if r.IsBackingOff(now) {
		return 0, false
	}
	if r.sent++; r.sent == 1 {
		r.since = now
	}
	return r.method, true
}

func (r *Reflector) fail(now time.Duration) {
	if r.method+1 < noMethod {
		r.try(r.method + 1)
		return
	}
	r.backoff = min(max(2*r.backoff, firstBackoff), longestBackoff)
	r.backoffUntil = now + r.backoff
	r.try(Timestamp)
}

// Reply is what came back. Its stamps are the peer's milliseconds since midnight.
type Reply struct {
	Method                Method
	Sent, At              time.Duration
	Received, Transmitted uint32
}

// Take hears of an answer.
func (r *Reflector) Take(got Reply) {
	if r.unanswered[got.Method] && (got.Method < r.method || r.IsBackingOff(got.At)) {
		// The round trip is longer than the test.
		r.try(got.Method)
		r.unanswered, r.isProven, r.backoffUntil = [noMethod]bool{}, true, 0
	}
	if got.Method != r.method {
		return
	}
	answer := Answer{At: got.At, RTT: max(got.At-got.Sent, time.Microsecond), HasOneWay: got.Method == Timestamp}
	if answer.HasOneWay {
		if !r.hasStamp {
			r.hasStamp, r.firstStamp, r.firstSent = true, got.Received, got.Sent
		}
		answer.Up, answer.Down = r.timeOf(got.Received, got.Sent)-got.Sent, got.At-r.timeOf(got.Transmitted, got.Sent)
		// Some systems swap the bytes, or give no time.
		if max(answer.Up.Abs(), answer.Down.Abs()) > answer.RTT+mostClockError+(got.Sent-r.firstSent)/1000 || r.isStuck(got) {
			r.try(Echo)
			return
		}
	}
	if r.answered, r.rtt = r.answered+1, answer.RTT; len(r.Answers) < mostSamples {
		r.Answers = append(r.Answers, answer)
	}
}

func (r *Reflector) isStuck(got Reply) bool {
	return got.Received == r.firstStamp && got.Sent-r.firstSent > got.At-got.Sent+testTime/10
}

// timeOf reads a stamp as the time of day that lies nearest to near.
func (r *Reflector) timeOf(stamp uint32, near time.Duration) time.Duration {
	const day = dayMillis * time.Millisecond
	at := r.firstSent + (time.Duration(stamp)-time.Duration(r.firstStamp))*time.Millisecond
	return at + (near - at).Round(day)
}
