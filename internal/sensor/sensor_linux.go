package sensor

import (
	"fmt"
	"net/netip"
	"time"

	"headgate/internal/iface"
)

const (
	reviewPeriod = 50 * time.Millisecond
	// clockStep is a jump of the wall clock that spoils the times in the ring.
	clockStep = 500 * time.Microsecond
)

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

// Count is one direction's bytes. Foreign ones belong to no open track, and Split
// ones to a track, whether open or closed.
type Count struct{ All, Foreign, Split int }

// Counts cover the packets of one Read.
type Counts struct{ Up, Down Count }

// Sensor watches one interface. It is for one goroutine at a time.
type Sensor struct {
	link    string
	scale   Scale
	ring    *ring
	decoder *decoder
	tracks  map[Leg]*Track

	// wallOffset turns the ring's wall-clock times into times since epoch.
	epoch      time.Time
	wallOffset time.Duration

	oneIn, seen int
	reviewed    time.Duration
}

// Open starts watching a link, if it is there. It ignores the packets that have all of
// ourMarks, which have not crossed it. Samples carry times since epoch.
func Open(link string, ourMarks uint32, epoch time.Time, scale Scale) (*Sensor, error) {
	ring, err := openRing(scale.frames, ourMarks)
	if err != nil {
		return nil, err
	}
	s := &Sensor{link: link, scale: scale, ring: ring, decoder: newDecoder(), tracks: map[Leg]*Track{}, epoch: epoch, oneIn: 1}
	if _, err := iface.Index(link); err != nil {
		return s, nil //nolint:nilerr // a later Rebind finds it
	}
	if err := s.Rebind(); err != nil {
		ring.close()
		return nil, err
	}
	return s, nil
}

// Rebind follows an interface that was created anew under the same name.
func (s *Sensor) Rebind() error {
	index, err := iface.Index(s.link)
	if err != nil {
		return err
	}
	if err := s.ring.bind(index); err != nil {
		return fmt.Errorf("cannot watch %q: %w", s.link, err)
	}
	return nil
}

// Watch has Read fill in a track.
func (s *Sensor) Watch(leg Leg, track *Track) { s.tracks[leg] = track }

// Forget ends a Watch, unless a later one has taken its addresses.
func (s *Sensor) Forget(leg Leg, track *Track) {
	if s.tracks[leg] == track {
		delete(s.tracks, leg)
	}
}

// Read turns the packets since the last call into samples. Unless onPacket is nil, it
// is told of each, with the address of its end beyond the link.
func (s *Sensor) Read(onPacket func(remote netip.Addr, outgoing bool, bytes int, foreign bool)) Counts {
	now := time.Now()
	elapsed := now.Sub(s.epoch)
	offset := time.Duration(now.UnixNano()) - elapsed
	stepped := (offset - s.wallOffset).Abs() > clockStep
	s.wallOffset = offset

	var counts Counts
	s.seen += s.ring.each(func(c capture) {
		at := time.Duration(c.unixNanos) - offset
		segment, isTCP := s.decoder.decode(c.headers, c.length)
		leg, count, note := Leg{segment.destination, segment.source}, &counts.Down, (*Track).onReceived
		if c.outgoing {
			leg, count, note = Leg{segment.source, segment.destination}, &counts.Up, (*Track).onSent
		}
		track, bytes := s.tracks[leg], c.length*s.oneIn
		if count.All += bytes; isTCP && track != nil {
			count.Split += bytes
		}
		foreign := !isTCP || track == nil || track.Closed
		if onPacket != nil {
			onPacket(remoteOf(c.headers, c.outgoing), c.outgoing, bytes, foreign)
		}
		if foreign {
			count.Foreign += bytes
		} else if !stepped {
			track.sampled, track.stirred = s.oneIn > 1, true
			note(track, at, segment)
		}
	})
	s.review(elapsed)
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
	if oneIn != s.oneIn && s.ring.keepOneIn(oneIn) == nil {
		s.oneIn = oneIn
	}
}

// Close stops watching.
func (s *Sensor) Close() { s.ring.close() }
