package sensor

import (
	"net/netip"
	"time"

	"github.com/google/gopacket/layers"

	"headgate/cc"
)

const reviewPeriod = 50 * time.Millisecond

// Tap gives the packets that cross a link.
type Tap interface {
	// EachPacket visits those since the last call, and counts them.
	EachPacket(visit func(*Packet)) int
	// Segment decodes the one that is being visited, if it can be timed.
	Segment() (Segment, bool)
	// KeepOneIn has packets sampled at random. n is a power of two.
	KeepOneIn(n int) error
}

// Packet is valid during its visit.
type Packet struct {
	header
	At             time.Duration
	Length         int
	Outgoing, IsIP bool
}

// Scale bounds the sensor's cost.
type Scale struct {
	// The share of packets that is sampled halves above busiest samples a second, and
	// doubles below a third of that. The ring has frames for over a tenth of a second.
	busiest float64
	frames  int
}

// The scales. A slow subscriber needs each of its packets timed, however many the others have.
var (
	Home     = Scale{24_000, 4096}
	Provider = Scale{300_000, 32768}
)

// Leg names a link leg by the addresses that it has on the wire.
type Leg struct{ Local, Remote netip.AddrPort }

// Count is one direction's bytes. Foreign ones belong to no open track and no governed FlowDirection.
// Split ones belong to a track, whether open or closed.
type Count struct{ All, Foreign, Split int }

// Counts cover the packets of one Read.
type Counts struct {
	Up, Down Count
	// Busy is valid until the next.
	Busy []Busy
}

// Sensor follows the flows on one link. It is for one goroutine at a time.
type Sensor struct {
	tap    Tap
	scale  Scale
	tracks map[Leg]*Track
	others flowTable
	used   []*Usage

	oneIn, seen int
	reviewed    time.Duration
}

// New reads nothing yet.
func New(tap Tap, scale Scale) *Sensor {
	return &Sensor{tap: tap, scale: scale, tracks: map[Leg]*Track{}, others: flowTable{flows: map[Ends]*Flow{}}, oneIn: 1}
}

// Watch has Read fill in a track.
func (s *Sensor) Watch(leg Leg, track *Track) { s.tracks[leg] = track }

// Forget ends a Watch, unless a later one has taken its addresses.
func (s *Sensor) Forget(leg Leg, track *Track) {
	if s.tracks[leg] == track {
		delete(s.tracks, leg)
	}
}

// Reconsider has Read report the busy flows anew, and says whether small packets count toward that.
func (s *Sensor) Reconsider(countsSmall bool) {
	s.others.countsSmall = countsSmall
	s.others.reconsider()
}

// Read turns the packets since the last call into samples. Unless onPacket is nil, it
// is told of each, with the address of its end beyond the link.
func (s *Sensor) Read(now time.Duration, onPacket func(remote netip.Addr, outgoing bool, bytes int, foreign bool)) Counts {
	var counts Counts
	clear(s.others.busy)
	s.others.busy = s.others.busy[:0]
	s.seen += s.tap.EachPacket(func(p *Packet) {
		bytes := p.Length * s.oneIn
		d, count, note := cc.Down, &counts.Down, (*Track).Received
		if p.Outgoing {
			d, count, note = cc.Up, &counts.Up, (*Track).Sent
		}
		var track *Track
		if layers.IPProtocol(p.Protocol) == layers.IPProtocolTCP {
			track = s.tracks[p.Leg]
		}
		foreign := true
		if count.All += bytes; track != nil {
			count.Split, foreign = count.Split+bytes, track.Closed
			track.IsBackground[d] = p.isBackground
			s.count(&track.Usage, d, bytes)
		} else if p.IsIP {
			if f := s.others.note(p.header, d, min(p.At, now), p.Length, s.oneIn); f != nil {
				track, foreign = f.Track, !f.Directions[d].IsGoverned
				s.count(&f.Usage, d, bytes)
			}
		}
		if onPacket != nil {
			onPacket(p.Remote.Addr(), p.Outgoing, bytes, foreign)
		}
		if foreign {
			count.Foreign += bytes
		}
		if track == nil || track.Closed {
			return
		}
		if segment, isSegment := s.tap.Segment(); isSegment {
			track.IsSampled, track.hadPackets = s.oneIn > 1, true
			note(track, p.At, segment)
		}
	})
	counts.Busy = s.others.busy
	s.others.sweep(now)
	s.review(now)
	return counts
}

func (s *Sensor) review(now time.Duration) {
	if now-s.reviewed < reviewPeriod {
		return
	}
	rate, oneIn := float64(s.seen)/(now-s.reviewed).Seconds(), s.oneIn
	s.seen, s.reviewed = 0, now
	for ; rate > s.scale.busiest; rate /= 2 {
		oneIn *= 2
	}
	for ; rate < s.scale.busiest/3 && oneIn > 1; rate *= 2 {
		oneIn /= 2
	}
	if oneIn != s.oneIn && s.tap.KeepOneIn(oneIn) == nil {
		s.oneIn = oneIn
	}
}
