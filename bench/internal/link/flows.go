package link

import (
	"encoding/binary"
	"time"
)

// FlowKey names a connection by its far end. Each one in the lab has a listener of its own.
type FlowKey struct {
	Server int
	Port   uint16
}

// FlowStats is one direction of a connection.
type FlowStats struct {
	// Delivered and Lost count segments with data.
	Delivered, Lost int
	// Events counts congestion events. All that is lost of the data sent before the
	// first repair is one event, as the sender could not yet know.
	Events int
	// MSS is the largest payload.
	MSS int
	// Transit sums the time that Crossings packets, with or without data, took.
	Transit   time.Duration
	Crossings int
}

// ConnStats are indexed by Direction.
type ConnStats [2]FlowStats

// RTT is the mean round trip that the connection's own packets met.
func (a ConnStats) RTT() (rtt time.Duration) {
	for _, way := range a {
		rtt += way.Transit / time.Duration(max(way.Crossings, 1))
	}
	return rtt
}

// FlowTable counts, for each TCP connection, what the Mathis model needs to know. It sees only
// packets, so it counts alike for every arm, in the lab and in the simulator.
type FlowTable struct {
	from    time.Duration
	streams map[FlowKey]*[2]stream
}

type stream struct {
	FlowStats
	begun bool
	// next follows the highest byte sent, and does not wrap.
	next int64
	// firstLost began the latest event. Once it has been sent again, repaired is
	// set, and the event ends at eventEnd.
	firstLost, eventEnd int64
	inEvent, repaired   bool
}

// NewFlowTable returns a table that leaves out what is sent before from.
func NewFlowTable(from time.Duration) *FlowTable {
	return &FlowTable{from: from, streams: map[FlowKey]*[2]stream{}}
}

// Tag goes with a packet across the  The zero Tag counts nothing.
type Tag struct {
	stream  *stream
	at      time.Duration
	seq     int64
	payload int
	counts  bool
}

// Enter notes a segment that is put on the
func (l *FlowTable) Enter(at time.Duration, key FlowKey, d Direction, seq uint32, payload int) Tag {
	both := l.streams[key]
	if both == nil {
		both = new([2]stream)
		l.streams[key] = both
	}
	s := &both[d]
	if !s.begun {
		s.begun, s.next = true, int64(seq)
	}
	t := Tag{stream: s, at: at, seq: s.next + int64(int32(seq-uint32(s.next))), payload: payload, counts: at >= l.from}
	end := t.seq + int64(payload)
	if s.inEvent && !s.repaired && t.seq <= s.firstLost && s.firstLost < end {
		s.repaired, s.eventEnd = true, s.next
	}
	s.next = max(s.next, end)
	return t
}

// EnterIPv4 is Enter for a packet with no IP options. It passes over all but TCP.
func (l *FlowTable) EnterIPv4(at time.Duration, p Packet, ip []byte) Tag {
	const ipHeader, tcpHeader, protocolTCP = 20, 20, 6
	if len(ip) < ipHeader+tcpHeader || ip[9] != protocolTCP {
		return Tag{}
	}
	tcp := ip[ipHeader:]
	payload := int(binary.BigEndian.Uint16(ip[2:])) - ipHeader - 4*int(tcp[12]>>4)
	// The server's port is the source going down and the destination going up.
	key := FlowKey{p.Server, binary.BigEndian.Uint16(tcp[2*p.Direction:])}
	return l.Enter(at, key, p.Direction, binary.BigEndian.Uint32(tcp[4:]), payload)
}

// Leave notes how the packet's passage ended.
func (t Tag) Leave(event Event) {
	s := t.stream
	if s == nil {
		return
	}
	begins := event.Lost && t.payload > 0 && (!s.inEvent || s.repaired && t.seq >= s.eventEnd)
	if begins {
		s.firstLost, s.inEvent, s.repaired = t.seq, true, false
	}
	if !t.counts {
		return
	}
	if !event.Lost {
		s.Transit, s.Crossings = s.Transit+event.At-t.at, s.Crossings+1
	}
	switch {
	case t.payload <= 0:
	case begins:
		s.Lost, s.Events = s.Lost+1, s.Events+1
	case event.Lost:
		s.Lost++
	default:
		s.Delivered, s.MSS = s.Delivered+1, max(s.MSS, t.payload)
	}
}

// Connections returns what has been counted so far.
func (l *FlowTable) Connections() map[FlowKey]ConnStats {
	stats := make(map[FlowKey]ConnStats, len(l.streams))
	for key, both := range l.streams {
		stats[key] = ConnStats{both[0].FlowStats, both[1].FlowStats}
	}
	return stats
}
