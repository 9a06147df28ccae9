package sensor

import (
	"sort"
	"time"

	"headgate/cc"
)

const (
	// mostMarks and mostSamples bound a track's memory. What does not fit is skipped.
	mostMarks   = 4096
	mostSamples = 512
	// longestRTT rejects an echo that is not of our clock.
	longestRTT = time.Minute
)

// Track follows the link leg of one connection. It works from any subset of the
// packets: a missing one can only make a sample too high.
type Track struct {
	// Up and Down collect samples. The reader empties them.
	Up, Down []cc.Sample
	// SendMSS and ReceiveMSS tell full segments from short ones. A short one
	// crosses a slow link sooner, which would make the full ones look queued.
	SendMSS, ReceiveMSS int
	// WindowScale is the shift of the windows that the gateway advertises.
	WindowScale uint8
	// Closed has the last packets counted, and not timed.
	Closed bool
	// IsPassed is for a host's own connection, of whose clock and window nothing is known.
	IsPassed bool
	// IsBackground follows the DSCP of each cc.Direction's latest packet.
	IsBackground [2]bool
	// Usage is counted for a split connection only. A Flow has its own.
	Usage Usage
	// IsSampled says that packets may be missing.
	IsSampled bool

	hadPackets bool
	// lastSent is when the latest of ours was seen.
	lastSent time.Duration

	own  ownClock
	host hostClock
	peer peerClock
	// sent marks the ends of our segments. offered marks the edges of our window,
	// and times the round trip of a peer that sends no timestamps.
	sent, offered       marks
	sentTo, offeredTo   position
	confirmed, received position
	// upBytes and downBytes were delivered since the last sample.
	upBytes, downBytes int
	delays             [2]delayTrack
}

// HadPackets says whether the leg may have had a packet since the last call.
func (t *Track) HadPackets() bool {
	hadPackets := t.hadPackets || t.IsSampled
	t.hadPackets = false
	return hadPackets
}

// Rest frees the memory that only a busy leg needs.
func (t *Track) Rest() {
	t.Up, t.Down = nil, nil
	t.sent.shrink()
	t.offered.shrink()
}

// position is the highest sequence number seen.
type position struct {
	known bool
	seq   uint32
}

// advance returns how far seq lies beyond all before it, or first for the first.
func (p *position) advance(seq uint32, first int) int {
	if p.known && !after(seq, p.seq) {
		return 0
	}
	if p.known {
		first = int(seq - p.seq)
	}
	*p = position{true, seq}
	return first
}

// mark is when a sequence number was reached. Only a timed one gives a sample.
type mark struct {
	seq   uint32
	timed bool
	at    time.Duration
}

// marks is a queue that reuses its memory. Those before first have been taken.
type marks struct {
	all   []mark
	first int
}

func (m *marks) waiting() []mark { return m.all[m.first:] }

func (m *marks) add(next mark) {
	if len(m.waiting()) == mostMarks {
		return
	}
	if m.first > 0 && m.first >= len(m.waiting()) {
		m.all, m.first = append(m.all[:0], m.waiting()...), 0
	}
	m.all = append(m.all, next)
}

func (m *marks) shrink() { *m = marks{all: append([]mark(nil), m.waiting()...)} }

// takeThrough removes the marks up to seq, and returns the last of them.
func (m *marks) takeThrough(seq uint32) (last mark, found bool) {
	for ; m.first < len(m.all) && !after(m.all[m.first].seq, seq); m.first++ {
		last, found = m.all[m.first], true
	}
	return last, found
}

// spoil keeps the segments that end within (from, to] from being timed.
func (m *marks) spoil(from, to uint32) {
	waiting := m.waiting()
	first := sort.Search(len(waiting), func(i int) bool { return after(waiting[i].seq, from) })
	for i := first; i < len(waiting) && !after(waiting[i].seq, to); i++ {
		waiting[i].timed = false
	}
}

func isFull(payload, mss int) bool { return payload > 0 && 4*payload >= 3*mss }

// Sent takes a packet that goes to the link.
func (t *Track) Sent(at time.Duration, s Segment) {
	if s.HasTimestamps && (!t.IsPassed || t.host.ticksInMilliseconds(at, s.Stamp)) {
		t.own.saw(at, s.Stamp)
	} else if !t.IsPassed {
		t.onOffered(at, s.Ack+uint32(s.Window)<<t.WindowScale)
	}
	t.lastSent = at
	if s.Payload == 0 {
		return
	}
	if !t.confirmed.known {
		t.confirmed.advance(s.Seq, 0)
	}
	end := s.Seq + uint32(s.Payload)
	isNew := t.sentTo.advance(end, s.Payload) > 0
	if t.delays[cc.Up].count(!isNew); isNew {
		t.sent.add(mark{end, isFull(s.Payload, t.SendMSS), at})
	} else {
		// The acknowledgement of a retransmission could be for either copy.
		t.sent.spoil(s.Seq, end)
	}
}

// onOffered marks the edge of our window, no later than it was first offered.
func (t *Track) onOffered(at time.Duration, edge uint32) {
	// Some of the first room that we see was offered in the handshake.
	timed := t.offeredTo.known
	if t.IsSampled {
		at = t.lastSent
	}
	if t.offeredTo.advance(edge, 1) > 0 {
		t.offered.add(mark{edge, timed, at})
	}
}

// Received takes a packet that has come from the link.
func (t *Track) Received(at time.Duration, s Segment) {
	var echoRTT, stamped time.Duration
	var hasOneWay bool
	if s.HasTimestamps && t.own.known {
		echoed := t.own.timeOf(s.Echo)
		if rtt := at - echoed; rtt > -time.Millisecond && rtt < longestRTT {
			echoRTT = max(rtt, time.Microsecond)
			stamped, hasOneWay = t.peer.timeOf(s.Stamp, echoed, at)
		}
	}

	t.upBytes += t.confirmed.advance(s.Confirmed, 0)
	if sent, found := t.sent.takeThrough(s.Confirmed); found && sent.timed && len(t.Up) < mostSamples {
		t.Up = append(t.Up, t.delays[cc.Up].add(cc.Sample{At: at, Bytes: t.upBytes, RTT: at - sent.at, OneWay: stamped - sent.at, HasOneWay: hasOneWay}))
		t.upBytes = 0
	}

	if s.Payload == 0 {
		return
	}
	end := s.Seq + uint32(s.Payload)
	fresh := t.received.advance(end, s.Payload)
	t.delays[cc.Down].count(fresh == 0)
	// A retransmission takes up the link as well. What is missing was lost, unless the sampling has skipped it.
	if t.downBytes += s.Payload; t.IsSampled {
		t.downBytes += max(fresh-s.Payload, 0)
	}
	rtt := echoRTT
	if !s.HasTimestamps {
		rtt = t.windowRTT(at, end)
	}
	if fresh > 0 && rtt > 0 && isFull(s.Payload, t.ReceiveMSS) && len(t.Down) < mostSamples {
		t.Down = append(t.Down, t.delays[cc.Down].add(cc.Sample{At: at, Bytes: t.downBytes, RTT: rtt, OneWay: at - stamped, HasOneWay: hasOneWay}))
		t.downBytes = 0
	}
}

// windowRTT is the time since we first offered room for the bytes up to end. It
// is the round trip if the sender was waiting for that room, and more if not.
func (t *Track) windowRTT(at time.Duration, end uint32) time.Duration {
	t.offered.takeThrough(end - 1)
	waiting := t.offered.waiting()
	if len(waiting) == 0 || !waiting[0].timed {
		return 0
	}
	return at - waiting[0].at
}
