// Package cc holds headgate's congestion controllers.
//
// A controller is pure: it has no sockets, no clock and no goroutines. It is
// told what happened and when, and answers with an Allowance for each flow. One
// Controller governs one direction of one bottleneck. Its methods are never
// called concurrently. An algorithm that treats each flow alone is simpler to
// write as a FlowAlgorithm. RegisterLink and RegisterFlow add either kind.
//
// Sizes are TCP payload bytes, rates are payload bytes per second, and times
// count from any fixed instant.
package cc

import (
	"net/netip"
	"time"
)

// Direction says which way data crosses the link.
type Direction int

const (
	// Up is toward the link. The gateway sends, so it sets a window and a pace.
	Up Direction = iota
	// Down is from the link. The gateway receives, so it sets a window only.
	Down
)

func (d Direction) String() string {
	if d == Up {
		return "up"
	}
	return "down"
}

// Controller governs the flows that cross one bottleneck in one direction.
type Controller interface {
	// OnOpen announces a flow and sets its first Allowance.
	OnOpen(f *Flow)
	// OnTick reports on the busy flows, and renews their allowances. It comes
	// every few milliseconds while any flow is busy.
	OnTick(t Tick) Decision
	// OnClose says that the flow will not be mentioned again.
	OnClose(f *Flow)
	// FirstWindow is the window that a flow opened now would get, in segments.
	// It is needed before the handshake, when there is no Flow yet.
	FirstWindow() int
}

// Tick is what happened on the link since the previous one.
type Tick struct {
	Now   time.Duration
	Flows []*Flow
	// Foreign counts the bytes of traffic that is not governed.
	Foreign int
	// Probes are paths across the link that carry no data, and report Samples only. They
	// are opened and closed like flows. Only an algorithm that Shapes gets any.
	Probes []*Flow
	// ProbeGap is the present time between two probes of one path.
	ProbeGap time.Duration
	// IsBunched says that the Pace is kept by writes of several segments, which then wait for each other.
	IsBunched bool
	// ReturnQueue is the most of a round trip's rise that is likely to be the other direction's.
	ReturnQueue time.Duration
	// Share is zero while no sector or site is near its limit, or tested for one. Only an algorithm that TakesLimits gets one.
	Share Share
}

// Share is a subscriber's part of a bottleneck that it has in common with others.
type Share struct {
	// Ceiling bounds the rate of all flows together, unless it is zero.
	Ceiling float64
	// Queue is the most of the delay that is the common bottleneck's, and no reason to slow down.
	Queue time.Duration
	// IsInDoubt says that the others meet a queue too, so that one which outlasts a slowdown proves nothing.
	IsInDoubt bool
}

// Kind says what holds a flow back.
type Kind uint8

// Only an algorithm that Shapes gets any but the first.
const (
	// Split is a connection that the gateway has terminated.
	Split Kind = iota
	// Shaped traffic waits in a queue on the gateway. Its Pace is that queue's rate in
	// either direction, and its Window the most that may wait there. Its Delivered is what
	// the gateway sees on the link, and its HandshakeRTT is zero.
	Shaped
	// Exempt is like Shaped, but only a Ceiling may hold it back.
	Exempt
	// Probe is one of a Tick's Probes. Its HandshakeRTT is that of a flow on its path, or zero.
	Probe
)

// Flow is one direction of one connection. The caller fills in the Report and
// the controller fills in the Allowance.
type Flow struct {
	// Host is the address on the near side of the link.
	Host netip.Addr
	// MSS is the size of a full segment.
	MSS int
	// HandshakeRTT is the round trip of the connection's first packets.
	HandshakeRTT time.Duration

	// These may change between ticks.
	Kind Kind
	// Weight is the host's claim on the link beside another's. Zero means 1.
	Weight float64
	// Background says that the flow asks to yield to the rest.
	Background bool
	// Joined says that the flow was under way before the link was governed, so that
	// its least delay may contain a queue.
	Joined bool

	Report
	Allowance
}

// Report is what happened to one flow since the previous tick.
type Report struct {
	// Delivered counts the bytes that reached the far end of the link.
	Delivered int
	// Samples are in the order of their times, and are valid for this tick only.
	Samples []Sample
	// Lost counts the segments that were found missing.
	Lost int
	// Repeated counts the segments that were sent again, whether lost or only late.
	Repeated int
	// TimedOut says that the sender's retransmission timer fired.
	TimedOut bool
	// InFlight counts the bytes in flight when the loss was found, with the lost
	// ones. Zero means not known.
	InFlight int
	// BeyondHole is the bytes of a download that have arrived and wait for a lost segment. They
	// take up its window, though they have left the link.
	BeyondHole int
	// Backlog is the bytes that wait in a Shaped flow's queue, or of a Split download for a slow host.
	// Dropped is those that found no room in the queue.
	Backlog, Dropped int
}

// Sample is the delay of one full-sized segment. It may be too high, through
// coarse clocks and delayed acknowledgements, but is never much too low.
type Sample struct {
	// At is when the gateway learned of the segment's delivery.
	At time.Duration
	// Bytes counts what was delivered since the flow's previous sample.
	Bytes int
	RTT   time.Duration
	// Lost is the part of the Report's Lost that is known to have been found just
	// after this sample.
	Lost int
	// OneWay is the delay in the flow's own direction, plus the unknown offset
	// between two clocks. It is valid if HasOneWay is set, which needs a peer
	// that sends TCP timestamps.
	OneWay    time.Duration
	HasOneWay bool
}

// Allowance is what a flow may do. A field that is zero sets no limit.
type Allowance struct {
	// Window bounds the bytes in flight.
	Window int
	// Pace bounds the sending rate. It has no effect on Split downloads.
	Pace float64
	// DespiteLoss says that the allowance stands even if segments are lost, so the
	// kernel's own controller should not slow an upload down for that.
	DespiteLoss bool
}

// Decision is a controller's view of the link as a whole. Per-flow algorithms
// leave it zero.
type Decision struct {
	// Pace bounds the sending rate of all Split flows together.
	Pace float64
	// Rate is the estimate of what the link has for governed flows.
	Rate float64
	// Capacity is what the link carried when it was last full, or zero.
	Capacity float64
	// Queue is the estimated queueing delay, and Target the one aimed at.
	Queue, Target time.Duration
	// Peak is the longest that one of this tick's samples waited.
	Peak time.Duration
	// State names what the controller is doing.
	State string
}
