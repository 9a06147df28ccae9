package sensor

import (
	"time"

	"github.com/google/gopacket/layers"

	"headgate/cc"
)

const (
	// mostFlows bounds the table. A flow that finds it full stays foreign. Small packets may fill only half.
	mostFlows = 8192
	// bulkPacket is more than an acknowledgement, a game's update or a voice frame.
	bulkPacket = 500
	// A direction is busy once it is busyBytes ahead of sparseRate, which no handshake is.
	busyBytes, sparseRate = 12_000, 2_000
	// mostOpening datagrams make up the first flight of a handshake.
	mostOpening = 2
	// controlRate takes its place on the ports of DHCP and BFD, which never reach it.
	controlRate = 64_000
	// idleAfter is the silence after which a flow is forgotten. Without bulk packets for
	// that long, it is no longer bulk.
	idleAfter = 2 * time.Second
)

// Flow is traffic that is not split. Its arrays are indexed by cc.Direction.
type Flow struct {
	Ends
	Directions [2]FlowDirection
	// Since is the time of its first packet that counts toward being busy.
	Since time.Duration
	// HandshakeRTT is from our SYN, or our first datagram, to the next packet that came, or zero.
	HandshakeRTT time.Duration
	Usage        Usage
	// Track times the flow's segments, if the reader sets it.
	Track *Track

	sparseRate float64
	// openedAt is when that left. unasked counts the packets that came before it.
	openedAt   time.Duration
	unasked    int
	hasCounted bool
}

// FlowDirection is one direction of a Flow.
type FlowDirection struct {
	// IsBusy is set by the sensor, and cleared by the reader.
	IsBusy bool
	// IsGoverned has the bytes counted in Bytes, which the reader empties, and not as foreign.
	IsGoverned bool
	Bytes      int
	// IsBackground follows the latest packet's DSCP.
	IsBackground bool
	// SeenAt is the time of the latest packet, or zero.
	SeenAt time.Duration

	bulkAt time.Duration
	ahead  float64
}

// IsBulk says whether the packets of late were large.
func (w *FlowDirection) IsBulk(now time.Duration) bool {
	return w.bulkAt > 0 && now-w.bulkAt < idleAfter
}

func (w *FlowDirection) isIdle(now time.Duration) bool { return now-w.SeenAt >= idleAfter }

// IsSparse says that a busy direction has fallen back, which takes up to idleAfter.
func (f *Flow) IsSparse(d cc.Direction, now time.Duration) bool {
	return f.Directions[d].ahead <= f.sparseRate*(now-f.Directions[d].SeenAt).Seconds()
}

// Busy names a direction that has just become so.
type Busy struct {
	Flow      *Flow
	Direction cc.Direction
}

// flowTable finds the busy ones among the flows that are not split.
type flowTable struct {
	flows map[Ends]*Flow
	// countsSmall lets small packets make a flow busy too.
	countsSmall bool
	busy        []Busy
	sweptAt     time.Duration
	// firstFragments are the latest in each direction, which the rest of a datagram follows closely.
	firstFragments [2]header
}

// note returns nil for a packet of no known flow.
func (t *flowTable) note(h header, d cc.Direction, at time.Duration, size, copies int) *Flow {
	if first := &t.firstFragments[d]; h.isLaterFragment {
		if first.datagram != h.datagram || first.Remote.Addr() != h.Remote.Addr() {
			return nil
		}
		h.Ends = first.Ends
	} else if h.isFragment {
		*first = h
	}
	f, counts := t.flows[h.Ends], size >= bulkPacket || t.countsSmall
	if f == nil {
		if !counts && len(t.flows) >= mostFlows/2 || len(t.flows) >= mostFlows || h.keepsLinkAlive() {
			return nil
		}
		f = &Flow{Ends: h.Ends, sparseRate: sparseRate}
		f.Usage = Usage{Ends: h.Ends, Since: at, Flow: f}
		if h.hasControlPort() {
			f.sparseRate = controlRate
		}
		t.flows[h.Ends] = f
	}
	f.timeHandshake(h, d, at, copies)
	if counts && !f.hasCounted {
		f.Since, f.hasCounted = at, true
	}
	w := &f.Directions[d]
	w.ahead = max(w.ahead-f.sparseRate*(at-w.SeenAt).Seconds(), 0)
	if w.SeenAt, w.IsBackground = max(at, 1), h.isBackground; size >= bulkPacket {
		w.bulkAt = w.SeenAt
	}
	if counts {
		w.ahead += float64(size * copies)
	}
	if w.IsGoverned {
		w.Bytes += size * copies
	} else if !w.IsBusy && w.ahead >= busyBytes {
		w.IsBusy, t.busy = true, append(t.busy, Busy{f, d})
	}
	if w.IsBusy {
		w.ahead = min(w.ahead, f.sparseRate*idleAfter.Seconds())
	}
	return f
}

// timeHandshake gives up on datagrams that are sampled, or that begin with a stream from the far end.
// Those of a call still give too short a time.
func (f *Flow) timeHandshake(h header, d cc.Direction, at time.Duration, copies int) {
	switch {
	case f.HandshakeRTT > 0:
	case d == cc.Down && f.openedAt > 0:
		f.HandshakeRTT = at - f.openedAt
	case d == cc.Down:
		f.unasked = min(f.unasked+1, mostOpening+1)
	case f.openedAt == 0 && (h.isSYN || h.Protocol == uint8(layers.IPProtocolUDP) && f.unasked <= mostOpening && copies == 1):
		f.openedAt = max(at, 1)
	}
}

func (t *flowTable) sweep(now time.Duration) {
	if now-t.sweptAt < idleAfter {
		return
	}
	t.sweptAt = now
	for ends, f := range t.flows {
		if up, down := &f.Directions[cc.Up], &f.Directions[cc.Down]; up.isIdle(now) && down.isIdle(now) && !up.IsGoverned && !down.IsGoverned {
			delete(t.flows, ends)
		}
	}
}

// reconsider has the busy flows that are not governed reported again.
func (t *flowTable) reconsider() {
	for _, f := range t.flows {
		for d := range f.Directions {
			f.Directions[d].IsBusy = f.Directions[d].IsGoverned
		}
	}
}
