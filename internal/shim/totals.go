//go:build linux && !nolab && (amd64 || arm64 || loong64 || ppc64le || riscv64 || s390x)

package shim

import (
	"encoding/binary"
	"time"

	"headgate/cc"
)

// An event is a socket's state after an acknowledgement or a change of state.
// Its counts are totals, so a full ring costs only round-trip samples.
type event struct {
	id uint32
	// rtt is negative if no segment was timed.
	at, rtt time.Duration
	// delivered is the bytes that were acknowledged, or are held beyond a hole.
	delivered uint64
	// inFlight is in bytes, with the lost ones.
	inFlight       int
	lost, timeouts uint32
}

func decode(raw []byte) event {
	word := func(f field) uint32 { return binary.NativeEndian.Uint32(raw[eventSize+f.offset:]) }
	long := func(f field) uint64 { return binary.NativeEndian.Uint64(raw[eventSize+f.offset:]) }
	return event{
		id: word(eventID), at: time.Duration(long(eventAt)), rtt: time.Duration(int32(word(eventRTT))) * time.Microsecond,
		delivered: long(eventDelivered), inFlight: int(long(eventInFlight)), lost: word(eventLost), timeouts: word(eventTimeouts),
	}
}

// A totals turns one socket's events into reports.
type totals struct {
	// These are the totals so far. The last two may wrap.
	delivered      uint64
	lost, timeouts uint32

	// midway says that the socket has a past, which the next event's totals include.
	midway bool

	report cc.Report
	// sampled is the part of the report's Delivered that its samples account for.
	sampled int
}

func (l *totals) add(e event) {
	if l.midway {
		l.lost, l.timeouts, l.midway = e.lost, e.timeouts, false
	}
	r := &l.report
	// The total falls when short segments were counted as full ones beyond a hole.
	if e.delivered > l.delivered {
		r.Delivered += int(e.delivered - l.delivered)
		l.delivered = e.delivered
	}
	if e.rtt >= 0 {
		r.Samples = append(r.Samples, cc.Sample{At: e.at, Bytes: r.Delivered - l.sampled, RTT: max(e.rtt, time.Microsecond)})
		l.sampled = r.Delivered
	}
	timedOut := e.timeouts != l.timeouts
	if lost := int(e.lost - l.lost); lost > 0 {
		if r.Lost == 0 {
			r.InFlight = e.inFlight
		}
		r.Lost += lost
		// What a timeout writes off is not also an earlier acknowledgement's finding.
		if len(r.Samples) > 0 && !timedOut {
			r.Samples[len(r.Samples)-1].Lost += lost
		}
	}
	r.TimedOut = r.TimedOut || timedOut
	l.lost, l.timeouts = e.lost, e.timeouts
}

func (l *totals) take() cc.Report {
	report := l.report
	l.report, l.sampled = cc.Report{}, 0
	// An idle socket keeps no buffer.
	if len(report.Samples) > 0 {
		l.report.Samples = report.Samples[:0]
	}
	return report
}
